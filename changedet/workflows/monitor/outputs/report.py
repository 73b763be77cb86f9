"""The quicklook and the report of a watch.

The state keeps no images, so the pictures of an alert come from the files of the dates around its
onset. Where those are on a server or have been deleted, it is shown on the usual level instead.
Its chart comes from the points that the state keeps.
"""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.stack import Stack
from changedet.detection.alerts.entries import Entries, index_of
from changedet.execution.plan import LEAST_CACHE
from changedet.io import paths
from changedet.io.gdal import gdal_runtime
from changedet.io.publish.folder import Stage
from changedet.report.content import Change, CloseUp, Line, ReportContent, TimeSeries
from changedet.report.preview import AlertPreview, step_for
from changedet.report.quicklook import write_monitor_quicklook
from changedet.report.wording import Summary
from changedet.workflows.monitor.files import InputFiles, open_date
from changedet.workflows.monitor.logbook import Logbook
from changedet.workflows.monitor.matching import match_passes
from changedet.workflows.monitor.outputs.write import Written
from changedet.workflows.monitor.pixels import CHART_DATES, AreaPixels
from changedet.workflows.monitor.state import State
from changedet.workflows.outputs.report import Periods, best_close_up, square_around, zone_results

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones

_DATES_IN_PERIOD = 6
"""The most that are averaged for a picture of before or after."""
_USUAL_SPREADS = 2.0
"""The usual range in a chart reaches this many standard deviations to either side."""
_PART = 256
"""An alert that is too large for its pictures is shown around a square of this side."""


def draw_watch(
    stage: Stage,
    state: State,
    inputs: InputFiles,
    written: Written,
    summary: Summary,
    zones: "Zones | None",
) -> None:
    """Write ``quicklook.png``, and with ``--report`` also ``report.html``."""
    pixels, listing = AreaPixels.of(state), written.listing
    times = [date.time for date in state.dates]
    preview = AlertPreview(pixels.shape, pixels.picture(), written.records, times)
    write_monitor_quicklook(stage.path("quicklook.png"), preview, summary)
    if not summary["settings"]["report"]:
        return
    # This imports matplotlib, which takes a second.
    from changedet.report.page.layout import write_monitor_report

    close_ups = _CloseUps(state, inputs, preview)
    changes = []
    with gdal_runtime(LEAST_CACHE):
        for alert in summary["regions"]["largest"]:
            centre = _central_part(listing.entries, alert)
            box = square_around(Box(**alert["box"]), centre, pixels.shape)
            entries = listing.entries.read(box)
            close_up = close_ups.of(alert, box, entries[entries["id"] == alert["id"]])
            changes.append(Change(alert, close_up, _series(state, pixels, alert, close_up)))
    results = ReportContent(
        summary, listing.grid, changes, zone_results(stage, zones), listing.months
    )
    write_monitor_report(stage.path("report.html"), results, preview, listing.timeline)


