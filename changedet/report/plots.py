"""ROC curves and time series: for ``compare`` and ``profile`` and the report."""

import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.arrays import FilePath
from changedet.evaluation.roc import Curve
from changedet.report.colours import (
    BLUE,
    FAINT_INK,
    GREEN,
    INK,
    ORANGE,
    PURPLE,
    RULE,
    SKY_BLUE,
    VERMILION,
)
from changedet.report.content import TimeSeries
from changedet.report.figure import Axes, dates, saved_figure

STYLES: dict[str, tuple[str, Any]] = {
    "ple": (BLUE, "solid"),
    "ml": (ORANGE, "dashed"),
    "moments": (GREEN, "dashdot"),
    "coherence": (PURPLE, (0, (10, 1.5))),
    "score": (INK, "solid"),
}
"""Colour and dashes of each estimator's line, so that print in grey tells them apart too."""

_DECADES = ["10⁻⁶", "10⁻⁵", "10⁻⁴", "0.001", "0.01", "0.1", "1"]
_PANEL, _LEFT, _RIGHT, _TOP, _BOTTOM = 400, 70, 20, 40, 55
_LINE_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY_BLUE)
_MOST_DOTS = 120


def write_roc_plot(path: FilePath, curves: Sequence[Curve]) -> None:
    """Draw a column for each window, and a second row for low false-alarm rates.

    There must be at least one curve. The format is what the path ends in: png, pdf or svg.
    """
    windows = sorted({curve.window for curve in curves})
    # One window's two views stand side by side.
    rows, columns = (2, len(windows)) if len(windows) > 1 else (1, 2)
    cell_width, cell_height = _LEFT + _PANEL + _RIGHT, _TOP + _PANEL + _BOTTOM
    width, height = columns * cell_width, rows * cell_height
    with saved_figure(path, Path(path).suffix[1:], width, height) as figure:
        for place in range(2 * len(windows)):
            row, column = divmod(place, columns)
            left, bottom = column * cell_width + _LEFT, (rows - 1 - row) * cell_height + _BOTTOM
            axes = figure.add_axes((left / width, bottom / height, _PANEL / width, _PANEL / height))
            logarithmic, index = divmod(place, len(windows))
            shown = [curve for curve in curves if curve.window == windows[index]]
            draw_roc(axes, shown, lowest_decade(curves) if logarithmic else None)


def lowest_decade(curves: Sequence[Curve]) -> int:
    """The power of ten at which a logarithmic axis of false-alarm rates should begin."""
    least = min((p.pfa for curve in curves for p in curve.points if p.pfa > 0), default=1)
    return min(max(math.ceil(math.log10(least)), -6), -2)


def draw_roc(axes: Axes, curves: Sequence[Curve], decade: int | None) -> None:
    """The curves of one window, on a logarithmic axis if it has a ``decade`` to begin at."""
    for curve in curves:
        colour, dashes = STYLES[curve.estimator]
        _, pfa, pd = zip(*curve.points, strict=True)
        label = f"{curve.estimator}, AUC {curve.auc:.3f}"
        axes.plot(pfa, pd, color=colour, linestyle=dashes, linewidth=1.8, label=label)
    title = f"{curves[0].window} \N{MULTIPLICATION SIGN} {curves[0].window} window"
    if decade is None:
        axes.plot([0, 1], [0, 1], color=FAINT_INK, linewidth=0.8, linestyle="dotted")
        axes.set(xlim=(-0.01, 1), title=title)
        axes.legend(loc="lower right", edgecolor=RULE)
    else:
        # A line from a rate of zero would run level, and promise what no threshold gives.
        axes.set_xscale("log", nonpositive="mask")
        axes.set(xlim=(10.0**decade, 1), title=f"{title}, low false-alarm rates")
        axes.set_xticks([10.0**power for power in range(decade, 1)], _DECADES[decade - 1 :])
        axes.minorticks_off()
    axes.set(ylim=(0, 1.01), xlabel="False-alarm rate", ylabel="Detection rate")
    axes.grid(color=RULE, linewidth=0.6)


def write_series_figure(path: FilePath, places: Sequence[TimeSeries]) -> None:
    """A PNG with a chart of each place, and one legend."""
    columns = 1 if len(places) <= 3 else 2
    rows = math.ceil(len(places) / columns)
    with saved_figure(path, "png", 500 + 400 * columns, 100 + 260 * rows) as figure:
        figure.set_layout_engine("constrained")
        entries: dict[str, Any] = {}
        for at, series in enumerate(places):
            axes = figure.add_subplot(rows, columns, at + 1)
            draw_series(axes, series)
            axes.set_title(series.title, loc="left", fontsize="medium")
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        handles, labels = list(entries.values()), list(entries)
        figure.legend(handles, labels, loc="outside upper right", ncols=6, frameon=False)
        hint = "The shaded bands are the usual range."
        figure.supxlabel(hint, fontsize="small", color=FAINT_INK)


def draw_series(axes: Axes, series: TimeSeries) -> None:
    """The lines over their usual ranges, and the marks. The legend is left to the caller."""
    for line, colour in zip(series.lines, cycle(_LINE_COLOURS)):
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
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
