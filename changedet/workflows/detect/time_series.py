"""The largest changes of ``detect --event`` on every date, beside their usual range."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64, decibels_of
from changedet.core.geometry import Box, Shape, tiles
from changedet.core.stack import Stack
from changedet.detection import classes
from changedet.detection.regions.pieces import ReadClasses
from changedet.estimators.method import Method
from changedet.evaluation.usual_range import following_range
from changedet.execution.pool import Pool
from changedet.report.wording import Summary
from changedet.workflows.estimation import coherence_maps, correlation_maps

_WINDOW = 256
"""A larger region is measured in the square of this many pixels that holds most of it."""

_SURROUNDINGS = 48
"""Unchanged ground within this many pixels shows what the weather did."""

_OVERVIEW = 1024
"""A longer region is told from its neighbours on a reduced mask with this side."""

_LEAST_REACH = {"backscatter": 0.5, "correlation": 0.03, "coherence": 0.03}
"""Of the usual range, in dB or in units of the correlation."""


class _Ground(NamedTuple):
    """A box, with the pixels of a region and those of the unchanged ground around it."""

    box: Box
    region: Bool
    around: Bool


def region_series(
    stack: Stack, summary: Summary, read_kind: ReadClasses, pool: Pool, window: int = 5
) -> list[dict[str, Any]]:
    """The ``history.series`` of ``summary.json``: for each of the largest regions, its lines.

    A region that only lost its correlation gets a line of that for each track. Any other gets a
    line of its backscatter for each track and polarisation.

    Args:
        stack: Every date of the run.
        summary: With its ``history`` and ``regions``.
        read_kind: Reads a box of ``kind.tif``.
        pool: The workers.
        window: The side of the window in which correlation is estimated.
    """
    method = Method("coherence" if stack.is_complex else "ple", window, stack.looks, stack.model)
    tracks = summary["history"]["tracks"]
    series = []
    for rank, region in enumerate(summary["regions"]["largest"], 1):
        ground = _ground_of(region, read_kind, stack.grid.shape)
        by_pairs = region["kind"] == "decorrelated" and not stack.is_coherence
        if by_pairs:
            quantity = "coherence" if stack.is_complex else "correlation"
        else:
            quantity = "coherence" if stack.is_coherence else "backscatter"
        lines = []
        for track in tracks:
            if by_pairs:
                lines += _pair_lines(stack, track, ground, pool, quantity, method)
            else:
                lines += _date_lines(stack, track, ground, pool, quantity)
        series.append({"region": rank, "quantity": quantity, "lines": lines})
    return series


def dates_by_time(stack: Stack, track: Summary) -> dict[str, int]:
    """The position in the stack of each date of one of ``history.tracks``, by its time as text."""
    return {
        acquisition.describe()["time"]: date
        for date, acquisition in enumerate(stack.acquisitions)
        if acquisition.track == track["name"]
    }


def find_region(region: Summary, read_kind: ReadClasses) -> tuple[Box, Bool]:
    """The window that holds most of one of ``regions.largest``, and its pixels there.

    The summary gives only a region's bounds and size, and other regions may lie in those bounds.
    """
    from scipy import ndimage

    bounds = Box(**region["box"])
    step = math.ceil(max(bounds.shape) / _OVERVIEW)
    side = max(_WINDOW // step, 1) * step
    windows = [box.shifted(bounds.top, bounds.left) for box in tiles(bounds.shape, (side, side))]

    def in_overview(box: Box) -> Box:
        inner = box.within(bounds)
        edges = (inner.top, inner.left, inner.bottom, inner.right)
        return Box(*(math.ceil(edge / step) for edge in edges))

    # Each cell of the overview counts the changed pixels in a square of `step` pixels.
    overview = np.zeros(in_overview(bounds).shape, np.int64)
    for box in windows:
        changed = np.isin(read_kind(box), list(classes.KIND_NAMES))
        by_rows = np.add.reduceat(changed, range(0, box.shape[0], step), 0, np.int64)
        overview[in_overview(box).index] = np.add.reduceat(by_rows, range(0, box.shape[1], step), 1)

    labels, _ = ndimage.label(overview, np.ones((3, 3)))
    sizes = np.bincount(labels.ravel(), overview.ravel())[1:]
    own = labels == 1 + np.argmin(np.abs(sizes - region["pixels"]))
    overview *= own
    best = max(windows, key=lambda box: int(overview[in_overview(box).index].sum()))
    inside = own[in_overview(best).index].repeat(step, 0).repeat(step, 1)
    return best, inside[Box.whole(best.shape).index]


def _ground_of(region: Summary, read_kind: ReadClasses, shape: Shape) -> _Ground:
    window, inside = find_region(region, read_kind)
    box = window.grown(_SURROUNDINGS, shape)
    kind = read_kind(box)
    own = np.zeros(box.shape, np.bool_)
    own[window.within(box).index] = inside
    # A region may join brighter and darker ground, whose mean would show neither.
    for code, name in classes.KIND_NAMES.items():
        if name == region["kind"]:
            own &= kind == code
    return _Ground(box, own, kind == classes.UNCHANGED)


def _date_lines(
    stack: Stack, track: Summary, ground: _Ground, pool: Pool, quantity: str
) -> list[dict[str, Any]]:
    dates = dates_by_time(stack, track)
    times = sorted(dates)
    measure = functools.partial(_measure_date, stack, ground)
    means = np.stack(list(pool.map(measure, [dates[t] for t in times], "time series")), axis=-1)
    lines = []
    for band, values in zip(stack.bands, means, strict=True):
        if line := _line(track, band, times, values, quantity):
            lines.append(line)
    return lines


def _pair_lines(
    stack: Stack, track: Summary, ground: _Ground, pool: Pool, quantity: str, method: Method
) -> list[dict[str, Any]]:
    """The earlier pairs and the pair across the event, each at the time of its second date."""
    dates = dates_by_time(stack, track)
    pairs = [*track["earlier_pairs"], (track["before"][-1], track["after"][0])]
    positions = [(dates[first], dates[second]) for first, second in pairs]
    measure = functools.partial(_measure_pair, stack, method, ground)
    means = np.stack(list(pool.map(measure, positions, "time series")), axis=-1)
    line = _line(track, None, [second for _, second in pairs], means, quantity)
    return [line] if line else []


def _line(
    track: Summary, band: str | None, times: Sequence[str], means: Float64, quantity: str
) -> dict[str, Any] | None:
    """From the ``(2, dates)`` means of a region and its surroundings. None if it has no past."""
    known = np.isfinite(means[0])
    own, around = means[:, known]
    times = np.compress(known, times).tolist()
    past = np.isin(times, track["before"])
    if not past.any():
        return None
    level, reach = following_range(own, around, past)
    reach = np.maximum(reach, _LEAST_REACH[quantity])
    return {
        "track": track["name"],
        "band": band,
        "times": times,
        "values": own.round(3).tolist(),
        "low": (level - reach).round(3).tolist(),
        "high": (level + reach).round(3).tolist(),
    }


def _measure_date(stack: Stack, ground: _Ground, date: int) -> Float64:
    """``(bands, 2)`` means of the region and of its surroundings, in dB unless of coherence."""
    bands = stack.select([date]).read(ground.box)[:, 0]
    means = np.array([_means(band, ground) for band in bands])
    return means if stack.is_coherence else decibels_of(means)


def _measure_pair(stack: Stack, method: Method, ground: _Ground, pair: tuple[int, int]) -> Float64:
    both = stack.select(pair)
    if stack.is_complex:
        bands = coherence_maps(both.read_complex(ground.box), method.window, ground.box)
    else:
        bands = correlation_maps(both.read(ground.box), method, "reference")
    return _means(np.ma.masked_invalid(bands).mean(axis=0).filled(np.nan), ground)


def _means(values: Float32, ground: _Ground) -> Float64:
    """The mean of the region, and the median around it, which a few buildings do not sway."""

    def known(pixels: Bool) -> Float64:
        """The values there, or just NaN if most are missing."""
        found = values[pixels & np.isfinite(values)].astype(np.float64)
        return found if 2 * found.size > pixels.sum() else np.array([np.nan])

    return np.array([np.mean(known(ground.region)), np.median(known(ground.around))])
