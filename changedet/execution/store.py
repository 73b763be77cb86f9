"""Named maps of a scene on disk, written tile by tile and read in any box.

One pass over the scene leaves its maps to the next in this way, and a watch keeps its state so.
Each tile has its own file, since network file systems may garble one that several machines write.
A file is replaced whole and never changed, so copies of a store can share it by hard links. It is
not memory-mapped, which would turn a full disk into a crash.

A file is a line of JSON that lists its maps, then their bytes, then a CRC-32 of all that. A map is
kept as narrow upright strips of ``(rows, ..., cols)``, so that a halo costs little to read.
"""

import functools
import itertools
import json
import math
import os
import shutil
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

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
_READ_ERRORS = (FileNotFoundError, ValueError, LookupError, TypeError, _INFLATE_ERROR)


class _Map(NamedTuple):
    """A map in a file. Its strips lie between the ``offsets``, in bytes."""

    dtype: np.dtype[Any]
    axes: tuple[int, ...]
    offsets: list[int]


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
            content, sizes = self._encoded(planes)
            index[name] = {"type": values.dtype.str, "axes": values.shape[:-2], "sizes": sizes}
            pieces.append(content)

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
                    index = _parsed(file.readline())
                    for name in names or index:
                        stored = index[name]
                        if name not in maps:
                            maps[name] = np.empty((*stored.axes, *box.shape), stored.dtype)
                        planes = maps[name].reshape(math.prod(stored.axes), *box.shape)
                        self._copy(file.fileno(), stored, tile, box, planes)
            except _READ_ERRORS:
                raise damaged(Path(self._file(tile))) from None
        return maps

    def read_map(self, name: str, box: Box) -> NDArray[Any]:
        """One map in any box."""
        return self.read(box, name)[name]

    def _file(self, tile: Box) -> str:
        return f"{self.path}/{tile.top}_{tile.left}"

    def _stored_type(self, dtype: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(np.int16) if self.packed and dtype == np.float32 else dtype

    def _encoded(self, planes: NDArray[Any]) -> tuple[memoryview, list[int]]:
        """The strips of ``(planes, rows, cols)`` one after another, and the bytes of each."""
        count, rows, columns = planes.shape
        stored = np.empty(planes.size, self._stored_type(planes.dtype))
        strips = []
        for left in range(0, columns, STRIP):
            width = min(STRIP, columns - left)
            strips.append(stored[count * rows * left : count * rows * (left + width)])
            if stored.dtype == planes.dtype:
                by_rows = planes[..., left : left + width].swapaxes(0, 1)
                strips[-1].reshape(rows, count, width)[...] = by_rows
        if stored.dtype != planes.dtype:
            _pack(planes, stored)
        if not self.compressed:
            return stored.view(np.uint8).data, [strip.nbytes for strip in strips]
        deflated = [isal_zlib.compress(strip.view(np.uint8).data, 1) for strip in strips]
        return memoryview(b"".join(deflated)), [len(strip) for strip in deflated]

    def _copy(self, file: int, stored: _Map, tile: Box, box: Box, planes: NDArray[Any]) -> None:
        """Copy what a tile's file holds of ``box`` into its ``(planes, rows, cols)``."""
        dtype = self._stored_type(planes.dtype)
        inside = tile.overlap(box)
        first_row, rows = inside.top - tile.top, inside.bottom - inside.top
        first_strip = (inside.left - tile.left) // STRIP
        for strip in range(first_strip, math.ceil((inside.right - tile.left) / STRIP)):
            left = tile.left + strip * STRIP
            width = min(STRIP, tile.right - left)
            row_bytes = len(planes) * width * dtype.itemsize
            start, skipped = stored.offsets[strip], first_row * row_bytes
            if self.compressed:
                deflated = os.pread(file, stored.offsets[strip + 1] - start, start)
                content = isal_zlib.decompress(deflated)
            else:
                content, skipped = os.pread(file, rows * row_bytes, start + skipped), 0
            values = np.ndarray((rows, len(planes), width), dtype, content, skipped)
            _place(values, inside.top - box.top, left - box.left, planes)


@functools.lru_cache(maxsize=256)
def _parsed(header: bytes) -> dict[str, _Map]:
    """The maps that a file's first line lists. Most files of a store have the same line."""
    index, start = {}, len(header)
    for name, entry in json.loads(header).items():
        offsets = list(itertools.accumulate(entry["sizes"], initial=start))
        index[name] = _Map(np.dtype(entry["type"]), tuple(entry["axes"]), offsets)
        start = offsets[-1]
    return index


def verify_tile(path: Path) -> None:
    """Raise ``DamagedError`` unless the file of a tile matches its checksum."""
    content = memoryview(path.read_bytes())
    stored = int.from_bytes(content[-_CHECKSUM_BYTES:], "little")
    if len(content) <= _CHECKSUM_BYTES or isal_zlib.crc32(content[:-_CHECKSUM_BYTES]) != stored:
        raise damaged(path)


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
def _pack(planes: Float32, stored: Int16) -> None:
    """Indices are unsigned here and in ``_unpack``, so that the loops vectorise."""
    most = np.float32(2**15 - 1)
    count, rows, columns = planes.shape
    for left in range(0, columns, STRIP):
        width = min(STRIP, columns - left)
        for row in range(rows):
            for plane in range(count):
                start = count * rows * left + (row * count + plane) * width
                for column in range(width):
                    value = planes[plane, row, np.uint64(left + column)]
                    steps = np.rint(value * np.float32(PACKED_STEPS))
                    bounded = min(max(steps, -most), most)
                    packed = np.float32(_PACKED_NAN) if math.isnan(steps) else bounded
                    stored[np.uint64(start + column)] = np.int32(packed)


@kernel
def _unpack(strip: Int16, start: int, stop: int, planes: Float32, top: int, left: int) -> None:
    for row in range(strip.shape[0]):
        for plane in range(strip.shape[1]):
            for column in range(start, stop):
                packed = strip[row, plane, np.uint64(column)]
                value = np.float32(packed) * np.float32(1 / PACKED_STEPS)
                known = np.float32(np.nan) if packed == _PACKED_NAN else value
                planes[plane, top + row, np.uint64(left + column)] = known
