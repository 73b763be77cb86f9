"""Named maps of a scene on disk, written tile by tile and read in any box.

One pass over the scene leaves its maps to the next in this way, and a watch keeps its state so.
Each tile has its own file, since network file systems may garble one that several machines write.
A file is replaced whole and never changed, so copies of a store can share it by hard links. It is
not memory-mapped, which would turn a full disk into a crash.

A file is a line of JSON that lists its maps, then their bytes, then a CRC-32 of all that. A map is
kept as narrow upright strips of ``(rows, ..., cols)``, so that a halo costs little to read.
"""

import json
import math
import shutil
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from changedet.core.arrays import Float32, Int16
from changedet.core.errors import damaged
from changedet.core.geometry import Box, Shape, tiles_meeting
from changedet.core.jit.decorators import kernel

STRIP = 128
"""Columns."""
PACKED_STEPS = 128
"""Packed values are 16-bit counts of one part in this many, so they reach 255 either way."""

_PACKED_NAN = -(2**15)
_CHECKSUM_BYTES = 4
_INFLATE_ERROR: Any = isal_zlib.error  # Its stub declares an instance.
_READ_ERRORS = (FileNotFoundError, ValueError, KeyError, TypeError, _INFLATE_ERROR)


@dataclass(frozen=True)
class TileStore:
    """A folder of maps, each ``(..., rows, cols)``. Any worker may write tiles or read boxes.

    Attributes:
        path: The folder.
        shape: Of the whole grid.
        tile: Of the boxes that are written. Every tile brings the same maps.
        packed: Keep float32 maps in half the room, to steps of ``1 / PACKED_STEPS``.
        compressed: Deflate each strip, for maps that are mostly zero.
    """

    path: Path
    shape: Shape
    tile: Shape
    packed: bool = False
    compressed: bool = False

    @property
    def exists(self) -> bool:
        """Whether anything has been written."""
        return self.path.is_dir()

    def clear(self) -> None:
        """Remove what has been written. That is much faster than writing over it."""
        shutil.rmtree(self.path, ignore_errors=True)

    def write(self, box: Box, maps: Mapping[str, NDArray[Any]]) -> None:
        """Store the maps of one tile."""
        if next(tiles_meeting(box, self.tile, self.shape)) != box:
            raise ValueError(f"{box} is not a tile of {self.tile}")
        index, pieces = {}, []
        for name, values in maps.items():
            if values.dtype.names:  # NumPy copies records field by field, and bytes at once.
                values = values.view(values.dtype.str)
            planes = np.ascontiguousarray(values).reshape(math.prod(values.shape[:-2]), *box.shape)
            strips = [self._encoded(planes, left) for left in _lefts(box)]
            sizes = [strip.nbytes for strip in strips]
            index[name] = {"type": values.dtype.str, "axes": values.shape[:-2], "sizes": sizes}
            pieces += strips

        self.path.mkdir(parents=True, exist_ok=True)
        # Dask may run a task twice, and the second time while its file is being read.
        draft = self.path / f"{uuid.uuid4().hex}.draft"
        with open(draft, "wb") as file:
            checksum = 0
            for piece in [memoryview(json.dumps(index).encode() + b"\n"), *pieces]:
                file.write(piece)
                checksum = isal_zlib.crc32(piece, checksum)
            file.write(checksum.to_bytes(_CHECKSUM_BYTES, "little"))
        draft.replace(self._file(box))

    def read(self, box: Box, *names: str) -> dict[str, NDArray[Any]]:
        """The maps with these names in any box, or all of them."""
        maps: dict[str, NDArray[Any]] = {}
        for tile in tiles_meeting(box, self.tile, self.shape):
            try:
                with open(self._file(tile), "rb") as file:
                    self._read_tile(file, tile, box, names, maps)
            except _READ_ERRORS:
                raise damaged(self._file(tile)) from None
        return maps

    def read_map(self, name: str, box: Box) -> NDArray[Any]:
        """One map in any box."""
        return self.read(box, name)[name]

    def _file(self, tile: Box) -> Path:
        return self.path / f"{tile.top}_{tile.left}"

    def _encoded(self, planes: NDArray[Any], left: int) -> memoryview:
        """The strip of ``(planes, rows, cols)`` that begins at this column."""
        by_rows = planes[..., left : left + STRIP].swapaxes(0, 1)
        if self.packed and planes.dtype == np.float32:
            stored = np.empty(by_rows.shape, np.int16)
            _pack(planes, left, stored)
        else:
            stored = np.ascontiguousarray(by_rows)
        data = stored.reshape(-1).view(np.uint8).data
        return memoryview(isal_zlib.compress(data, 1)) if self.compressed else data

    def _read_tile(
        self,
        file: BinaryIO,
        tile: Box,
        box: Box,
        names: tuple[str, ...],
        maps: dict[str, NDArray[Any]],
    ) -> None:
        """Copy what a tile's file holds of ``box`` into ``maps``."""
        index = json.loads(file.readline())
        offset = file.tell()
        inside = tile.overlap(box)
        top, bottom = inside.top - tile.top, inside.bottom - tile.top
        for name, entry in index.items():
            sizes = entry["sizes"]
            if name in names or not names:
                if name not in maps:
                    maps[name] = np.empty((*entry["axes"], *box.shape), entry["type"])
                planes = maps[name].reshape(math.prod(entry["axes"]), *box.shape)
                first = (inside.left - tile.left) // STRIP
                for number in range(first, math.ceil((inside.right - tile.left) / STRIP)):
                    left = tile.left + number * STRIP
                    width = min(STRIP, tile.right - left)
                    file.seek(offset + sum(sizes[:number]))
                    strip = self._strip(file, sizes[number], planes, (top, bottom), width)
                    _place(strip, inside.top - box.top, left - box.left, planes)
            offset += sum(sizes)

    def _strip(
        self, file: BinaryIO, size: int, planes: NDArray[Any], rows: tuple[int, int], width: int
    ) -> NDArray[Any]:
        """Some rows of the strip of ``size`` bytes at which the file stands, as they are stored."""
        dtype = np.dtype(np.int16) if self.packed and planes.dtype == np.float32 else planes.dtype
        row_bytes = len(planes) * width * dtype.itemsize
        start, stop = rows[0] * row_bytes, rows[1] * row_bytes
        if self.compressed:
            data = memoryview(isal_zlib.decompress(file.read(size)))[start:stop]
        else:
            file.seek(start, 1)
            data = memoryview(file.read(stop - start))
        return np.frombuffer(data, dtype).reshape(rows[1] - rows[0], len(planes), width)


