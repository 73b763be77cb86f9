"""The time series of the largest alerts, from the points that the state keeps for them."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box, tiles
from changedet.detection.alerts.record import STATUS_NAMES, status_of
from changedet.report.changes import Change
from changedet.report.series import Line, Series
from changedet.workflows.monitor.pixels import CHART_DATES, Pixels
from changedet.workflows.monitor.state import State

USUAL_SPREADS = 2.0
_WINDOW = 24
"""Chart points along a side of the part of an alert that is charted."""


def alert_changes(
    state: State, pixels: Pixels, alerts: Sequence[Mapping[str, Any]]
) -> list[Change]:
    """The summary's largest alerts, each with its chart."""
    changes = []
    for rank, alert in enumerate(alerts, 1):
        alert = {"id": rank, **alert}
        changes.append(Change(alert, None, _series(state, pixels, alert)))
    return changes


def _series(state: State, pixels: Pixels, alert: Mapping[str, Any]) -> Series | None:
    """On the track that shows an alert best. None if the alert holds no chart point."""
    place, inside = _points_in(pixels, alert)
    if not inside.any():
        return None
    by_track = [_lines(state, pixels, at, place, inside) for at in range(len(state.tracks))]
    lines = max(by_track, key=_prominence)
    marks = {}
    for label, key in (("began", "onset"), ("back to normal", "ended")):
        if alert[key] and (time := datetime.fromisoformat(alert[key])) >= lines[0].times[0]:
            marks[label] = time
    return Series(f"Alert {alert['id']}", lines, marks)


def _points_in(pixels: Pixels, alert: Mapping[str, Any]) -> tuple[Box, Bool]:
    """A window of chart points in the alert's box, and those of them that have its status."""
    points, box = pixels.chart_points, Box(**alert["box"])
    status = next(value for value, name in STATUS_NAMES.items() if name == alert["status"])
    parts = [t.shifted(box.top, box.left) for t in tiles(box.shape, (_WINDOW * points.step,) * 2)]
    parts.sort(key=lambda part: _distance(part, alert["row"], alert["column"]))
    for part in parts:
        place, statuses = points.pick(part, status_of(pixels.records(part)))
        if (statuses == status).any():
            break
    return place, statuses == status


def _distance(box: Box, row: float, column: float) -> float:
    return float(np.hypot((box.top + box.bottom) / 2 - row, (box.left + box.right) / 2 - column))


def _lines(state: State, pixels: Pixels, track: int, place: Box, inside: Bool) -> list[Line]:
    bands = state.tracks[track].bands
    times = [state.dates[number - 1].time for number in state.dates_of(track)[-CHART_DATES:]]
    points = pixels.chart(track, len(bands), place)[:, -len(times) :][..., inside]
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
