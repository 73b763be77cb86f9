"""``--zones`` of a watch: what stands in each zone, and its confirmed area by month."""

from collections import Counter
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from changedet.core.arrays import Bool, UInt8
from changedet.core.geometry import Box
from changedet.detection import classes
from changedet.detection.alerts.entries import is_first, pixels_of
from changedet.detection.alerts.record import STATUS_NAMES, status_of
from changedet.io.publish.folder import Stage
from changedet.io.tables import write_rows
from changedet.workflows.monitor.outputs.listing import (
    MONTH_COLUMNS,
    areas_of,
    confirmed_ground,
    month_row,
)
from changedet.workflows.monitor.outputs.maps import AlertMaps
from changedet.workflows.outputs.zones import joined_header, write_zones
from changedet.workflows.run import Run

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones
    from changedet.io.vector.shapes import Shapes

_SLIVER = 1e-3
"""A zone that follows the edges of pixels overlaps their neighbours by this, through rounding."""


def write_alert_zones(run: Run, maps: AlertMaps, zones: "Zones", stage: Stage) -> None:
    """In ``zones.csv``, changed means ever confirmed."""
    settings = run.settings
    write_zones(
        run.pool,
        zones,
        stage.path("zones.csv"),
        partial(_confirmed_kind, maps),
        classes.KIND_NAMES,
        {f"{name}_pixels": partial(_has_status, maps, n) for n, name in STATUS_NAMES.items()},
        change_db=maps.magnitude,
        polygons=stage.path(f"zones.{settings.polygon_format}") if settings.polygons else None,
    )
    pixels: Counter[tuple[int, int]] = Counter()
    areas: Counter[tuple[int, int]] = Counter()
    task = partial(_by_month, maps, zones.shapes)
    for own_pixels, own_areas in run.pool.map(task, maps.listed.blocks, "zones by month"):
        pixels.update(own_pixels)
        areas.update(own_areas)
    rows = []
    for (zone, month), count in sorted(pixels.items()):
        if count > _SLIVER:
            figures = month_row(month, round(count, 2), areas[zone, month])
            rows.append([*zones.rows[zone], *figures.values()])
    write_rows(stage.path("zones_monthly.csv"), joined_header(zones, MONTH_COLUMNS), rows)


def _by_month(
    maps: AlertMaps, shapes: "Shapes", block: Box
) -> tuple[Counter[tuple[int, int]], Counter[tuple[int, int]]]:
    """Pixels and areas by zone and month, weighted by the part of each pixel inside the zone."""
    pixels: Counter[tuple[int, int]] = Counter()
    areas: Counter[tuple[int, int]] = Counter()
    entries = confirmed_ground(maps.listed.read(block))
    coverages = list(shapes.coverage(block)) if entries.size else []
    while entries.size:  # A round for each time that the same ground was confirmed.
        chosen = is_first(entries)
        own, entries = entries[chosen], entries[~chosen]
        month, area = np.zeros(block.shape, np.int64), np.zeros(block.shape)
        month[pixels_of(own, block)] = own["onset"] // 100
        area[pixels_of(own, block)] = areas_of(own, maps.grid, block)
        for coverage in coverages:
            hit = month.ravel()[coverage.pixel] > 0
            pixel, share = coverage.pixel[hit], coverage.share[hit]
            pairs = np.stack([coverage.zone[hit], month.ravel()[pixel]])
            distinct, pair = np.unique(pairs, axis=1, return_inverse=True)
            keys = list(zip(*distinct.tolist(), strict=True))
            for totals, values in ((pixels, share), (areas, share * area.ravel()[pixel])):
                sums = np.bincount(pair.ravel(), values).tolist()
                totals.update(dict(zip(keys, sums, strict=True)))
    return pixels, areas


def _has_status(maps: AlertMaps, status: int, box: Box) -> Bool:
    return np.asarray(status_of(maps.records(box)) == status)


def _confirmed_kind(maps: AlertMaps, box: Box) -> UInt8:
    records = maps.records(box)
    return np.where(records["seen"], records["confirmed"]["kind"], classes.NODATA)
