"""The confirmed area of a watch by its month of onset, for the scene and for each zone.

Ground whose alert ended and that was confirmed again, as by a second flood, counts in the month
of each alert. The ``first_`` columns count it only once, so they add up to all that was ever
confirmed.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from changedet.core.arrays import Float64, Int64
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.detection.alerts.entries import Entries, index_of, is_first
from changedet.execution.pool import Pool
from changedet.io.tables import write_rows
from changedet.workflows.monitor.logbook import Logbook
from changedet.workflows.monitor.outputs.listing import areas_of
from changedet.workflows.outputs.zones import joined_header

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones
    from changedet.io.vector.shapes import Shapes

MONTH_COLUMNS = (
    *("month", "area_m2", "area_ha", "pixels"),
    *("first_area_m2", "first_area_ha", "first_pixels"),
)

_SLIVER = 1e-3
"""A zone that follows the edges of pixels overlaps their neighbours by this, through rounding."""
_ZONE_STEP = 1_000_000

Months = dict[int, Float64]
"""Pixels, square metres, and those two for first alerts alone, by the month as YYYYMM.

A key may have the number of a zone in front, as ``zone * _ZONE_STEP + month``.
"""


def months_of_block(grid: Grid, block: Box, listed: Entries) -> Months:
    """The totals of the listed entries of one block."""
    entries, figures = _confirmed(grid, block, listed)
    return _totals(entries["onset"] // 100, figures)


def month_rows(blocks: Iterable[Months]) -> list[dict[str, Any]]:
    """The rows of ``monthly.csv``, from the totals of all blocks."""
    return [_row(month, totals, whole=True) for month, totals in _added(blocks)]


def write_zone_months(pool: Pool, grid: Grid, listed: Logbook, zones: "Zones", path: Path) -> None:
    """Write ``zones_monthly.csv``. A pixel counts by the part of it that is inside the zone."""
    task = partial(_zone_months_of_block, grid, listed, zones.shapes)
    rows = []
    for key, totals in _added(pool.map(task, listed.blocks, "zones by month")):
        zone, month = divmod(key, _ZONE_STEP)
        if totals[0] > _SLIVER:
            rows.append([*zones.rows[zone], *_row(month, totals, whole=False).values()])
    write_rows(path, joined_header(zones, MONTH_COLUMNS), rows)


def _zone_months_of_block(grid: Grid, listed: Logbook, shapes: "Shapes", block: Box) -> Months:
    entries, figures = _confirmed(grid, block, listed.read(block))
    if not entries.size:
        return {}
    pixels = np.ravel_multi_index(index_of(entries, block), block.shape)
    parts = []
    for coverage in shapes.coverage(block):
        # The entries are sorted by pixel, and a pixel has one for each time it was confirmed.
        starts = np.searchsorted(pixels, coverage.pixel, "left")
        counts = np.searchsorted(pixels, coverage.pixel, "right") - starts
        for earlier in range(counts.max(initial=0)):
            covered = counts > earlier
            at = starts[covered] + earlier
            keys = coverage.zone[covered] * _ZONE_STEP + entries["onset"][at] // 100
            parts.append(_totals(keys, figures[:, at] * coverage.share[covered]))
    return dict(_added(parts))


def _confirmed(grid: Grid, block: Box, listed: Entries) -> tuple[Entries, Float64]:
    """The entries that make up the confirmed alerts' area, and their ``(4, entries)`` figures."""
    entries = listed.compress((listed["layer"] > 0) & (listed["confirmed"] > 0))
    areas, first = areas_of(entries, grid, block), is_first(entries)
    return entries, np.array([np.ones(entries.size), areas, first, areas * first])


def _totals(keys: Int64, figures: Float64) -> Months:
    distinct, group = np.unique(keys, return_inverse=True)
    sums = np.array([np.bincount(group, values) for values in figures])
    return dict(zip(distinct.tolist(), sums.T, strict=True))


def _added(parts: Iterable[Months]) -> Iterator[tuple[int, Float64]]:
    """The sum for each key, in their order."""
    sums: Months = {}
    for part in parts:
        for key, totals in part.items():
            sums[key] = sums.get(key, 0) + totals
    return ((key, sums[key]) for key in sorted(sums))


def _row(month: int, totals: Float64, whole: bool) -> dict[str, Any]:
    """``whole`` tells that the pixels are counted, and not weighted."""
    cells: list[Any] = [f"{month // 100}-{month % 100:02}"]
    for pixels, area in totals.reshape(2, 2).tolist():
        cells += [None, None] if math.isnan(area) else [round(area, 2), round(area / 1e4, 6)]
        cells.append(int(pixels) if whole else round(pixels, 2))
    return dict(zip(MONTH_COLUMNS, cells, strict=True))
