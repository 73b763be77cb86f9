"""Read a raster on another grid. Each pixel takes the value of the nearest, unchanged.

Any average of neighbours would smooth the speckle, and would mix classes and fill values.
"""

import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from changedet.core.arrays import Bool, Float64, Int32, Stored
from changedet.core.geometry import Box, Shape
from changedet.core.grid import Grid
from changedet.core.ground import interpolate
from changedet.core.stack import Reader
from changedet.io.grids.coordinates import crs_of, to_ground, to_pixels

# Positions are exact at every NODE_SPACING-th pixel, and between them good to TOLERANCE of a pixel.
NODE_SPACING = 32
TOLERANCE = 0.01
# A centre on the line between two pixels goes to the second, whatever the rounding.
TIE = 1e-4
MOST_PIXELS_READ = 1 << 21

Owner = TypeVar("Owner")
Result = TypeVar("Result")


def remember_last(method: Callable[[Owner, Box], Result]) -> Callable[[Owner, Box], Result]:
    """Keep each thread's last answer, for every date of a tile asks the same question."""
    last = threading.local()

    @functools.wraps(method)
    def remembering(owner: Owner, box: Box) -> Result:
        if getattr(last, "question", None) != (owner, box):
            last.answer, last.question = method(owner, box), (owner, box)
        answer: Result = last.answer
        return answer

    return remembering


@dataclass(frozen=True)
class Crop:
    """The raster's own pixels. It lies at ``extent`` on the grid, and may reach outside."""

    extent: Box

    def outside(self, box: Box) -> Bool:
        outside = np.ones(box.shape, np.bool_)
        if not (inside := box.overlap(self.extent)).is_empty:
            outside[inside.within(box).index] = False
        return outside

    def read(self, reader: Reader, box: Box) -> Stored:
        """Stored values, and 0 outside the raster."""
        inside = box.overlap(self.extent)
        if inside == box:
            return reader[box.within(self.extent).index[1:]]
        values = np.zeros(box.shape, reader.dtype)
        if not inside.is_empty:
            values[inside.within(box).index] = reader[inside.within(self.extent).index[1:]]
        return values


@dataclass(frozen=True)
class Warp:
    """A raster on the grid ``source``, seen from the grid ``target``."""

    source: Grid
    target: Grid

    def outside(self, box: Box) -> Bool:
        return ~self._nearest(box)[1]

    def read(self, reader: Reader, box: Box) -> Stored:
        """Stored values, and 0 outside the raster."""
        (rows, columns), inside = self._nearest(box)
        values = np.zeros(box.shape, reader.dtype)
        if rows.size:
            values[inside] = _gather(reader, rows, columns)
        return values

    def positions(self, pixels: Float64) -> Float64:
        """Where (2, n) rows and columns of the target lie in the source."""
        return to_pixels(self.source, to_ground(self.target, pixels), crs_of(self.target))

    @remember_last
    def _nearest(self, box: Box) -> tuple[tuple[Int32, Int32], Bool]:
        """The source's row and column for each pixel that lies inside it, and which those are."""
        positions = self._centres(box)
        positions += TIE
        inside = is_inside(positions, self.source.shape)
        rows, columns = (axis[inside].astype(np.int32) for axis in positions)
        return (rows, columns), inside

    def _centres(self, box: Box) -> Float64:
        """(2, rows, cols) positions. The cells are fixed on the grid, so tiles change nothing."""
        pixels = np.arange(box.top, box.bottom), np.arange(box.left, box.right)
        edges = [
            np.arange(axis[0] // NODE_SPACING, axis[-1] // NODE_SPACING + 2) * NODE_SPACING
            for axis in pixels
        ]
        rows, columns = (
            (axis - edge[0]) / NODE_SPACING for axis, edge in zip(pixels, edges, strict=True)
        )
        nodes = self._exact(edges[0], edges[1])
        positions = interpolate(nodes, rows, columns)
        # A cell may hold a pole, the raster's seam at 180 degrees, or the end of a projection.
        middles = self._exact(*(edge[:-1] + NODE_SPACING // 2 for edge in edges))
        halves = [np.arange(edge.size - 1, dtype=np.float64) + 0.5 for edge in edges]
        # A pixel of a coarser source is many of the target's.
        scale = np.minimum(np.abs(np.diff(nodes[:, 1:], axis=2)).max(axis=0) / NODE_SPACING, 1)
        bent = ~(np.abs(interpolate(nodes, *halves) - middles).max(axis=0) < TOLERANCE * scale)
        if bent.any():
            down, across = np.nonzero(bent[np.ix_(rows.astype(int), columns.astype(int))])
            centres = np.array([down + box.top, across + box.left]) + 0.5
            positions[:, down, across] = self.positions(centres)
        return positions

    def _exact(self, rows: Any, columns: Any) -> Float64:
        centres = np.array(np.meshgrid(rows + 0.5, columns + 0.5, indexing="ij"))
        return self.positions(centres.reshape(2, -1)).reshape(centres.shape)


Placement = Crop | Warp


def is_inside(pixels: Float64, shape: Shape) -> Bool:
    rows, columns = pixels
    return np.asarray((rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1]))


def _gather(reader: Reader, rows: Int32, columns: Int32) -> Stored:
    """The values at these pixels, read in parts if they lie far apart."""
    box = Box(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
    height, width = box.shape
    if height * width <= MOST_PIXELS_READ:
        return np.asarray(reader[box.index[1:]][rows - box.top, columns - box.left])
    first = rows < box.top + height // 2 if height > width else columns < box.left + width // 2
    values = np.empty(rows.size, reader.dtype)
    for half in (first, ~first):
        values[half] = _gather(reader, rows[half], columns[half])
    return values
