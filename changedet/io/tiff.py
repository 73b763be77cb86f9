"""A TIFF's directory, for the two things that GDAL does not do.

It gives no private tag, and takes no block that is already compressed. See TIFF 6.0, sections 2
and 15, and BigTIFF.
"""

import os
import struct
from typing import BinaryIO

import numpy as np

from changedet.core.arrays import Int64
from changedet.core.geometry import Shape

_WIDTH, _ROWS_PER_STRIP, _TILE_WIDTH, _TILE_HEIGHT = 256, 278, 322, 323
_STRIP_OFFSETS, _STRIP_SIZES, _TILE_OFFSETS, _TILE_SIZES = 273, 279, 324, 325
_SHORT, _LONG, _LONG8 = 3, 4, 16
_NUMBER_TYPES = {_SHORT: "u2", _LONG: "u4", _LONG8: "u8"}
_BIGTIFF = 43
_MOST_TAGS = 2**16


class NotTiffError(ValueError):
    """A file does not begin as a TIFF does."""


class Directory:
    """The tags of the first image of a TIFF."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        file.seek(0)
        mark = file.read(2)
        if mark not in (b"II", b"MM"):
            raise NotTiffError
        self._order = "<" if mark == b"II" else ">"
        self._is_big = self._read("H") == (_BIGTIFF,)
        self._word, self._word_bytes = ("Q", 8) if self._is_big else ("I", 4)
        file.seek(self._word_bytes)
        file.seek(*self._read(self._word))
        (count,) = self._read("Q" if self._is_big else "H")
        self._entries: dict[int, int] = {}
        for _ in range(min(count, _MOST_TAGS)):
            (tag,) = self._read("H")
            self._entries[tag] = file.tell()
            file.seek(2 + 2 * self._word_bytes, os.SEEK_CUR)
        self._tiled = _TILE_OFFSETS in self._entries
        self._tags = (_TILE_OFFSETS, _TILE_SIZES) if self._tiled else (_STRIP_OFFSETS, _STRIP_SIZES)

    @property
    def block_shape(self) -> Shape:
        tags = (_TILE_HEIGHT, _TILE_WIDTH) if self._tiled else (_ROWS_PER_STRIP, _WIDTH)
        rows, columns = (int(self._values(tag)[0]) for tag in tags)
        return rows, columns

    def text(self, tag: int, limit: int) -> bytes:
        """Up to ``limit`` bytes of a long text. Empty if there is no such tag."""
        if tag not in self._entries:
            return b""
        self._file.seek(self._entries[tag])
        _, count, offset = self._read("H" + 2 * self._word)
        self._file.seek(offset)
        return self._file.read(min(count, limit))

    def blocks(self) -> tuple[Int64, Int64]:
        """The offset and the size in bytes of each block: by band, then by row."""
        return self._values(self._tags[0]), self._values(self._tags[1])

    def set_blocks(self, offsets: Int64, sizes: Int64) -> None:
        kind = _LONG8 if self._is_big else _LONG
        for tag, values in zip(self._tags, (offsets, sizes), strict=True):
            content = values.astype(self._order + _NUMBER_TYPES[kind]).tobytes()
            if len(content) > self._word_bytes:  # Else it stands in the entry itself.
                end = self._file.seek(0, os.SEEK_END)
                start = end + end % 2
                if not self._is_big and start + len(content) >= 2**32:
                    raise OSError("a classic TIFF holds at most 4 GB; give --co BIGTIFF=YES")
                self._file.write(bytes(start - end) + content)
                content = struct.pack(self._order + self._word, start)
            self._file.seek(self._entries[tag])
            self._file.write(
                struct.pack(f"{self._order}H{self._word}", kind, values.size) + content
            )

    def _values(self, tag: int) -> Int64:
        self._file.seek(self._entries[tag])
        kind, count = self._read("H" + self._word)
        dtype = np.dtype(self._order + _NUMBER_TYPES[kind])
        if count * dtype.itemsize > self._word_bytes:
            self._file.seek(*self._read(self._word))
        return np.frombuffer(self._file.read(count * dtype.itemsize), dtype).astype(np.int64)

    def _read(self, fields: str) -> tuple[int, ...]:
        layout = struct.Struct(self._order + fields)
        return layout.unpack(self._file.read(layout.size))
