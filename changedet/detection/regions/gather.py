"""Whole regions, gathered from the pieces in their tiles.

A region is held only from its first tile to its last. The tiles here are fixed, so that the order
of the regions and the rounding of their means do not depend on those of the run.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Int64
from changedet.core.geometry import Box, tiles
from changedet.detection.regions.measures import RegionMaps
from changedet.detection.regions.outline import CORNER, Corners, find_corners
from changedet.detection.regions.pieces import MapTiles, Pieces, link_tiles, patch_of
from changedet.detection.regions.table import RegionTable

TILE = (512, 1024)
MAX_CORNERS = 4_000_000
"""Bounds memory when noise joins up across a scene. Such a feature would take 100 MB of text."""


@dataclass(frozen=True, eq=False)
class Regions:
    """Some regions or pieces. Each corner's ``region`` is a position in the table."""

    table: RegionTable
    corners: Corners

    @property
    def corner_counts(self) -> Int64:
        return np.bincount(self.corners["region"], minlength=len(self.table))

    def __getitem__(self, keep: Bool) -> "Regions":
        corners = self.corners[keep[self.corners["region"]]]
        corners["region"] = (np.cumsum(keep) - 1)[corners["region"]]
        return Regions(self.table[keep], corners)


def whole_regions(map_tiles: MapTiles, maps: RegionMaps, outlined: bool) -> Iterator[Regions]:
    """For each tile in turn, the regions that end in it.

    Args:
        map_tiles: Runs the work on the tiles.
        maps: The mask, and what to measure.
        outlined: Whether to find the regions' corners too.
    """
    boxes = list(tiles(maps.grid.shape, TILE))
    links = link_tiles(map_tiles, maps.classes, boxes)
    last_tile = np.zeros(sum(tile.regions.size for tile in links.values()), np.int64)
    for number, box in enumerate(boxes):
        last_tile[links[box].regions] = number
    held_corners = np.zeros(last_tile.size, np.int64)
    waiting: dict[int, list[tuple[Regions, Int64]]] = {}
    measured = map_tiles(functools.partial(_measure, maps, outlined), boxes, "listing regions")
    for number, (pieces, open_pieces) in enumerate(measured):
        # A piece that is not open is a whole region, and takes a number that no link has.
        regions = np.arange(len(pieces.table)) + last_tile.size
        regions[open_pieces] = links[boxes[number]].regions
        # A region already past the limit will get no outline, so keep no more of it.
        wanted = np.ones(regions.size, np.bool_)
        wanted[open_pieces] = held_corners[regions[open_pieces]] <= MAX_CORNERS
        np.add.at(held_corners, regions[open_pieces], pieces.corner_counts[open_pieces])
        pieces = Regions(pieces.table, pieces.corners[wanted[pieces.corners["region"]]])
        ends = np.full(regions.size, number)
        ends[open_pieces] = last_tile[regions[open_pieces]]
        for end in {number, *ends.tolist()}:
            waiting.setdefault(end, []).append((pieces[ends == end], regions[ends == end]))
        yield _merged(waiting.pop(number))


def _merged(parts: list[tuple[Regions, Int64]]) -> Regions:
    """Whole regions, from all their pieces and the region of each."""
    pieces, regions = zip(*parts, strict=True)
    distinct, positions = np.unique(np.concatenate(regions), return_inverse=True)
    first = 0
    for some in pieces:
        some.corners["region"] = positions[first + some.corners["region"]]
        first += len(some.table)
    table = RegionTable.joined([some.table for some in pieces]).merged(positions, distinct.size)
    return Regions(table, np.concatenate([some.corners for some in pieces]))


def _measure(maps: RegionMaps, outlined: bool, box: Box) -> tuple[Regions, Int64]:
    """The pieces of one tile, and the numbers of the open ones."""
    classes = maps.classes(patch_of(box))
    pieces = Pieces(box, classes)
    table = maps.measure(pieces, classes[box.within(patch_of(box)).index])
    corners = find_corners(pieces, maps.grid.shape) if outlined else np.empty(0, CORNER)
    return Regions(table, corners), pieces.open.astype(np.int64)