def verify(path: Path) -> None:
    """Raise ``DamagedError`` unless the file of a tile matches its checksum."""
    content = memoryview(path.read_bytes())
    stored = int.from_bytes(content[-_CHECKSUM_BYTES:], "little")
    if len(content) <= _CHECKSUM_BYTES or isal_zlib.crc32(content[:-_CHECKSUM_BYTES]) != stored:
        raise damaged(path)


def _lefts(tile: Box) -> range:
    return range(0, tile.shape[1], STRIP)


def _place(strip: NDArray[Any], top: int, left: int, planes: NDArray[Any]) -> None:
    """Copy a strip to its place in ``(planes, rows, cols)``, as far as it lies within them."""
    skipped = max(-left, 0)
    stop = min(strip.shape[2], planes.shape[2] - left)
    if strip.dtype != planes.dtype:
        _unpack(strip, skipped, stop, planes, top, left)
    else:
        rows = slice(top, top + len(strip))
        planes[:, rows, left + skipped : left + stop] = strip[..., skipped:stop].swapaxes(0, 1)


@kernel
def _pack(planes: Float32, left: int, strip: Int16) -> None:
    most = np.float32(2**15 - 1)
    for plane in range(strip.shape[1]):
        for row in range(strip.shape[0]):
            values, packed = planes[plane, row, left:], strip[row, plane]
            for column in range(len(packed)):
                steps = np.rint(values[column] * np.float32(PACKED_STEPS))
                bounded = min(max(steps, -most), most)
                packed[column] = np.int32(np.float32(_PACKED_NAN) if math.isnan(steps) else bounded)


@kernel
def _unpack(strip: Int16, start: int, stop: int, planes: Float32, top: int, left: int) -> None:
    for plane in range(strip.shape[1]):
        for row in range(strip.shape[0]):
            packed, values = strip[row, plane, start:stop], planes[plane, top + row, left + start :]
            for column in range(len(packed)):
                value = np.float32(packed[column]) * np.float32(1 / PACKED_STEPS)
                values[column] = np.float32(np.nan) if packed[column] == _PACKED_NAN else value
