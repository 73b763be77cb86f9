"""The report's charts, each its own image so that they can stack on a narrow screen."""

import io
from collections.abc import Callable, Sequence
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from changedet.core.arrays import Float32, Int8
from changedet.evaluation.curve import Curve
from changedet.report.markup import data_url, tag
from changedet.report.plotting import INK, Axes, EngFormatter, saved_figure
from changedet.report.roc_plot import draw_roc, lowest_decade

_BINS = 60


def roc_charts(curves: Sequence[Curve]) -> Element:
    """A chart for each window, and then each again for low false-alarm rates."""
    charts = []
    for decade in (None, lowest_decade(curves)):
        for window in sorted({curve.window for curve in curves}):
            shown = [curve for curve in curves if curve.window == window]
            draw = partial(draw_roc, curves=shown, decade=decade)
            charts.append(_chart(f"ROC curves for a window of {window}", draw, height=420))
    return tag("div.charts", *charts)


def histogram(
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
            "truly changed": (known & (truth == 1), "#e69f00"),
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
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="upper right", ncols=2, fontsize="small", edgecolor="none", framealpha=1)

    return _chart(f"Histogram of the {name.lower()}", draw, height=300)


def _chart(description: str, draw: Callable[[Axes], None], height: int) -> Element:
    buffer = io.BytesIO()
    with saved_figure(buffer, "svg", 450, height) as figure:
        draw(figure.add_axes((0.15, 52 / height, 0.81, 1 - 84 / height)))
    return tag("img", src=data_url("image/svg+xml", buffer.getvalue()), alt=description)
