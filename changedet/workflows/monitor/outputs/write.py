"""Write what the user sees of a state: maps, tables, polygons and pictures."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.notes import Note, announce
from changedet.detection.alerts.entries import pixels_of
from changedet.detection.alerts.record import RECORD, Records
from changedet.detection.regions.measures import Region
from changedet.evaluation.confusion import Confusion
from changedet.execution.plan import LEAST_CACHE
from changedet.execution.pool import Pool
from changedet.io.gdal import gdal_runtime
from changedet.io.masks.labels import Labels
from changedet.io.publish.folder import Stage
from changedet.io.tables import write_rows
from changedet.report.monitor_wording import notice
from changedet.report.preview import AlertPreview
from changedet.report.quicklook import write_monitor_quicklook
from changedet.workflows.monitor.files import Files
from changedet.workflows.monitor.last_run import TIMELINE
from changedet.workflows.monitor.logbook import AlertLog, Logbook
from changedet.workflows.monitor.outputs.listing import ALERT_COLUMNS, MONTH_COLUMNS, Alert, Listing
from changedet.workflows.monitor.outputs.maps import AlertMaps, layouts
from changedet.workflows.monitor.outputs.published import ALERTS_TABLE
from changedet.workflows.monitor.state import State
from changedet.workflows.options.settings import Settings
from changedet.workflows.outputs.regions import (
    LEADERS,
    PolygonFile,
    RegionMaps,
    list_regions,
    placed,
)
from changedet.workflows.run import MapFile, Run

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones


@dataclass
class Written:
    """What the summary and the pictures need of the outputs."""

    listing: Listing
    maps: AlertMaps
    records: Records
    counts: Counter[str] = field(default_factory=Counter)
    confusion: Confusion | None = None
    regions: dict[str, Any] | None = None
    new_alerts: list[Alert] = field(default_factory=list)
    grown_alerts: list[Alert] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def output_names(settings: Settings) -> list[str]:
    names = [f"{name}.tif" for name in layouts(settings.seeks_floods)]
    names += [TIMELINE, ALERTS_TABLE, "monthly.csv", NOTICES, "quicklook.png"]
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
    """All but the pictures, which need the summary."""
    settings, log = run.settings, AlertLog.of(state)
    maps = AlertMaps(run.grid, log.pixels, listing.entries, log.days, truth)
    written = Written(listing, maps, np.zeros(maps.pixels.picture_points.shape, RECORD))
    tags = {"baseline": settings.baseline, "confirm": settings.confirm, "last_date": log.days[-1]}
    wanted = layouts(settings.seeks_floods, **tags)
    files = {name: MapFile(stage.path(f"{name}.tif"), own) for name, own in wanted.items()}
    confusion = Confusion()
    for _, tile in run.write_tiles(maps.tile, files, "writing maps"):
        written.counts.update(tile.counts)
        written.records[tile.place.index] = tile.records
        confusion += tile.confusion
    written.confusion = confusion if truth else None

    dates = list(timeline(state))
    _write_table(stage.path(TIMELINE), list(dates[0]), dates)
    _write_table(stage.path(ALERTS_TABLE), ALERT_COLUMNS, listing.describe())
    _write_table(stage.path("monthly.csv"), MONTH_COLUMNS, listing.months())

    if settings.lists_regions:
        written.regions = {"count": listing.ids.size, "largest": largest_alerts(run.grid, listing)}
        written.new_alerts = largest_alerts(run.grid, listing, listing.is_new)
        written.grown_alerts = largest_alerts(run.grid, listing, listing.has_grown)
        if settings.polygons:
            path = stage.path(f"alerts.{settings.polygon_format}")
            written.notes = write_polygons(run.pool, run.grid, listing, path)
            announce(written.notes)
    if zones:
        from changedet.workflows.monitor.outputs.zones import write_alert_zones

        write_alert_zones(run, maps, zones, stage)
    return written


def timeline(state: State) -> Iterator[dict[str, Any]]:
    """The rows of ``timeline.csv``."""
    for date in state.dates:
        row = {"date": f"{date.time:%Y-%m-%d}", "time": f"{date.time:%H:%M:%S}"}
        bands = "+".join(date.origin.checksums)
        yield {**row, "track": date.track, "role": date.role, **date.counts, "bands": bands}


def _write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    write_rows(path, columns, ([row.get(name) for name in columns] for row in rows))


def draw(
    stage: Stage,
    written: Written,
    state: State,
    summary: dict[str, Any],
    zones: "Zones | None",
    files: Files,
) -> None:
    pixels = written.maps.pixels
    decibels = pixels.picture()
    preview = AlertPreview(pixels.shape, decibels, written.records, [d.time for d in state.dates])
    write_monitor_quicklook(stage.path("quicklook.png"), preview, summary)
    if summary["settings"]["report"]:
        from changedet.report.content import Results
        from changedet.report.page.layout import write_monitor_report
        from changedet.workflows.monitor.outputs.report import AlertPictures, alert_changes
        from changedet.workflows.outputs.report import zone_results

        pictures = AlertPictures(state, files, preview)
        listed, alerts = written.listing.entries, summary["regions"]["largest"]
        with gdal_runtime(LEAST_CACHE):
            changes = alert_changes(pictures, pixels, listed, alerts)
        results = Results(
            summary, written.maps.grid, changes, zone_results(stage, zones), summary["monthly"]
        )
        write_monitor_report(stage.path("report.html"), results, preview, list(timeline(state)))


_FIELDS = {
    **{"id": int, "status": str, "onset": str, "confirmed": str, "ended": str, "kind": str},
    **{"magnitude_db": float, "area_m2": float, "pixels": int, "merged_ids": str},
}
_IN_SUMMARY = (*_FIELDS, "new_pixels", "new_area_m2", "row", "column", "box")


def largest_alerts(grid: Grid, listing: Listing, among: Bool | None = None) -> list[Alert]:
    """The largest of all alerts, or of those that ``among`` marks, with their places."""
    sizes = listing.table.pixels if among is None else listing.table.pixels * among
    chosen = np.zeros(sizes.size, np.bool_)
    chosen[np.argsort(-sizes, kind="stable")[:LEADERS]] = True
    alerts = sorted(listing.describe(chosen & (sizes > 0)), key=lambda alert: -alert["pixels"])
    return [placed({name: alert[name] for name in _IN_SUMMARY}, grid) for alert in alerts]


def write_polygons(pool: Pool, grid: Grid, listing: Listing, path: Path) -> list[Note]:
    """Returns any warnings on the file."""
    layers = []
    for number in np.unique(listing.layers).tolist() or [1]:
        layer = _Layer(listing.entries, number)
        layers.append(RegionMaps(grid, layer.kinds, modes={"alert": layer.ids}))
    values = {alert["id"]: [alert[name] for name in _FIELDS] for alert in listing.describe()}

    def as_alert(region: Region) -> Region:
        return dict(zip(_FIELDS, values[region["alert"]], strict=True))

    return list_regions(pool, layers, PolygonFile(path, _FIELDS), as_alert)[1]


@dataclass(frozen=True, eq=False)
class _Layer:
    """Maps of some alerts, none of which touches another."""

    entries: Logbook
    number: int

    def kinds(self, box: Box) -> NDArray[Any]:
        return self._map("kind", box)

    def ids(self, box: Box) -> NDArray[Any]:
        return self._map("id", box)

    def _map(self, name: str, box: Box) -> NDArray[Any]:
        entries = self.entries.read(box)
        entries = entries[entries["layer"] == self.number]
        values = np.zeros(box.shape, entries.dtype[name])
        values[pixels_of(entries, box)] = entries[name]
        return values


NOTICES = "notices.txt"


def write_notices(stage: Stage, folder: Path, summary: dict[str, Any], listing: Listing) -> None:
    """The lines that ``folder`` has, and this run's."""
    published = folder / NOTICES
    lines = published.read_bytes().splitlines() if published.is_file() else []
    if summary["new"]["confirmed_pixels"]:
        new, grown = (listing.ids[which].tolist() for which in (listing.is_new, listing.has_grown))
        lines.append(notice(summary, new, grown).encode())
    stage.path(NOTICES).write_bytes(b"".join(line + b"\n" for line in lines))
