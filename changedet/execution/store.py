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
import uuid
from collections.abc import Iterator, Mapping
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

    def write(self, box: Box, maps: Mapping[str, NDArray[Any]]) -> None:
        """Store the maps of one tile."""
        if next(tiles_meeting(box, self.tile, self.shape)) != box:
            raise ValueError(f"{box} is not a tile of {self.tile}")
        index, pieces = {}, []
        for name, values in maps.items():
            strips = [self._encoded(values[..., left : left + STRIP]) for left in _lefts(box)]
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

    def _encoded(self, strip: NDArray[Any]) -> memoryview:
        if strip.dtype.names:  # NumPy copies records field by field, and plain bytes at once.
            strip = strip.view(strip.dtype.str)
        by_rows = np.moveaxis(strip, -2, 0)
        if self.packed and strip.dtype == np.float32:
            by_rows = by_rows.reshape(len(by_rows), -1, strip.shape[-1])
            stored = np.empty(by_rows.shape, np.int16)
            _pack(np.ascontiguousarray(by_rows).reshape(-1), stored.reshape(-1))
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
        for name, entry in index.items():
            for left, size in zip(_lefts(tile), entry["sizes"], strict=True):
                right = min(tile.left + left + STRIP, tile.right)
                strip = Box(tile.top, tile.left + left, tile.bottom, right)
                part = strip.overlap(box)
                if not part.is_empty and (name in names or not names):
                    if name not in maps:
                        maps[name] = np.empty((*entry["axes"], *box.shape), entry["type"])
                    file.seek(offset)
                    values = self._decoded(file, size, entry, part.within(strip), strip.shape[1])
                    maps[name][part.within(box).index] = values
                offset += size

    def _decoded(
        self, file: BinaryIO, size: int, entry: Mapping[str, Any], part: Box, width: int
    ) -> NDArray[Any]:
        """A ``part`` of the strip of ``size`` bytes at which the file stands."""
        is_packed = self.packed and np.dtype(entry["type"]) == np.float32
        dtype = np.dtype(np.int16 if is_packed else entry["type"])
        row_bytes = math.prod(entry["axes"]) * width * dtype.itemsize
        start, stop = part.top * row_bytes, part.bottom * row_bytes
        if self.compressed:
            data = memoryview(isal_zlib.decompress(file.read(size)))[start:stop]
        else:
            file.seek(start, 1)
            data = memoryview(file.read(stop - start))
        values: NDArray[Any] = np.frombuffer(data, dtype)
        if is_packed:
            unpacked = np.empty(len(values), np.float32)
            _unpack(values, unpacked)
            values = unpacked
        values = values.reshape(part.shape[0], *entry["axes"], width)
        return np.moveaxis(values, 0, -2)[..., part.left : part.right]


def verify(path: Path) -> None:
    """Raise ``DamagedError`` unless the file of a tile matches its checksum."""
    content = memoryview(path.read_bytes())
    stored = int.from_bytes(content[-_CHECKSUM_BYTES:], "little")
    if len(content) <= _CHECKSUM_BYTES or isal_zlib.crc32(content[:-_CHECKSUM_BYTES]) != stored:
        raise damaged(path)


def _lefts(tile: Box) -> Iterator[int]:
    return iter(range(0, tile.shape[1], STRIP))


@kernel
def _pack(values: Float32, packed: Int16) -> None:
    most = np.float32(2**15 - 1)
    for index in range(len(values)):
        steps = np.rint(values[index] * np.float32(PACKED_STEPS))
        steps = np.float32(_PACKED_NAN) if math.isnan(steps) else min(max(steps, -most), most)
        packed[index] = np.int32(steps)


@kernel
def _unpack(packed: Int16, values: Float32) -> None:
    for index in range(len(packed)):
        value = np.float32(packed[index]) * np.float32(1 / PACKED_STEPS)
        values[index] = np.float32(np.nan) if packed[index] == _PACKED_NAN else value
