"""Alerts as regions of touching pixels with one status, and their totals in zones."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from changedet.core.arrays import Bool, UInt8
from changedet.core.geometry import Box
from changedet.core.notes import Note
from changedet.detection import classes
from changedet.detection.alerts.record import OVER, STATUS_NAMES, kind_of, latest, status_of
from changedet.detection.regions.measures import Region
from changedet.execution.pool import Pool
from changedet.workflows.monitor.maps import AlertMaps
from changedet.workflows.regions import PolygonFile, RegionMaps, list_regions

if TYPE_CHECKING:
    from changedet.io.vector.zones import Zones

_KINDS = {kind: classes.KIND_NAMES[kind] for kind in (classes.BRIGHTER, classes.DARKER)}
_FIELDS = {"status": str, "onset": str, "confirmed": str, "ended": str, "kind": str}
_FIGURES = {"magnitude_db": float, "area_m2": float, "pixels": int}
_DATES = ("onset", "confirmed", "ended")


def list_alerts(
    pool: Pool, maps: AlertMaps, path: Path | None
) -> tuple[dict[str, Any], list[Note]]:
    """The ``count`` of alerts and the ``largest``, and warnings on the polygons at ``path``."""
    layers = [_layer(maps, partial(_has_status, maps, status)) for status in STATUS_NAMES]
    file = PolygonFile(path, _FIELDS | _FIGURES) if path else None
    return list_regions(pool, layers, file, _in_words)


def list_new_alerts(pool: Pool, maps: AlertMaps) -> list[Region]:
    """The largest regions that this run confirmed."""
    listing = list_regions(pool, [_layer(maps, maps.newly_confirmed)], None, _in_words)[0]
    return list(listing["largest"])


def write_alert_zones(pool: Pool, maps: AlertMaps, zones: "Zones", path: Path) -> None:
    """Changed means confirmed, whether it is over or not."""
    from changedet.workflows.zones import write_zones

    counts = {f"{n}_pixels": partial(_has_status, maps, value) for value, n in STATUS_NAMES.items()}
    write_zones(pool, zones, path, partial(_confirmed_kind, maps), _KINDS, counts)


def _layer(maps: AlertMaps, chosen: Callable[[Box], Bool]) -> RegionMaps:
    modes = {name: partial(maps.day, name) for name in _DATES} | {"status": maps.status}
    means = {"magnitude_db": maps.magnitude}
    return RegionMaps(maps.grid, partial(_latest_kind, maps, chosen), _KINDS, means, modes)


def _has_status(maps: AlertMaps, status: int, box: Box) -> Bool:
    return np.asarray(status_of(maps.records(box)) == status)


def _latest_kind(maps: AlertMaps, chosen: Callable[[Box], Bool], box: Box) -> UInt8:
    return kind_of(latest(maps.records(box), "magnitude")) * chosen(box)


def _confirmed_kind(maps: AlertMaps, box: Box) -> UInt8:
    records = maps.records(box)
    return np.where(records["seen"], kind_of(records["confirmed"]["magnitude"]), classes.NODATA)


def _in_words(region: Region) -> Region:
    days = {name: str(region[name]) for name in _DATES}
    dates = {n: f"{day[:4]}-{day[4:6]}-{day[6:]}" if day[1:] else None for n, day in days.items()}
    if region["status"] != OVER:  # A few of its pixels may have ended.
        dates["ended"] = None
    return region | dates | {"status": STATUS_NAMES[region["status"]]}
