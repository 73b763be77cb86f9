"""The ground around an area of interest, which shows the decision what unchanged ground is like.

The dates are opened and probed on the area alone, and the outputs cover only that. The engine reads
the same dates, in the same way, on a grid that has a margin.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Int8
from changedet.core.geometry import NOWHERE, Box, tiles, tiles_meeting
from changedet.core.grid import Grid, NamedGrid
from changedet.core.stack import Layer, Stack
from changedet.detection.cells import CELL
from changedet.estimators.registration.layer import ShiftedLayer
from changedet.estimators.smoothing import dilate
from changedet.io.band import Header
from changedet.io.catalogue.target import Target
from changedet.io.grids.matching import covered, find_placement
from changedet.io.masks.area import Area, open_area
from changedet.io.masks.labels import Labels
from changedet.io.options import AreaOptions
from changedet.io.paths import is_remote
from changedet.io.probe.layer import ImageLayer
from changedet.io.readers.derived import within_box

MARGIN = 128
"""Pixels: the radius within which the engine weighs the common mode and the dominant change."""
LARGE_SIDE = 384
"""An area that is this wide and high holds most of that ground itself, and gets half the margin."""
MOST_FETCHED = 1.75
"""From a server, such an area and its margin take at most this multiple of the area's blocks."""
# The ground that is near enough to the area to be read is marked in squares of this side.
_SQUARE = 32

Read = Callable[[Box], NDArray[Any]]


def extent_with_margin(grid: Grid) -> Box:
    """The grid with its margin, in its own pixels, as far as the scene that it was cut from goes.

    It begins on the scene's own lattice of cells, so that the engine measures the same ones.
    """
    whole = Box.whole(grid.shape)
    scene = whole.joined(grid.parents[-1]) if grid.parents else whole
    margin = MARGIN // 2 if min(grid.shape) >= LARGE_SIDE else MARGIN
    grown = whole.within(scene).grown(margin, scene.shape)
    aligned = replace(grown, top=grown.top // CELL * CELL, left=grown.left // CELL * CELL)
    return aligned.shifted(scene.top, scene.left)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """An area of interest within a wider grid. Picklable.

    Attributes:
        target: The wider grid, and the part of it that is read.
        box: Where the area's own grid lies on it.
        area: Which pixels of that grid are in the area.
    """

    target: Target
    box: Box
    area: Area

    @classmethod
    def open(cls, grid: Grid, options: AreaOptions, extent: Box | None = None) -> Self | None:
        """Around the grid of an area, or None if the options give no area.

        Args:
            extent: Of the wider grid, in the pixels of ``grid``; by default with the usual margin.
        """
        if options.aoi is None and options.bounds is None:
            return None
        extent = extent or extent_with_margin(grid)
        wide, box = grid.cropped(extent), Box.whole(grid.shape).within(extent)
        area = open_area(grid, options)
        excluded = open_area(wide, AreaOptions(exclude=options.exclude)).excluded
        near = _Near.of(area, box, wide)
        return cls(Target(wide, Area((near,), excluded)), box, area)

    @property
    def grid(self) -> Grid:
        return self.target.grid

    @property
    def extent(self) -> Box:
        """The wider grid, in the pixels of the area's own."""
        return Box.whole(self.grid.shape).within(self.box)

    def widened(self, stack: Stack) -> Stack:
        """The dates of the area's stack on the wider grid. Nothing is probed again."""
        return replace(stack.with_layers(lambda layer, _: self._layer(layer)), grid=self.grid)

    def outwards(self, box: Box) -> Box:
        """A box of the area's grid, on the wider one."""
        return box.shifted(self.box.top, self.box.left)

    def inside(self, box: Box) -> Bool:
        """``(rows, cols)``: which pixels of a box of the wider grid are in the area."""
        return self.padded(self.area.inside, False, box)

    def cut(self, read: Read, box: Box) -> NDArray[Any]:
        """Read a map of the wider grid in a box of the area's own."""
        return read(self.outwards(box))

    def labels(self, labels: Labels) -> Labels:
        """A mask of the area's grid on the wider one. It says nothing of the margin."""
        return _Padded(labels, self)

    def padded(self, read: Read, fill: float, box: Box) -> NDArray[Any]:
        """Read a ``(rows, cols)`` map of the area's grid in a box of the wider one."""
        shared = box.overlap(self.box)
        if shared.is_empty:
            return np.full(box.shape, fill, read(Box(0, 0, 1, 1)).dtype)
        part = read(shared.within(self.box))
        values = np.full(box.shape, fill, part.dtype)
        values[shared.within(box).index] = part
        return values

    def _layer(self, layer: Any) -> Layer:
        if isinstance(layer, ShiftedLayer):
            inside = self.target.area.inside if self.target.area else None
            inner = self._layer(layer.layer)
            return replace(layer, layer=inner, shape=self.grid.shape, inside=inside)
        if not isinstance(layer, ImageLayer):  # It corrects the values of another.
            corrected: Layer = replace(layer, layer=self._layer(layer.layer))
            return corrected
        slices = []
        for each in layer.slices:
            band = each.band
            if is_remote(each.header.name) and min(self.box.shape) >= LARGE_SIDE:
                band = within_box(band, self._worth_fetching(each.header))
            slices.append(self.target.moved(replace(each, band=band)))
        return replace(slices[0], other_slices=tuple(slices[1:]))

    def _worth_fetching(self, header: Header) -> Box:
        """The blocks of a file that hold the area, and those of the margin that add little."""

        def blocks_under(grid: Grid) -> Box:
            placement = find_placement(NamedGrid("the area", grid), header)
            blocks = tiles_meeting(
                covered(placement, header.grid), header.block_shape, header.grid.shape
            )
            return functools.reduce(Box.joined, blocks, NOWHERE)

        box, wide = blocks_under(self.grid.cropped(self.box)), blocks_under(self.grid)
        most_pixels = MOST_FETCHED * math.prod(box.shape)
        for side in ("top", "left", "bottom", "right"):
            grown = replace(box, **{side: getattr(wide, side)})
            if math.prod(grown.shape) <= most_pixels:
                box = grown
        return box


@dataclass(frozen=True, eq=False)
class _Padded:
    labels: Labels
    around: Surroundings
    notes = ()
    files = ()

    def read(self, box: Box) -> Int8:
        return self.around.padded(self.labels.read, -1, box)

    def marked(self) -> Box:
        return self.around.outwards(self.labels.marked())


@dataclass(frozen=True, eq=False)
class _Near:
    """A mask of the ground within the margin. Between parts that lie far apart nothing is read."""

    squares: Bool
    shape: tuple[int, int]
    notes = ()
    files = ()

    @classmethod
    def of(cls, area: Area, box: Box, wide: Grid) -> Self:
        squares = np.zeros([-(-side // _SQUARE) for side in wide.shape], np.bool_)
        for part in tiles(box.shape, (512, 2048)):
            inside = area.inside(part)
            rows = (np.arange(part.top, part.bottom) + box.top) // _SQUARE
            columns = (np.arange(part.left, part.right) + box.left) // _SQUARE
            for row in np.unique(rows):
                squares[row, columns[inside[rows == row].any(axis=0)]] = True
        return cls(dilate(squares, MARGIN // _SQUARE + 1), wide.shape)

    def read(self, box: Box) -> Int8:
        rows = np.arange(box.top, box.bottom) // _SQUARE
        columns = np.arange(box.left, box.right) // _SQUARE
        return self.squares[np.ix_(rows, columns)].view(np.int8)

    def marked(self) -> Box:
        return Box.whole(self.shape)