@dataclass
class _CloseUps:
    """Makes the close-ups of a watch, and opens each date at most once for them."""

    state: State
    files: InputFiles
    preview: AlertPreview
    _opened: dict[int, Stack | None] = field(default_factory=dict)

    def of(self, alert: Summary, box: Box, entries: Entries) -> CloseUp:
        """``entries`` are the alert's own, within ``box``."""
        changed = np.zeros(box.shape, np.bool_)
        changed[index_of(entries, box)] = True
        # A file may have become unreadable since it was taken in, and that must not stop a watch.
        with contextlib.suppress(InputError):
            tracks = [self._periods(alert, track) for track in range(len(self.state.tracks))]
            tracks = [periods for periods in tracks if periods.before and periods.after]
            if close_up := best_close_up(tracks, box, changed):
                return close_up
        return self._from_state(box, changed, entries)

    def _periods(self, alert: Summary, track: int) -> Periods:
        """The last dates of a track before the onset, and the first ones of the change."""
        before, after = [], []
        for number in self.state.dates_of(track):
            day = f"{self.state.dates[number - 1].time:%Y-%m-%d}"
            if day < alert["onset"]:
                before.append(number - 1)
            elif alert["ended"] is None or day < alert["ended"]:
                after.append(number - 1)
        return Periods(
            self._stacks(before[-_DATES_IN_PERIOD:]),
            self._stacks(after[:_DATES_IN_PERIOD]),
            self.state.tracks[track].name,
        )

    def _stacks(self, positions: Sequence[int]) -> list[Stack]:
        """Those of these dates of the state that are still at hand."""
        self._open(at for at in positions if at not in self._opened)
        return [stack for at in positions if (stack := self._opened[at])]

    def _open(self, positions: Iterable[int]) -> None:
        dates = self.state.dates
        wanted = list(positions)
        self._opened |= dict.fromkeys(wanted)
        local = [at for at in wanted if not any(map(paths.is_remote, dates[at].origin.names))]
        passes = match_passes(dates, self.files.open_given(dates[at] for at in local))[0]
        names = [name for at in local if at not in passes for name in dates[at].origin.names]
        passes = match_passes(dates, self.files.open_named(names))[0] | passes
        for at in passes.keys() & local:
            encodings = dates[at].origin.encodings
            self._opened[at] = open_date(passes[at], self.files.reading, self.state, encodings)

    def _from_state(self, box: Box, changed: Bool, entries: Entries) -> CloseUp:
        step = step_for(self.preview.shape)
        rows = np.arange(box.top, box.bottom) // step
        columns = np.arange(box.left, box.right) // step
        usual = self.preview.usual_db[np.ix_(rows, columns)]
        magnitude = np.zeros(box.shape, np.float32)
        magnitude[index_of(entries, box)] = entries["magnitude"]
        return CloseUp(
            box, changed, None, usual, ("", "as the watch has learnt it"), magnitude=magnitude
        )


def _central_part(listed: Logbook, alert: Summary) -> Box:
    """The square nearest to an alert's centre that holds some of it."""
    box = Box(**alert["box"])
    parts = [part.shifted(box.top, box.left) for part in tiles(box.shape, (_PART, _PART))]
    parts.sort(key=lambda part: _distance(part, alert["row"], alert["column"]))
    return next(part for part in parts if alert["id"] in listed.read(part)["id"])


def _series(
    state: State, pixels: AreaPixels, alert: Summary, close_up: CloseUp
) -> TimeSeries | None:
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
    return TimeSeries(f"Alert {alert['id']}", lines, marks)


def _distance(box: Box, row: float, column: float) -> float:
    return float(np.hypot((box.top + box.bottom) / 2 - row, (box.left + box.right) / 2 - column))


def _lines(state: State, pixels: AreaPixels, track: int, place: Box, inside: Bool) -> list[Line]:
    """A line for each band of a track: the mean of the points of ``place`` that are ``inside``."""
    bands = state.tracks[track].bands
    times = [date.time for date in state.track_dates(track)[-CHART_DATES:]]
    points = pixels.whole.chart(track, len(bands), place)[:, -len(times) :][..., inside]
    values, usual, spread = (_mean(points[name]) for name in ("decibels", "usual", "spread"))
    low, high = usual - _USUAL_SPREADS * spread, usual + _USUAL_SPREADS * spread
    return [Line(band, times, values[b], low[b], high[b]) for b, band in enumerate(bands)]


def _mean(points: Any) -> Float32:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(points, -1, np.float32) / np.isfinite(points).sum(-1))


def _prominence(lines: Sequence[Line]) -> float:
    """How far, in all, the values lie outside their usual range."""
    by_line = np.array([[line.values, line.low, line.high] for line in lines])
    values, low, high = by_line.swapaxes(0, 1)
    outside = np.maximum(values - high, low - values)
    return float(np.nansum(np.maximum(outside, 0)))
