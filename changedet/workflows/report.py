"""Gather what the report shows from a run's finished maps and from its dates."""

import csv
import heapq
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.core.stack import Stack
from changedet.evaluation.curve import Curve
from changedet.execution.plan import LEAST_CACHE
from changedet.io.gdal import gdal_runtime
from changedet.io.maps import open_map
from changedet.io.publish.folder import Stage
from changedet.report.preview import Preview
from changedet.report.quicklook import write_quicklook
from changedet.report.zones import Zone, ZoneResults

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones
    from changedet.report.series import Series

Summary = Mapping[str, Any]
ReadMap = Callable[[Box], NDArray[Any]]

_LISTED_ZONES = 25
_OUTLINED_ZONES = 2000
"""More would hide the map, so then only the listed ones are outlined."""

_SMALL_ZONE = 50
"""In pixels. Change in such zones, as in buildings, seldom enters the mask, so the score ranks."""

_ZONE_FIGURES = (
    *("changed_pixels", "changed_area_m2", "changed_share"),
    *("covered_share", "mean_score", "mean_change_db"),
)


def draw_detection(
    stage: Stage,
    stack: Stack,
    preview: Preview,
    summary: Summary,
    curves: Sequence[Curve],
    zones: "Zones | None",
) -> None:
    """Write ``quicklook.png``, and with ``--report`` also ``report.html``.

    The maps and ``zones.csv`` must be complete in the ``stage``. ``stack`` has every date.
    """
    write_quicklook(stage.path("quicklook.png"), preview, summary)
    if not summary["settings"]["report"]:
        return
    # These import matplotlib, which takes a second.
    from changedet.report.page import Results, write_detect_report
    from changedet.workflows.close_ups import region_change

    with gdal_runtime(LEAST_CACHE):
        changes = []
        for rank, region in enumerate(summary["regions"]["largest"], 1):
            change = region_change(stage, stack, summary, region)
            changes.append(replace(change, series=_chart(summary, rank, region)))
        months = _area_by_month(stage.path("onset.tif"), stack.grid, summary)
    results = Results(summary, stack.grid, changes, zone_results(stage, zones), months)
    write_detect_report(stage.path("report.html"), results, preview, curves)


def zone_results(stage: Stage, zones: "Zones | None") -> ZoneResults | None:
    """The zones with the most change, from the ``zones.csv`` in the stage."""
    if zones is None:
        return None
    # The vector libraries take a while to import.
    import shapely

    from changedet.workflows.places import names_of

    sizes = zones.sizes[zones.sizes > 0]
    by_score = bool(sizes.size and np.median(sizes) < _SMALL_ZONE)

    def figures_of(row: Mapping[str, str]) -> dict[str, float | None]:
        return {name: float(row[name]) if row.get(name) else None for name in _ZONE_FIGURES}

    def rank_of(numbered: tuple[int, dict[str, float | None]]) -> tuple[float, ...]:
        figures = numbered[1]
        is_imaged = figures["changed_share"] is not None
        changed = figures["changed_area_m2"] or figures["changed_pixels"] or 0
        score = figures["mean_score"] or 0
        return (is_imaged, score, changed) if by_score else (is_imaged, changed, score)

    with stage.path("zones.csv").open(encoding="utf-8", newline="") as file:
        rows = map(figures_of, csv.DictReader(file))
        best = heapq.nlargest(_LISTED_ZONES, enumerate(rows), key=rank_of)
    names, shapes = names_of(zones.header, zones.rows), zones.shapes
    listed = [Zone(names[at], shapely.from_wkb(shapes.wkb[at]), figures) for at, figures in best]
    outlined = shapes.near(Box.whole(shapes.shape))
    is_crowded = outlined.size > _OUTLINED_ZONES
    if is_crowded:
        outlined = np.array([at for at, _ in best])
    return ZoneResults(len(shapes), listed, shapely.from_wkb(shapes.wkb[outlined]), is_crowded)


def _chart(summary: Summary, rank: int, region: Summary) -> "Series | None":
    """One of the summary's ``history.series``."""
    from changedet.report.series import AXIS_LABELS, Line, Series

    history = summary.get("history") or {}
    series = next((each for each in history.get("series", ()) if each["region"] == rank), None)
    if series is None or not series["lines"]:
        return None
    lines = []
    for line in series["lines"]:
        band = line["band"] if len(summary["scene"]["bands"]) > 1 else None
        track = line["track"] if len(history["tracks"]) > 1 else None
        label = ", ".join(filter(None, [band, track])) or "mean"
        times = [datetime.fromisoformat(time) for time in line["times"]]
        lines.append(Line(label, times, line["values"], line["low"], line["high"]))
    marks = {"event": datetime.fromisoformat(history["event"])}
    return Series(f"Region {region['id']}", lines, marks, AXIS_LABELS[series["quantity"]])


def _area_by_month(onsets: Path, grid: Grid, summary: Summary) -> list[dict[str, Any]]:
    """From the map of onsets as YYYYMMDD. There is no row unless several months were judged."""
    tracks = (summary.get("history") or {}).get("tracks", [])
    judged = {time[:7] for track in tracks for time in track["after"]}
    if len(judged) < 2 or not onsets.exists():
        return []
    band = open_map(onsets).band
    pixels: Counter[int] = Counter()
    areas: Counter[int] = Counter()
    for box in tiles(grid.shape, (512, 2048)):
        months = band.read(box) // 100
        sizes = pixel_areas(grid, box)
        for month in np.unique(months[months > 0]).tolist():
            pixels[month] += int(np.count_nonzero(months == month))
            if sizes is not None:
                areas[month] += sizes[months == month].sum()
    return [
        {"month": f"{month // 100}-{month % 100:02}", "pixels": count, "area_m2": areas.get(month)}
        for month, count in sorted(pixels.items())
    ]
