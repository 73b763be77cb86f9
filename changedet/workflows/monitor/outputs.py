"""Write what the user sees of a state: maps, tables, polygons and pictures."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from changedet.core.geometry import Box
from changedet.core.notes import Note, announce
from changedet.detection.alerts.record import RECORD, Records
from changedet.io.publish.folder import Stage
from changedet.io.tables import write_rows
from changedet.report.monitor import AlertPreview, write_monitor_quicklook
from changedet.workflows.monitor.maps import AlertMaps, layouts
from changedet.workflows.monitor.state import State
from changedet.workflows.options.settings import Settings
from changedet.workflows.run import MapFile, Run

if TYPE_CHECKING:
    from changedet.io.vector.zones import Zones


@dataclass
class Written:
    """What the summary and the pictures need of the maps."""

    maps: AlertMaps
    records: Records
    counts: Counter[str] = field(default_factory=Counter)
    regions: dict[str, Any] | None = None
    new_alerts: list[dict[str, Any]] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def output_names(settings: Settings) -> list[str]:
    names = [f"{name}.tif" for name in layouts()] + ["timeline.csv", "quicklook.png"]
    wanted = {
        f"alerts.{settings.polygon_format}": settings.polygons,
        "zones.csv": settings.zones is not None,
        "report.html": settings.report,
    }
    return names + [name for name, asked in wanted.items() if asked]


def write_outputs(
    run: Run, state: State, earlier: State | None, zones: "Zones | None", stage: Stage
) -> Written:
    settings, maps = run.settings, AlertMaps.of(state, earlier)
    written = Written(maps, np.zeros(maps.pixels.picture_points.shape, RECORD))
    tags = {"baseline": settings.baseline, "confirm": settings.confirm, "last_date": maps.days[-1]}
    files = {name: MapFile(stage.path(f"{name}.tif"), own) for name, own in layouts(**tags).items()}
    for _, (counts, place, records) in run.write_tiles(maps.tile, files, "writing maps"):
        written.counts.update(counts)
        written.records[place.index] = records
    rows = list(timeline(state))
    write_rows(stage.path("timeline.csv"), list(rows[0]), [list(row.values()) for row in rows])

    if settings.lists_regions:
        from changedet.workflows.monitor.regions import list_alerts, list_new_alerts

        path = stage.path(f"alerts.{settings.polygon_format}") if settings.polygons else None
        written.regions, written.notes = list_alerts(run.pool, maps, path)
        announce(written.notes)
        if written.counts["new_confirmed_pixels"]:
            written.new_alerts = list_new_alerts(run.pool, maps)
    if zones:
        from changedet.workflows.monitor.regions import write_alert_zones

        write_alert_zones(run.pool, maps, zones, stage.path("zones.csv"))
    return written


def timeline(state: State) -> Iterator[dict[str, Any]]:
    """The rows of ``timeline.csv``."""
    for date in state.dates:
        when = {"date": f"{date.time:%Y-%m-%d}", "time": f"{date.time:%H:%M:%S}"}
        yield when | {"track": date.track, "role": date.role} | date.counts


def draw(stage: Stage, written: Written, state: State, summary: dict[str, Any]) -> None:
    pixels = written.maps.pixels
    decibels = pixels.picture(Box.whole(written.records.shape)).astype(np.float32)
    preview = AlertPreview(pixels.shape, decibels, written.records, [d.time for d in state.dates])
    write_monitor_quicklook(stage.path("quicklook.png"), preview, summary)
    if summary["settings"]["report"]:
        from changedet.report.page import Results, write_monitor_report
        from changedet.workflows.monitor.charts import alert_changes

        changes = alert_changes(state, pixels, summary["regions"]["largest"])
        results = Results(summary, written.maps.grid, changes, None, summary.get("monthly", ()))
        write_monitor_report(stage.path("report.html"), results, preview, list(timeline(state)))
