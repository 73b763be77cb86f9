"""Maps that one pass over the scene leaves for the next, in a raw temporary file."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.errors import ChangedetError
from changedet.core.geometry import Box, Shape

_WIDEST_STRIP = 128


@dataclass(frozen=True)
class Scratch:
    """(planes, rows, cols) values. One thread writes tiles; then any worker may read any box.

    The file holds narrow upright strips, so a box costs one read for each strip that it meets.
    It is not memory-mapped, which would turn a full disk into a crash.
    """

    path: Path
    shape: Shape
    tile: Shape
    planes: int = 1
    dtype: str = "float32"

    def write(self, box: Box, values: NDArray[Any]) -> None:
        """Store one tile."""
        values = values.reshape(self.planes, *box.shape)
        with open(os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
            for offset, strip, in_strip, in_box in self._strips(box):
                strip[..., in_strip] = values[..., in_box].swapaxes(0, 1)
                file.seek(offset)
                file.write(strip.data)

    def read(self, box: Box) -> NDArray[Any]:
        values = np.empty((self.planes, *box.shape), self.dtype)
        with open(self.path, "rb") as file:
            for offset, strip, in_strip, in_box in self._strips(box):
                file.seek(offset)
                if file.readinto(strip.data) != strip.nbytes:
                    raise ChangedetError(f"{self.path} was cut short while the run was using it")
                values[..., in_box] = strip[..., in_strip].swapaxes(0, 1)
        return values

    def read_plane(self, box: Box) -> NDArray[Any]:
        """The first plane, (rows, cols)."""
        return np.asarray(self.read(box)[0])

    def _strips(self, box: Box) -> Iterator[tuple[int, NDArray[Any], slice, slice]]:
        """For each strip: where the box's rows start, a buffer, and the columns that they share."""
        width = math.gcd(self.tile[1], _WIDEST_STRIP)
        buffer = np.zeros((box.shape[0], self.planes, width), self.dtype)
        for number in range(box.left // width, math.ceil(box.right / width)):
            start = number * width
            left, right = max(start, box.left), min(start + width, box.right)
            offset = (number * self.shape[0] + box.top) * buffer.strides[0]
            in_strip = slice(left - start, right - start)
            yield offset, buffer, in_strip, slice(left - box.left, right - box.left)
