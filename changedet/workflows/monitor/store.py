"""Per-pixel values that outlast a run, in NumPy files that are read and rewritten box by box."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike, NDArray

from changedet.core.errors import ChangedetError
from changedet.core.geometry import Box, Shape

STRIP = 128


@dataclass(frozen=True)
class Store:
    """``(..., rows, cols)`` values, kept as upright strips: ``(strips, rows, ..., STRIP)``.

    A box then costs one read for each strip that it meets, whatever the tiles of the run. One
    thread writes, and any worker may read. A memory map would turn a full disk into a crash.
    """

    path: Path
    shape: Shape

    def create(self, dtype: DTypeLike, planes: tuple[int, ...] = ()) -> None:
        """Begin the file, with zeros everywhere."""
        width = min(STRIP, self.shape[1])
        shape = (math.ceil(self.shape[1] / width), self.shape[0], *planes, width)
        header = {"descr": npy.dtype_to_descr(np.dtype(dtype)), "fortran_order": False}
        with open(self.path, "wb") as file:
            npy.write_array_header_1_0(file, header | {"shape": shape})
            file.truncate(file.tell() + math.prod(shape) * np.dtype(dtype).itemsize)

    def read(self, box: Box) -> NDArray[Any]:
        with open(self.path, "rb") as file:
            strip, start = self._buffer(file, box)
            values = np.empty((*strip.shape[1:-1], *box.shape), strip.dtype)
            for offset, in_strip, in_box in self._strips(box, strip):
                self._fill(strip, file, start + offset)
                _raw(values)[..., in_box] = np.moveaxis(_raw(strip)[..., in_strip], 0, -2)
        return values

    def write(self, box: Box, values: NDArray[Any]) -> None:
        with open(self.path, "r+b") as file:
            strip, start = self._buffer(file, box)
            values = values.astype(strip.dtype, copy=False)
            for offset, in_strip, in_box in self._strips(box, strip):
                if in_strip.stop - in_strip.start < strip.shape[-1]:
                    self._fill(strip, file, start + offset)
                _raw(strip)[..., in_strip] = np.moveaxis(_raw(values)[..., in_box], -2, 0)
                file.seek(start + offset)
                file.write(_raw(strip).data)

    def _buffer(self, file: BinaryIO, box: Box) -> tuple[NDArray[Any], int]:
        """Room for the box's rows of one strip, and where the values begin in the file."""
        try:
            npy.read_magic(file)
            shape, _, dtype = npy.read_array_header_1_0(file)
        except ValueError:
            raise damaged(self.path) from None
        if dtype.hasobject or shape[1:2] != self.shape[:1]:
            raise damaged(self.path)
        return np.empty((box.shape[0], *shape[2:]), dtype), file.tell()

    def _fill(self, strip: NDArray[Any], file: Any, offset: int) -> None:
        file.seek(offset)
        if file.readinto(_raw(strip).data) != strip.nbytes:
            raise damaged(self.path)

    def _strips(self, box: Box, strip: NDArray[Any]) -> Iterator[tuple[int, slice, slice]]:
        """For each strip: where the box's rows start, and the columns that the two share."""
        width, row_bytes = strip.shape[-1], math.prod(strip.shape[1:]) * strip.itemsize
        if box.is_empty:
            return
        for number in range(box.left // width, math.ceil(box.right / width)):
            start = number * width
            left, right = max(start, box.left), min(start + width, box.right)
            offset = (number * self.shape[0] + box.top) * row_bytes
            yield (
                offset,
                slice(left - start, right - start),
                slice(left - box.left, right - box.left),
            )


def _raw(values: NDArray[Any]) -> NDArray[Any]:
    """NumPy copies records field by field, and plain bytes ten times as fast."""
    return values.view(f"V{values.itemsize}") if values.dtype.names else values


class DamagedError(ChangedetError):
    """A file of the state does not hold what was written to it."""


def damaged(path: Path) -> DamagedError:
    return DamagedError(f"{path.name} in the state is missing or damaged.")
