"""The report's pictures of an alert, from the files of the dates around its onset.

The state keeps no images. Files on servers are not fetched again for this, so where the dates are
remote or have been deleted, an alert is shown on the latest backscatter instead.
"""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from changedet.core.arrays import Bool
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.detection.alerts.entries import Entries, pixels_of
from changedet.io import paths
from changedet.report.changes import CloseUp
from changedet.report.monitor import AlertPreview
from changedet.report.preview import step_for
from changedet.workflows.close_ups import Periods, best_close_up
from changedet.workflows.monitor.files import Files
from changedet.workflows.monitor.matching import match_passes
from changedet.workflows.monitor.origin import open_date
from changedet.workflows.monitor.state import State

_DATES_IN_PERIOD = 6

Alert = Mapping[str, Any]


@dataclass
class AlertPictures:
    """Makes the close-ups of a watch, and opens each date at most once for them."""

    state: State
    files: Files
    preview: AlertPreview
    _opened: dict[int, Stack | None] = field(default_factory=dict)

    def close_up(self, alert: Alert, box: Box, entries: Entries) -> CloseUp:
        """``entries`` are the alert's own, within ``box``."""
        changed = np.zeros(box.shape, np.bool_)
        changed[pixels_of(entries, box)] = True
        # A file may have become unreadable since it was taken in, and that must not stop a watch.
        with contextlib.suppress(InputError):
            tracks = [self._periods(alert, track) for track in range(len(self.state.tracks))]
            tracks = [periods for periods in tracks if periods.before and periods.after]
            if close_up := best_close_up(tracks, box, changed):
                return close_up
        return self._from_state(box, changed, entries)

    def _periods(self, alert: Alert, track: int) -> Periods:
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
        latest = self.preview.decibels[np.ix_(rows, columns)]
        magnitude = np.zeros(box.shape, np.float32)
        magnitude[pixels_of(entries, box)] = entries["magnitude"]
        return CloseUp(box, changed, None, latest, ("", "the last date"), magnitude=magnitude)
