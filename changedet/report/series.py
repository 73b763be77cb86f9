"""Charts of a place's backscatter over time, beside what is usual there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import cycle
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from changedet.core.arrays import FilePath
from changedet.report.charts import chart
from changedet.report.plotting import FAINT_INK, INK, Axes, saved_figure

AXIS_LABELS = {
    "backscatter": "Backscatter (dB)",
    "correlation": "Correlation",
    "coherence": "Coherence",
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MOST_DOTS = 120


@dataclass(frozen=True)
class Line:
    """One polarisation or track: a value for each time, and the usual range. NaN is a gap."""

    label: str
    times: Sequence[datetime]
    values: ArrayLike
    low: ArrayLike | None = None
    high: ArrayLike | None = None


@dataclass(frozen=True)
class Series:
    """``marks`` are labelled moments, such as the event."""

    title: str
    lines: Sequence[Line]
    marks: Mapping[str, datetime] = field(default_factory=dict)
    quantity: str = AXIS_LABELS["backscatter"]


def series_chart(series: Series) -> Element:
    """An image for the report, under a heading that names the place."""

    def draw(axes: Axes) -> None:
        _draw_series(axes, series)
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(-0.15, 1),
            ncols=4,
            columnspacing=1,
            fontsize="small",
            frameon=False,
            labelcolor=FAINT_INK,
        )

    return chart(f"{series.title}: {series.quantity} by date", draw, height=280, width=400, top=44)


def write_series_figure(path: FilePath, places: Sequence[Series]) -> None:
    """A PNG with a chart of each place, and one legend."""
    columns = 1 if len(places) <= 3 else 2
    rows = math.ceil(len(places) / columns)
    with saved_figure(path, "png", 500 + 400 * columns, 100 + 260 * rows) as figure:
        figure.set_layout_engine("constrained")
        entries: dict[str, Any] = {}
        for at, series in enumerate(places):
            axes = figure.add_subplot(rows, columns, at + 1)
            _draw_series(axes, series)
            axes.set_title(series.title, loc="left", fontsize="medium")
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        handles, labels = list(entries.values()), list(entries)
        figure.legend(handles, labels, loc="outside upper right", ncols=6, frameon=False)
        hint = "The shaded bands are the usual range."
        figure.supxlabel(hint, fontsize="small", color=FAINT_INK)


def _draw_series(axes: Axes, series: Series) -> None:
    for line, colour in zip(series.lines, cycle(_COLOURS)):
        times = np.array(line.times, "datetime64[s]")
        values = np.asarray(line.values, float)
        if line.low is not None and line.high is not None:
            axes.fill_between(times, line.low, line.high, color=colour, alpha=0.18, linewidth=0)
        known = np.isfinite(values)
        style = ".-" if known.sum() <= _MOST_DOTS else "-"
        axes.plot(times[known], values[known], style, color=colour, linewidth=0.9, label=line.label)
    for (label, time), dashes in zip(series.marks.items(), cycle(("dashed", "dotted"))):
        moment: Any = time
        axes.axvline(moment, color=INK, linestyle=dashes, linewidth=1, label=label)
    axes.set_ylabel(series.quantity)
    _date_axis(axes)


def _date_axis(axes: Axes) -> None:
    from matplotlib import dates  # Only after ``plotting`` has imported matplotlib quietly.

    locator = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
