"""``--zones``: how much changed in each feature of a vector file."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from changedet.core.arrays import Bool, Float64, Int32
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.core.notes import announce
from changedet.detection import classes
from changedet.detection.regions.pieces import ReadClasses
from changedet.execution.pool import Pool
from changedet.io.tables import write_rows
from changedet.io.vector.scanlines import Edges

if TYPE_CHECKING:
    from changedet.io.vector.zones import Zones

TILE = (512, 1024)

Counts = Mapping[str, Callable[[Box], Bool]]


def open_zones(source: Any, grid: Grid) -> "Zones":
    """Open the file before the work starts, and say what is doubtful about it."""
    from changedet.io.vector.zones import read_zones

    zones = read_zones(source, grid)
    announce(zones.notes)
    return zones


def write_zones(
    pool: Pool,
    zones: "Zones",
    path: Path,
    read: ReadClasses,
    class_names: Mapping[int, str] = classes.KIND_NAMES,
    counts: Counts | None = None,
) -> None:
    """Write a row for each zone. Each of ``counts`` adds a column of the pixels that it marks."""
    counts = counts or {}
    counted = [f"{name}_pixels" for name in class_names.values()] + list(counts)
    totals = np.zeros((len(zones.rows), 3 + len(counted)))
    boxes = [
        box for box in tiles(zones.grid.shape, TILE) if not box.overlap(zones.edges.extent).is_empty
    ]
    task = functools.partial(_tally, zones.edges, zones.grid, read, tuple(class_names), counts)
    for numbers, sums in pool.map(task, boxes, "adding up zones"):
        np.add.at(totals, numbers, sums)
    has_area = pixel_areas(zones.grid, Box(0, 0, 1, 1)) is not None
    rows = []
    for attributes, (valid, changed, area, *rest) in zip(zones.rows, totals.tolist(), strict=True):
        share = changed / valid if valid else None
        figures = [int(valid), int(changed), share, round(area, 4) if has_area else None]
        rows.append([*attributes, *figures, *map(int, rest)])
    ours = ["valid_pixels", "changed_pixels", "changed_share", "changed_area_m2", *counted]
    theirs = [_unlike(name, ours, zones.header) for name in zones.header]
    write_rows(path, theirs + ours, rows)


def _tally(
    edges: Edges, grid: Grid, read: ReadClasses, codes: tuple[int, ...], counts: Counts, box: Box
) -> tuple[Int32, Float64]:
    """Zones and (zones, totals): valid and changed pixels, changed area, classes and counts."""
    kind = read(box)
    valid = kind != classes.NODATA
    changed = valid & (kind != classes.UNCHANGED)
    areas = pixel_areas(grid, box)
    planes = [valid, changed, changed * (0 if areas is None else areas)]
    planes += [kind == code for code in codes] + [marks(box) for marks in counts.values()]
    numbers, sums = [np.empty(0, np.int32)], [np.empty((0, len(planes)))]
    running = np.zeros((box.shape[0], box.shape[1] + 1))
    for runs in edges.runs(box):
        zones, zone_of_run = np.unique(runs.feature, return_inverse=True)
        numbers.append(zones)
        sums.append(np.empty((zones.size, len(planes))))
        rows = slice(runs.row.min(), runs.row.max() + 1)
        for plane, totals in zip(planes, sums[-1].T, strict=True):
            np.cumsum(plane[rows], axis=1, out=running[rows, 1:])
            in_runs = running[runs.row, runs.stop] - running[runs.row, runs.start]
            totals[:] = np.bincount(zone_of_run, in_runs)
    return np.concatenate(numbers), np.concatenate(sums)


def _unlike(name: str, ours: list[str], theirs: list[str]) -> str:
    """An attribute that has the name of one of our columns gives way."""
    if name in ours:
        while name in ours or name in theirs:
            name = f"zone_{name}"
    return name
