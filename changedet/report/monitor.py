"""The pictures of ``monitor``: the latest date, the alerts by status, and by onset."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from changedet.core.arrays import FilePath, Float32, UInt8
from changedet.core.geometry import Shape
from changedet.detection import classes
from changedet.detection.alerts import record
from changedet.detection.alerts.record import STATUS_NAMES, Records, latest, status_of
from changedet.report.monitor_wording import headline, series_line
from changedet.report.pictures import ColourScale, Picture, class_picture, grey_scale
from changedet.report.scale_bar import pixel_width
from changedet.report.sheet import write_sheet
from changedet.report.wording import Summary

_COLOURS = {record.PROVISIONAL: "#f0c419", record.CONFIRMED: "#d55e00", record.OVER: "#56b4e9"}
_LABELS = STATUS_NAMES | {record.OVER: "back to normal"}
STATUS_KEY = {status: (name, _COLOURS[status]) for status, name in _LABELS.items()}


@dataclass(frozen=True, eq=False)
class AlertPreview:
    """Reduced ``(rows, cols)`` maps of a scene of ``shape``, and the time of each date."""

    shape: Shape
    decibels: Float32
    records: Records
    times: Sequence[datetime]

    @property
    def onset_scale(self) -> ColourScale:
        """In days, from the first onset to the last."""
        onsets = latest(self.records, "onset")
        used = onsets[onsets > 0] if onsets.any() else np.array([1, len(self.times)])
        first, last = self.times[int(used.min()) - 1], self.times[int(used.max()) - 1]
        ticks = [f"{first:%Y-%m-%d}", "", f"{last:%Y-%m-%d}" if last.date() > first.date() else ""]
        low = first.toordinal()
        return ColourScale("viridis", low, max(last.toordinal(), low + 1), ticks=ticks)

    @property
    def onset_colours(self) -> UInt8:
        """RGBA ``(dates, 4)``."""
        return self.onset_scale.paint(np.array([t.toordinal() for t in self.times], np.float32))


def write_monitor_quicklook(path: FilePath, preview: AlertPreview, summary: Summary) -> None:
    status = status_of(preview.records)
    panels = [
        latest_picture(preview),
        class_picture("Status", status, STATUS_KEY),
        _onset_picture(preview, status),
    ]
    title, subtitle = headline(summary), series_line(summary)
    write_sheet(path, title, subtitle, panels, preview.shape, pixel_width(summary))


def latest_picture(preview: AlertPreview) -> Picture:
    """Each pixel on the last date that covered it."""
    scale = grey_scale(preview.decibels[preview.decibels > -100])
    return Picture("Latest backscatter", scale.paint(preview.decibels), scale)


def _onset_picture(preview: AlertPreview, status: UInt8) -> Picture:
    rgba = class_picture("", status * (status == classes.NODATA), {}).rgba
    onset = latest(preview.records, "onset")
    rgba[onset > 0] = preview.onset_colours[onset[onset > 0] - 1]
    return Picture("Onset", rgba, preview.onset_scale)
