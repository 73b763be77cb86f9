"""A chart of one place's backscatter over time, beside what is usual there."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import cycle
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from changedet.report.markup import data_url, tag
from changedet.report.plotting import FAINT_INK, INK, Axes, saved_figure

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
    quantity: str = "Backscatter (dB)"


def series_chart(series: Series) -> Element:
    """An image for a ``div.charts``."""
    buffer = io.BytesIO()
    with saved_figure(buffer, "svg", 450, 340) as figure:
        axes = figure.add_axes((0.15, 0.24, 0.81, 0.67))
        for line, colour in zip(series.lines, cycle(_COLOURS)):
            _draw_line(axes, line, colour)
        for (label, time), style in zip(series.marks.items(), cycle(("dashed", "dotted"))):
            moment: Any = time
            axes.axvline(moment, color=INK, linestyle=style, linewidth=1, label=label)
        _date_axis(axes)
        axes.set_ylabel(series.quantity)
        axes.set_title(series.title, loc="left", fontsize="medium")
        axes.spines[["top", "right"]].set_visible(False)
        figure.legend(
            loc="lower center", ncols=3, fontsize="small", frameon=False, labelcolor=FAINT_INK
        )
    source = data_url("image/svg+xml", buffer.getvalue())
    return tag("img", src=source, alt=f"{series.title}: {series.quantity} by date")


def _draw_line(axes: Axes, line: Line, colour: str) -> None:
    times, values = np.array(line.times, "datetime64[s]"), np.asarray(line.values, float)
    if line.low is not None and line.high is not None:
        axes.fill_between(times, line.low, line.high, color=colour, alpha=0.18, linewidth=0)
    known = np.isfinite(values)
    style = ".-" if known.sum() <= _MOST_DOTS else "-"
    axes.plot(times[known], values[known], style, color=colour, linewidth=0.9, label=line.label)


def _date_axis(axes: Axes) -> None:
    from matplotlib import dates  # Only after ``plotting`` has imported matplotlib quietly.

    locator = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
