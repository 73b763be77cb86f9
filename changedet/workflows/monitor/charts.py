"""The largest alerts for the report, with time series from the points that the state keeps."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box, tiles
from changedet.report.changes import Change, CloseUp
from changedet.report.series import Line, Series
from changedet.workflows.close_ups import square_around
from changedet.workflows.monitor.close_ups import AlertPictures
from changedet.workflows.monitor.logbook import Logbook
from changedet.workflows.monitor.pixels import CHART_DATES, AreaPixels
from changedet.workflows.monitor.state import State

USUAL_SPREADS = 2.0
_PART = 256


def alert_changes(
    pictures: AlertPictures,
    pixels: AreaPixels,
    listed: Logbook,
    alerts: Sequence[Mapping[str, Any]],
) -> list[Change]:
    """The summary's largest alerts, each with its pictures and its chart."""
    changes = []
    for alert in alerts:
        box = square_around(Box(**alert["box"]), _central_part(listed, alert), pixels.shape)
        entries = listed.read(box)
        close_up = pictures.close_up(alert, box, entries[entries["id"] == alert["id"]])
        changes.append(Change(alert, close_up, _series(pictures.state, pixels, alert, close_up)))
    return changes


def _central_part(listed: Logbook, alert: Mapping[str, Any]) -> Box:
    """The square nearest to an alert's centre that holds some of it."""
    box = Box(**alert["box"])
    parts = [part.shifted(box.top, box.left) for part in tiles(box.shape, (_PART, _PART))]
    parts.sort(key=lambda part: _distance(part, alert["row"], alert["column"]))
    return next(part for part in parts if alert["id"] in listed.read(part)["id"])


def _series(
    state: State, pixels: AreaPixels, alert: Mapping[str, Any], close_up: CloseUp
) -> Series | None:
    """On the track that shows an alert best. None if the alert holds no chart point."""
    place, inside = pixels.whole.chart_points.pick(pixels.outwards(close_up.box), close_up.changed)
    if not inside.any():
        return None
    by_track = [_lines(state, pixels, at, place, inside) for at in range(len(state.tracks))]
    lines = max(by_track, key=_prominence)
    marks = {}
    for label, key in (("began", "onset"), ("back to normal", "ended")):
        if alert[key] and (time := datetime.fromisoformat(alert[key])) >= lines[0].times[0]:
            marks[label] = time
    return Series(f"Alert {alert['id']}", lines, marks)


def _distance(box: Box, row: float, column: float) -> float:
    return float(np.hypot((box.top + box.bottom) / 2 - row, (box.left + box.right) / 2 - column))


def _lines(state: State, pixels: AreaPixels, track: int, place: Box, inside: Bool) -> list[Line]:
    bands = state.tracks[track].bands
    times = [state.dates[number - 1].time for number in state.dates_of(track)[-CHART_DATES:]]
    points = pixels.whole.chart(track, len(bands), place)[:, -len(times) :][..., inside]
    values, usual, spread = (_mean(points[name]) for name in ("decibels", "usual", "spread"))
    low, high = usual - USUAL_SPREADS * spread, usual + USUAL_SPREADS * spread
    return [Line(band, times, values[b], low[b], high[b]) for b, band in enumerate(bands)]


def _mean(points: Any) -> Float32:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(points, -1, np.float32) / np.isfinite(points).sum(-1))


def _prominence(lines: Sequence[Line]) -> float:
    """How far, in all, the values lie outside their usual range."""
    values, low, high = np.array([[ln.values, ln.low, ln.high] for ln in lines]).swapaxes(0, 1)
    return float(np.nansum(np.maximum(np.maximum(values - high, low - values), 0)))
