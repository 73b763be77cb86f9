"""Every so many pixels of a scene, for what is kept or drawn at a lower resolution."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Int64
from changedet.core.geometry import Box, Shape


@dataclass(frozen=True)
class Lattice:
    """The pixel at the centre of each square of ``step`` pixels.

    >>> place, values = Lattice((1, 9), 3).pick(Box(0, 2, 1, 9), np.arange(2, 9)[None])
    >>> place.left, values
    (1, array([[4, 7]]))
    """

    scene: Shape
    step: int

    @property
    def shape(self) -> Shape:
        return math.ceil(self.scene[0] / self.step), math.ceil(self.scene[1] / self.step)

    def place(self, box: Box) -> Box:
        """The points that lie in a box of the scene."""
        top, bottom = np.searchsorted(self._positions(0), [box.top, box.bottom]).tolist()
        left, right = np.searchsorted(self._positions(1), [box.left, box.right]).tolist()
        return Box(top, left, bottom, right)

    def pick(self, box: Box, values: NDArray[Any]) -> tuple[Box, NDArray[Any]]:
        """Those points, and their values among the ``(..., rows, cols)`` of the box."""
        place = self.place(box)
        rows = self._positions(0)[place.top : place.bottom] - box.top
        columns = self._positions(1)[place.left : place.right] - box.left
        return place, values.take(rows, -2).take(columns, -1)

    def _positions(self, axis: int) -> Int64:
        side = self.scene[axis]
        return np.minimum(np.arange(0, side, self.step) + self.step // 2, side - 1)
