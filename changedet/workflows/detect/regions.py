"""List the regions of a finished mask: how many, the largest, and their polygons.

A region is held only from its first tile to its last. The tiles here are fixed, so that the order
of the features and the rounding of their means do not depend on those of the run.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Float32, Int64, UInt8
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.detection.regions.outline import CORNER, Corners, find_corners, trace
from changedet.detection.regions.pieces import Border, Links, Pieces, link, patch_of
from changedet.detection.regions.table import ChangedPixels, RegionTable
from changedet.execution.pool import Pool
from changedet.io.vector.placement import Placement
from changedet.io.vector.polygons import PolygonWriter, open_polygons

TILE = (512, 1024)
LARGEST = 10
MAX_CORNERS = 4_000_000
"""Bounds memory when noise joins up across a scene. Such a feature would take 100 MB of text."""

_PROPERTIES = ("pixels", "area_m2", "kind", "mean_correlation", "mean_ratio_db")

ReadKind = Callable[[Box], UInt8]


@dataclass(frozen=True)
class ChangeMaps:
    """Readers of a run's ``(rows, cols)`` maps, which workers can call."""

    grid: Grid
    kind: ReadKind
    correlation: Callable[[Box], Float32]
    ratio: Callable[[Box], Float32]


@dataclass(frozen=True, eq=False)
class _Batch:
    """Regions or pieces. Each corner's ``region`` is a column of the table."""

    table: RegionTable
    corners: Corners

    @property
    def corner_counts(self) -> Int64:
        return np.bincount(self.corners["region"], minlength=len(self.table))


def link_tiles(pool: Pool, read_kind: ReadKind, boxes: list[Box]) -> dict[Box, Links]:
    """Find which regions run from tile to tile, and how large they are."""
    return link(pool.map(functools.partial(_border, read_kind), boxes, "joining regions"))


def list_regions(
    pool: Pool, maps: ChangeMaps, polygons: Path | None = None
) -> tuple[dict[str, Any], list[Note]]:
    """The ``count`` of regions and the ``largest``, for JSON, and warnings on ``polygons``."""
    placement = Placement(maps.grid)
    count = 0
    largest: list[RegionTable] = []
    notes = placement.notes(polygons.name) if polygons else []
    with open_polygons(polygons, placement) if polygons else contextlib.nullcontext() as writer:
        for batch in _whole_regions(pool, maps, outlined=writer is not None):
            count += len(batch.table)
            largest = [RegionTable.joined([*largest, batch.table]).largest(LARGEST)]
            if writer:
                notes += _write(writer, batch)
    regions = [_placed(region, placement) for region in largest[0].describe()]
    return {"count": count, "largest": regions}, notes


def _write(writer: PolygonWriter, batch: _Batch) -> list[Note]:
    def properties(table: RegionTable) -> list[dict[str, Any]]:
        return [{name: region[name] for name in _PROPERTIES} for region in table.describe()]

    ragged = batch.corner_counts > MAX_CORNERS
    outlined = _chosen(batch, ~ragged) if ragged.any() else batch
    if len(outlined.table):
        writer.write(trace(outlined.corners), properties(outlined.table))
    writer.write_without_geometry(properties(batch.table[ragged]))
    cause = f"has over {MAX_CORNERS:,} corners, so its feature has no geometry"
    fix = "smooth the mask, or crop the scene"
    sizes = batch.table.pixels[ragged]
    return [Note("warning", f"a region of {size:,.0f} pixels {cause}; {fix}") for size in sizes]


def _placed(region: dict[str, Any], placement: Placement) -> dict[str, Any]:
    centre = np.array([[region["column"], region["row"]]]) + 0.5
    degrees = placement.degrees(centre)[0].round(6).tolist() if placement.on_earth else [None] * 2
    return region | {"longitude": degrees[0], "latitude": degrees[1]}


def _whole_regions(pool: Pool, maps: ChangeMaps, outlined: bool) -> Iterator[_Batch]:
    """For each tile, the regions that end in it."""
    boxes = list(tiles(maps.grid.shape, TILE))
    links = link_tiles(pool, maps.kind, boxes)
    last_tile = np.zeros(sum(tile.regions.size for tile in links.values()), np.int64)
    for number, box in enumerate(boxes):
        last_tile[links[box].regions] = number
    held = np.zeros(last_tile.size, np.int64)
    waiting: dict[int, list[tuple[_Batch, Int64]]] = {}
    measured = pool.map(functools.partial(_measure, maps, outlined), boxes, "listing regions")
    for number, (pieces, open_pieces) in enumerate(measured):
        regions = np.arange(len(pieces.table)) + last_tile.size
        regions[open_pieces] = links[boxes[number]].regions
        # A region already past the limit will get no outline, so keep no more of it.
        wanted = np.ones(regions.size, np.bool_)
        wanted[open_pieces] = held[regions[open_pieces]] <= MAX_CORNERS
        np.add.at(held, regions[open_pieces], pieces.corner_counts[open_pieces])
        pieces = _Batch(pieces.table, pieces.corners[wanted[pieces.corners["region"]]])
        ends = np.full(regions.size, number)
        ends[open_pieces] = last_tile[regions[open_pieces]]
        for end in {number, *ends.tolist()}:
            waiting.setdefault(end, []).append((_chosen(pieces, ends == end), regions[ends == end]))
        yield _merged(waiting.pop(number))


def _chosen(batch: _Batch, keep: Bool) -> _Batch:
    corners = batch.corners[keep[batch.corners["region"]]]
    corners["region"] = (np.cumsum(keep) - 1)[corners["region"]]
    return _Batch(batch.table[keep], corners)


def _merged(parts: list[tuple[_Batch, Int64]]) -> _Batch:
    """Whole regions, from all their pieces and the region of each."""
    distinct, columns = np.unique(np.concatenate([r for _, r in parts]), return_inverse=True)
    batches = [batch for batch, _ in parts]
    first = 0
    for batch in batches:
        batch.corners["region"] = columns[first + batch.corners["region"]]
        first += len(batch.table)
    table = RegionTable.joined([batch.table for batch in batches]).merged(columns, distinct.size)
    return _Batch(table, np.concatenate([batch.corners for batch in batches]))


def _border(read_kind: ReadKind, box: Box) -> Border:
    return Pieces(box, read_kind(patch_of(box))).border()


def _measure(maps: ChangeMaps, outlined: bool, box: Box) -> tuple[_Batch, Int64]:
    """The pieces of one tile, and the numbers of the open ones."""
    kind = maps.kind(patch_of(box))
    pieces = Pieces(box, kind)
    changed = pieces.own >= 0
    rows, columns = np.nonzero(changed)
    areas = maps.grid.row_areas(box)
    pixels = ChangedPixels(
        rows + box.top,
        columns + box.left,
        kind[box.within(patch_of(box)).index][changed],
        np.full(rows.size, np.nan) if areas is None else areas[rows],
        maps.correlation(box)[changed],
        maps.ratio(box)[changed],
    )
    table = RegionTable.of(pixels, pieces.own[changed].astype(np.int64), pieces.count)
    corners = find_corners(pieces, maps.grid.shape) if outlined else np.empty(0, CORNER)
    return _Batch(table, corners), pieces.open.astype(np.int64)
