"""Regions of changed pixels, 8-connected, found exactly from one tile at a time.

A tile is labelled together with the row above it and the column to its left, so any two pixels
that touch are seen together by some tile. A *piece* is a region of one such patch. It is *open*
if it reaches the patch's edge; only open pieces are remembered, and joined into regions.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Int32, Int64, UInt8
from changedet.core.geometry import Box
from changedet.detection import classes

_EIGHT_NEIGHBOURS = np.ones((3, 3), np.bool_)

ReadClasses = Callable[[Box], UInt8]
"""Gives (rows, cols) codes: 0 for unchanged, 255 for nodata, and others for kinds of change."""
MapTiles = Callable[[Callable[[Any], Any], Iterable[Any], str], Iterator[Any]]
"""Calls a function on each item, in order, under a label: the ``map`` of a pool of workers."""


def patch_of(tile: Box) -> Box:
    """The pixels that must be read to label a tile."""
    return Box(max(tile.top - 1, 0), max(tile.left - 1, 0), tile.bottom, tile.right)


@dataclass(frozen=True, eq=False)
class Border:
    """What a tile's neighbours must know of it.

    Attributes:
        pixels: The size of each open piece, within the tile.
        sides: The open piece at each changed pixel of the patch's top, left, bottom and right.
    """

    tile: Box
    pixels: Int64
    sides: list[Int32]


@dataclass(frozen=True, eq=False)
class Links:
    """For each open piece of a tile: the number of its region, and that region's whole size."""

    regions: Int64
    pixels: Int64


class Pieces:
    """The pieces of one patch.

    Attributes:
        labels: For each pixel of the patch, its piece's number from 0, or -1.
        own: The part of ``labels`` that is the tile.
        open: The numbers of the open pieces.
    """

    def __init__(self, tile: Box, kind: UInt8) -> None:
        """Label ``kind``, which covers ``patch_of(tile)``."""
        from scipy import ndimage  # Slow to import, and a plain run has no regions.

        changed = (kind != classes.UNCHANGED) & (kind != classes.NODATA)
        labels, count = ndimage.label(changed, _EIGHT_NEIGHBOURS)
        self.tile = tile
        self.count = int(count)
        self.labels: Int32 = labels - 1
        self.own = self.labels[tile.within(patch_of(tile)).index]
        sides = self.labels[0], self.labels[:, 0], self.labels[-1], self.labels[:, -1]
        self._sides = [side[side >= 0] for side in sides]
        self.open = np.unique(np.concatenate(self._sides))
        self._pixels = np.bincount(self.own[self.own >= 0], minlength=self.count)

    def border(self) -> Border:
        sides = [np.searchsorted(self.open, side).astype(np.int32) for side in self._sides]
        return Border(self.tile, self._pixels[self.open], sides)

    def dropped(self, links: Links, min_size: int) -> Bool:
        """The tile's pixels ``(rows, cols)`` that lie in regions under ``min_size``."""
        pixels = self._pixels.copy()
        pixels[self.open] = links.pixels
        return np.asarray(np.append(pixels < min_size, False)[self.own])


def link(borders: Iterable[Border]) -> dict[Box, Links]:
    """Join the open pieces of a grid of tiles, which come row by row.

    >>> kind = np.array([[1, 0, 0, 1], [0, 1, 1, 0]], np.uint8)
    >>> halves = Box(0, 0, 2, 2), Box(0, 2, 2, 4)
    >>> links = link(Pieces(half, kind[patch_of(half).index]).border() for half in halves)
    >>> links[halves[0]].pixels
    array([4])
    """
    spans, sizes, joints = {}, [], []
    bottoms: dict[int, Int64] = {}
    right = np.empty(0, np.int64)
    count = 0
    for border in borders:
        top, left, bottom, next_right = (side.astype(np.int64) + count for side in border.sides)
        if border.tile.top:
            joints.append(_distinct_pairs(bottoms[border.tile.left], top))
        if border.tile.left:
            joints.append(_distinct_pairs(right, left))
        bottoms[border.tile.left], right = bottom, next_right
        spans[border.tile] = slice(count, count + border.pixels.size)
        sizes.append(border.pixels)
        count += border.pixels.size
    regions = _components(joints, count)
    pixels = np.bincount(regions, np.concatenate(sizes)).astype(np.int64)[regions]
    return {tile: Links(regions[span], pixels[span]) for tile, span in spans.items()}


def link_tiles(map_tiles: MapTiles, read: ReadClasses, boxes: list[Box]) -> dict[Box, Links]:
    """Find which regions run from tile to tile, and how large they are."""
    return link(map_tiles(functools.partial(_border, read), boxes, "joining regions"))


def without_small_regions(
    map_tiles: MapTiles, read: ReadClasses, boxes: list[Box], min_size: int
) -> ReadClasses:
    """A reader of just these tiles, in which the regions under ``min_size`` are unchanged."""
    return functools.partial(_cleaned, read, link_tiles(map_tiles, read, boxes), min_size)


def _border(read: ReadClasses, box: Box) -> Border:
    return Pieces(box, read(patch_of(box))).border()


def _cleaned(read: ReadClasses, links: dict[Box, Links], min_size: int, box: Box) -> UInt8:
    patch = read(patch_of(box))
    kind = patch[box.within(patch_of(box)).index].copy()
    kind[Pieces(box, patch).dropped(links[box], min_size)] = classes.UNCHANGED
    return kind


def _distinct_pairs(one: Int64, other: Int64) -> Int64:
    """``(2, pairs)``, with each run of equal pairs reduced to one."""
    pairs = np.stack([one, other])
    return pairs[:, np.diff(pairs, prepend=-1).any(axis=0)]


def _components(joints: list[Int64], count: int) -> Int64:
    if not (joints and count):
        return np.arange(count)
    # A slow import, which a scene of one tile is spared.
    from scipy.sparse import coo_matrix, csgraph

    one, other = np.hstack(joints)
    graph = coo_matrix((np.ones(one.size, np.bool_), (one, other)), (count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1], np.int64)
