"""The report's charts, each its own image so that they can stack on a narrow screen."""

import io
import math
from collections.abc import Callable, Sequence
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from changedet.core.arrays import Float32, Int8
from changedet.evaluation.roc import Curve
from changedet.report.colours import (
    CHANGE_COLOUR,
    FAINT_INK,
    INK,
    ORANGE,
    RULE,
)
from changedet.report.content import TimeSeries
from changedet.report.figure import Axes, EngFormatter, saved_figure
from changedet.report.page.markup import data_url, tag
from changedet.report.plots import draw_roc, draw_series, lowest_decade
from changedet.report.wording import Summary, area_unit

_BINS = 60


def roc_charts(curves: Sequence[Curve]) -> Element:
    """A chart for each window, and then each again for low false-alarm rates."""
    charts = []
    for decade in (None, lowest_decade(curves)):
        for window in sorted({curve.window for curve in curves}):
            shown = [curve for curve in curves if curve.window == window]
            draw = partial(draw_roc, curves=shown, decade=decade)
            charts.append(chart(f"ROC curves for a window of {window}", draw, height=420))
    return tag("div.charts", *charts)


def histogram_chart(
    name: str, values: Float32, truth: Int8 | None, threshold: float | None
) -> Element | None:
    """How a map's values are spread, by true class if that is known."""
    known = np.isfinite(values)
    if not known.any():
        return None
    marks = [] if threshold is None or not np.isfinite(threshold) else [threshold]
    ends = [*np.percentile(values[known], [0.05, 99.95]), *marks]
    edges = np.histogram_bin_edges(np.array(ends, np.float64), _BINS)
    groups = {"all pixels": (known, "#7d8894")}
    if truth is not None:
        groups = {
            "truly unchanged": (known & (truth == 0), "#7d8894"),
            "truly changed": (known & (truth == 1), ORANGE),
        }

    def draw(axes: Axes) -> None:
        for label, (members, colour) in groups.items():
            counts, _ = np.histogram(values[members].clip(edges[0], edges[-1]), edges)
            axes.stairs(counts, edges, fill=True, color=colour, alpha=0.7, label=label)
        for mark in marks:
            axes.axvline(mark, color=INK, linestyle="dashed", label=f"threshold {mark:.3g}")
        # Changes are often too rare to be seen on a linear scale.
        axes.set(ylim=(0.7, 10 * known.sum()), yscale="log")
        axes.set(xlabel=name, ylabel="Pixels sampled")
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
        axes.minorticks_off()
        axes.legend(loc="upper right", ncols=2, fontsize="small", edgecolor="none", framealpha=1)

    return chart(f"Histogram of the {name.lower()}", draw, height=300)


def month_chart(months: Sequence[Summary], until: str | None) -> Element:
    """Bars of the ``area_m2``, or else the ``pixels``, of each ``month`` up to ``until``.

    A watch's months also tell how much was confirmed for the first time, and the rest is paler.
    """
    numbers = np.array([month["month"] for month in months], "datetime64[M]")
    last = np.datetime64(until[:7]) if until else numbers.max() + 1
    axis = np.arange(numbers.min() - 1, last + 1)
    column, label, size = "pixels", "Pixels", 1.0
    if largest := max(month["area_m2"] or 0 for month in months):
        unit, size = area_unit(largest)
        column, label = "area_m2", f"Area ({unit})"
    heights = np.array([month[column] for month in months]) / size
    first = np.array([month.get(f"first_{column}", month[column]) for month in months]) / size

    def draw(axes: Axes) -> None:
        places = (numbers - axis[0]).astype(int)
        axes.bar(places, first, color=CHANGE_COLOUR)
        if (heights > first).any():
            axes.bar(places, heights - first, bottom=first, color=CHANGE_COLOUR, alpha=0.35)
        step = math.ceil(len(axis) / 6)
        axes.set_xticks(range(0, len(axis), step), axis[::step].astype(str).tolist())
        axes.set(xlim=(-0.5, len(axis) - 0.5), ylabel=label)
        if heights.max() >= 10_000:
            axes.yaxis.set_major_formatter(EngFormatter(sep=""))
        axes.set_axisbelow(True)
        axes.grid(axis="y", color=RULE, linewidth=0.6)

    return chart(f"{label} by month", draw, height=260, width=640)


def chart(description: str, draw: Callable[[Axes], None], height: int, width: int = 450) -> Element:
    """An image of what ``draw`` puts on its axes, with room for their labels."""
    buffer = io.BytesIO()
    with saved_figure(buffer, "svg", width, height) as figure:
        figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.1)
        draw(figure.add_subplot())
    return tag("img.chart", src=data_url("image/svg+xml", buffer.getvalue()), alt=description)


def series_chart(series: TimeSeries) -> Element:
    """An image for the report, under a heading that names the place."""

    def draw(axes: Axes) -> None:
        draw_series(axes, series)
        axes.figure.legend(
            loc="outside upper left",
            ncols=4,
            columnspacing=1,
            fontsize="small",
            frameon=False,
            labelcolor=FAINT_INK,
        )

    return chart(f"{series.title}: {series.quantity} by date", draw, height=280, width=400)
