"""The quicklook and the report of ``detect``, from its finished maps and from its dates."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.core.stack import Stack
from changedet.detection import classes
from changedet.evaluation.roc import Curve
from changedet.execution.plan import LEAST_CACHE
from changedet.io.gdal import gdal_runtime
from changedet.io.maps import open_map
from changedet.io.publish.folder import Stage
from changedet.report.content import AXIS_LABELS, Change, Line, ReportContent, TimeSeries
from changedet.report.preview import Preview
from changedet.report.quicklook import write_detect_quicklook
from changedet.report.wording import Summary
from changedet.workflows.detect.time_series import dates_by_time, find_region
from changedet.workflows.outputs.report import Periods, best_close_up, square_around, zone_results
from changedet.workflows.outputs.stored_map import StoredMap

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones

_SIMILARITIES = {
    "correlation": "Correlation",
    "coherence": "Coherence",
    "polarimetry": "Polarimetric similarity",
}


def draw_detection(
    stage: Stage,
    stack: Stack,
    preview: Preview,
    summary: Summary,
    curves: Sequence[Curve],
    zones: "Zones | None",
) -> None:
    """Write ``quicklook.png``, and with ``--report`` also ``report.html``.

    Args:
        stage: Holds the finished maps and ``zones.csv``, and takes these files.
        stack: Every date of the run.
        preview: The maps at the size of a picture.
        summary: The content of ``summary.json``.
        curves: The ROC curves, with a truth that has both classes.
        zones: From ``--zones``.
    """
    write_detect_quicklook(stage.path("quicklook.png"), preview, summary)
    if not summary["settings"]["report"]:
        return
    # This imports matplotlib, which takes a second.
    from changedet.report.page.layout import write_detect_report

    with gdal_runtime(LEAST_CACHE):
        changes = []
        for rank, region in enumerate(summary["regions"]["largest"], 1):
            change = _with_close_up(stage, stack, summary, region)
            changes.append(replace(change, series=_chart(summary, rank, region)))
        months = _area_by_month(stage.path("onset.tif"), stack.grid, summary)
    results = ReportContent(summary, stack.grid, changes, zone_results(stage, zones), months)
    write_detect_report(stage.path("report.html"), results, preview, curves)


def _chart(summary: Summary, rank: int, region: Summary) -> TimeSeries | None:
    """One of the summary's ``history.series``."""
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
    return TimeSeries(f"Region {region['id']}", lines, marks, AXIS_LABELS[series["quantity"]])


def _area_by_month(onsets: Path, grid: Grid, summary: Summary) -> list[dict[str, Any]]:
    """From the map of onsets as YYYYMMDD. There is no row unless several months were judged."""
    tracks = (summary.get("history") or {}).get("tracks", [])
    judged = {time[:7] for track in tracks for time in track["after"]}
    if len(judged) < 2 or not onsets.exists():
        return []
    band = open_map(onsets)
    pixels: Counter[int] = Counter()
    areas: Counter[int] = Counter()
    for box in tiles(grid.shape, (512, 2048)):
        months = band.read_stored(box) // 100
        sizes = pixel_areas(grid, box)
        for month in np.unique(months[months > 0]).tolist():
            pixels[month] += int(np.count_nonzero(months == month))
            if sizes is not None:
                areas[month] += sizes[months == month].sum()
    return [
        {"month": f"{month // 100}-{month % 100:02}", "pixels": count, "area_m2": areas.get(month)}
        for month, count in sorted(pixels.items())
    ]


def _with_close_up(stage: Stage, stack: Stack, summary: Summary, region: Summary) -> Change:
    """One of ``detect``'s regions with its pictures, unless ``--only`` left out both masks.

    With ``--event`` the region gains its ``onset``, and its ``magnitude_db`` since then.
    """
    masks = [stage.path(name) for name in ("change.tif", "kind.tif") if stage.path(name).exists()]
    if not masks:
        return Change(region)
    read_mask = open_map(masks[0]).read_stored
    window, inside = find_region(region, read_mask)
    box = square_around(Box(**region["box"]), window, stack.grid.shape)
    own = np.zeros(box.shape, np.bool_)
    own[window.within(box).index] = inside

    region = {**region, **_onset_and_magnitude(stage, box, own)}
    close_up = best_close_up(list(_periods(stack, summary, region.get("onset", ""))), box, own)
    if close_up is None:
        return Change(region)
    changed = np.isin(read_mask(box), list(classes.KIND_NAMES))
    score = stage.path("score.tif")
    similarity = None if stack.is_coherence else _similarity(stage, summary, region, box)
    scores = open_map(score).read(box) if score.exists() else None
    return Change(region, replace(close_up, changed=changed, similarity=similarity, score=scores))


def _periods(stack: Stack, summary: Summary, onset: str) -> Iterator[Periods]:
    singles = [stack.select([date]) for date in range(stack.dates)]
    if not summary.get("history"):
        # Of several maps of coherence the last is judged, but of images the first is the reference.
        split = stack.dates - 1 if stack.is_coherence else 1
        yield Periods(singles[:split], singles[split:])
        return
    for track in summary["history"]["tracks"]:
        dates = dates_by_time(stack, track)
        since_onset = [time for time in track["after"] if time >= onset] or track["after"]
        before = [singles[dates[time]] for time in track["before"]]
        after = [singles[dates[time]] for time in since_onset]
        yield Periods(before, after, track["name"])


def _onset_and_magnitude(stage: Stage, box: Box, own: Bool) -> dict[str, Any]:
    """The commonest onset and the mean change of some pixels, as far as the run mapped them."""
    found: dict[str, Any] = {}
    if stage.path("onset.tif").exists():
        days = open_map(stage.path("onset.tif")).read_stored(box)[own]
        values, counts = np.unique(days[days > 0], return_counts=True)
        if values.size:
            day = str(values[counts.argmax()])
            found["onset"] = f"{day[:4]}-{day[4:6]}-{day[6:]}"
    if stage.path("magnitude.tif").exists():
        decibels = open_map(stage.path("magnitude.tif")).read(box)[own]
        if np.isfinite(decibels).any():
            found["magnitude_db"] = float(np.nanmean(decibels))
    return found


def _similarity(
    stage: Stage, summary: Summary, region: Summary, box: Box
) -> tuple[str, Float32] | None:
    """The map of correlation, or of its like, around a region that it decided."""
    settings, found = summary["settings"], summary["decision"]["decided_by"]
    if region["kind"] != "decorrelated" and settings["threshold"] is None and found["brightness"]:
        return None
    # The summary does not tell which of them found each region, so take the one that found most.
    for name in sorted(_SIMILARITIES, key=lambda name: -found.get(name, 0)):
        if (path := stage.path(f"{name}.tif")).exists():
            title = "Coherence" if settings["estimator"] == "coherence" else _SIMILARITIES[name]
            return title, StoredMap.open(path).read(box)
    return None
