"""Write the maps, tables, polygons and notices of a watch."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from changedet.core.notes import Note, announce
from changedet.detection.alerts.record import RECORD, STATUS_NAMES, Records
from changedet.detection.regions.measures import RegionMaps
from changedet.evaluation.confusion import Confusion
from changedet.execution.pool import Pool
from changedet.io.masks.labels import Labels
from changedet.io.publish.folder import Stage
from changedet.io.tables import write_rows
from changedet.report.monitor_wording import notice
from changedet.workflows.monitor.last_run import ALERTS_TABLE, TIMELINE_TABLE
from changedet.workflows.monitor.logbook import AlertLog
from changedet.workflows.monitor.outputs.listing import ALERT_COLUMNS, ALERT_FIELDS, Listing
from changedet.workflows.monitor.outputs.maps import AlertMaps, layouts
from changedet.workflows.monitor.outputs.monthly import MONTH_COLUMNS, write_zone_months
from changedet.workflows.monitor.state import State
from changedet.workflows.options.settings import Settings
from changedet.workflows.outputs.regions import PolygonFields, list_regions
from changedet.workflows.outputs.zones import ZoneMaps, write_zones
from changedet.workflows.run import MapFile, Run

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones

NOTICES = "notices.txt"


@dataclass(frozen=True)
class Written:
    """What the summary and the pictures need of the other outputs.

    Attributes:
        records: The alerts of the pixels that the pictures show.
        counts: The pixels and the area of each status.
        confusion: Against ``--truth``, if that is given.
        notes: Any warnings on the polygons.
    """

    listing: Listing
    records: Records
    counts: Counter[str]
    confusion: Confusion | None
    notes: list[Note]


def output_names(settings: Settings) -> list[str]:
    """The files that a run with these settings writes, besides the summary and the state."""
    names = [f"{name}.tif" for name in layouts(settings.seeks_floods)]
    names += [TIMELINE_TABLE, ALERTS_TABLE, "monthly.csv", NOTICES, "quicklook.png"]
    has_zones = settings.zones is not None
    wanted = {
        f"alerts.{settings.polygon_format}": settings.polygons,
        "zones.csv": has_zones,
        "zones_monthly.csv": has_zones,
        f"zones.{settings.polygon_format}": has_zones and settings.polygons,
        "report.html": settings.report,
    }
    return names + [name for name, asked in wanted.items() if asked]


def write_outputs(
    run: Run,
    state: State,
    listing: Listing,
    zones: "Zones | None",
    truth: Labels | None,
    stage: Stage,
) -> Written:
    """Write the maps, the tables and the polygons into the ``stage``."""
    settings, log = run.settings, AlertLog.of(state)
    maps = AlertMaps(run.grid, log.pixels, listing.entries, log.days, truth)
    tags = {"baseline": settings.baseline, "confirm": settings.confirm, "last_date": log.days[-1]}
    files = {
        name: MapFile(stage.path(f"{name}.tif"), layout)
        for name, layout in layouts(settings.seeks_floods, **tags).items()
    }
    records = np.zeros(log.pixels.picture_points.shape, RECORD)
    counts: Counter[str] = Counter()
    confusion = Confusion()
    for _, tile in run.write_tiles(maps.tile, files, "writing maps"):
        records[tile.place.index] = tile.records
        counts.update(tile.counts)
        confusion += tile.confusion

    _write_table(stage.path(TIMELINE_TABLE), list(listing.timeline[0]), listing.timeline)
    _write_table(stage.path(ALERTS_TABLE), ALERT_COLUMNS, listing.describe())
    _write_table(stage.path("monthly.csv"), MONTH_COLUMNS, listing.months)
    notes = []
    if settings.polygons:
        path = stage.path(f"alerts.{settings.polygon_format}")
        notes = _write_polygons(run.pool, maps, listing, path)
        announce(notes)
    if zones:
        _write_zones(run, maps, zones, stage)
    return Written(listing, records, counts, confusion if truth else None, notes)


def write_notices(stage: Stage, folder: Path, summary: dict[str, Any], listing: Listing) -> None:
    """Write the lines that ``folder`` has, and one more if this run confirmed something.

    Lines are only ever added, and they are published together with the state. So a script that
    keeps those it has sent neither misses one nor sends one twice, whatever becomes of a run.
    """
    published = folder / NOTICES
    lines = published.read_bytes().splitlines() if published.is_file() else []
    if summary["new"]["confirmed_pixels"]:
        new, grown = listing.ids[listing.is_new], listing.ids[listing.has_grown]
        lines.append(notice(summary, new.tolist(), grown.tolist()).encode())
    stage.path(NOTICES).write_bytes(b"".join(line + b"\n" for line in lines))


def _write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    write_rows(path, columns, ([row.get(name) for name in columns] for row in rows))


def _write_polygons(pool: Pool, maps: AlertMaps, listing: Listing, path: Path) -> list[Note]:
    """Returns any warnings on the file."""
    layers = []
    for layer in np.unique(listing.layers).tolist() or [1]:
        kinds, ids = partial(maps.layer, layer, "kind"), partial(maps.layer, layer, "id")
        # A region of a layer lies in one alert, so the mean of its ids is that alert's.
        layers.append(RegionMaps(listing.grid, kinds, means={"alert": ids}))
    rows = {alert["id"]: [alert[name] for name in ALERT_FIELDS] for alert in listing.describe()}
    attributes = PolygonFields(ALERT_FIELDS, lambda region: rows[round(region["alert"])])
    return list_regions(pool, layers, path, attributes)[1]


def _write_zones(run: Run, maps: AlertMaps, zones: "Zones", stage: Stage) -> None:
    """In ``zones.csv``, changed means ever confirmed."""
    settings = run.settings
    statuses = {
        f"{name}_pixels": partial(maps.has_status, status) for status, name in STATUS_NAMES.items()
    }
    zone_maps = ZoneMaps(maps.confirmed_kind, counts=statuses, change_db=maps.magnitude)
    polygons = stage.path(f"zones.{settings.polygon_format}") if settings.polygons else None
    write_zones(run.pool, zones, zone_maps, stage.path("zones.csv"), polygons)
    write_zone_months(run.pool, run.grid, maps.listed, zones, stage.path("zones_monthly.csv"))
