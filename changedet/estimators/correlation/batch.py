"""A batch of windows side by side, one in each lane of a vector.

The windows go from an image into the lanes, and their results from the lanes back to a map.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64, Int32, Int64
from changedet.core.jit.decorators import inlined, routine
from changedet.core.jit.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    any_lane,
    at_least,
    at_most,
    get,
    is_double,
    like,
    put,
    sqrt,
    where,
)
from changedet.estimators.correlation.approximations import (
    DEGREE,
    TABLE_SIDE,
    counts_table,
    power_polynomials,
    series_variable,
)
from changedet.estimators.method import MAX_CORRELATION, MIN_PIXELS, Method

# The search stops just short of r = 0, where the score is 0 / 0.
MIN_CORRELATION = 1e-5


class WindowBatch(NamedTuple):
    """The model, and the solver's working memory.

    Every `LaneArray` ends in an axis of lanes, which the shapes below leave out.
    """

    counts: bool  # whether the values are counts, or else power
    looks: float
    pairs: Int64  # (pairs, 3): two dates, and which of the correlations links them
    nodes: Float64  # the values of r at which a scan looks
    # For power, and for counts: see `approximations`.
    polynomials: LaneArray  # (2, coefficients)
    table: LaneArray  # (pairs of counts,): here the last axis holds the terms of a series
    series_variable: tuple[float, float, float, float]
    # The windows.
    samples: LaneArray  # (dates, samples): counts, or the square roots of power; 0 where invalid
    latent: LaneArray  # (2, samples): working memory
    rows: Int32  # (samples, WIDTH): working memory
    series: LaneArray  # (pairs, WIDTH): the sum of the samples' rows of the table
    totals: LaneArray  # (dates,): of the counts or the power; NaN if the date has a gap
    size: LaneArray  # (1,): the most samples that any pair has
    weights: LaneArray  # (pairs,): its samples over ``size``, or 0 for a pair that is left out
    means: LaneArray  # (pairs, 2): of each of its dates over its samples, divided by the looks
    start: LaneArray  # (dates,): the scales at r = 0
    scales: LaneArray  # (dates,)
    correlations: LaneArray  # (2,): r and r_after
    # The derivatives of the likelihood in the log scales, and the Newton steps that they give.
    gradient: LaneArray  # (dates,)
    diagonal: LaneArray  # (dates,): of the Hessian
    hessian: LaneArray  # (dates, first dates of pairs): the rest of its lower triangle
    with_r: LaneArray  # (dates,): mixed with the free correlation
    steps: LaneArray  # (dates,)
    # What a scan finds.
    heights: LaneArray  # (nodes,): the profile log-likelihood, over looks times size
    slopes: LaneArray  # (nodes,): its derivative in r


@inlined
def intensity(sample: Lanes, counts: bool) -> Lanes:
    """The count or the power that one of a batch's samples stands for."""
    return sample if counts else sample * sample


def reference_pairs(dates: int) -> Int64:
    """The first date with each later one, all linked by r."""
    return np.array([(0, later, 0) for later in range(1, dates)], np.int64)


def all_pairs(dates: int) -> Int64:
    """Those, and then each two later dates, linked by r_after."""
    pairs = itertools.combinations(range(dates), 2)
    return np.array([(first, second, first > 0) for first, second in pairs], np.int64)


def new_batch(method: Method, pairs: Int64, precision: Any, nodes: int = 0) -> WindowBatch:
    """Allocate a batch.

    Args:
        method: The window, the looks and the model.
        pairs: From `reference_pairs` or `all_pairs`.
        precision: ``np.float32``, which is fast, or ``np.float64``, which is exact.
        nodes: How many values of r a scan looks at. With 0 there is no scan.
    """
    dates = int(pairs[:, :2].max()) + 1
    # Even steps in atanh(sqrt(r)), in which the likelihood is about equally smooth everywhere.
    ends = np.arctanh(np.sqrt([MIN_CORRELATION, MAX_CORRELATION]))

    def lanes(*shape: int) -> LaneArray:
        # Aligned to cache lines, so that no load straddles two.
        size = math.prod(shape) * WIDTH * np.dtype(precision).itemsize
        memory = np.zeros(size + 64, np.uint8)
        aligned = memory[-memory.ctypes.data % 64 :][:size]
        return np.asarray(aligned.view(precision)).reshape(*shape, WIDTH)

    counts = method.model == "counts"
    polynomials = lanes(2, DEGREE + 1)
    table = lanes(0)
    if counts and precision == np.float32:
        table = lanes((TABLE_SIDE + 1) ** 2)
        table[:] = counts_table(method.looks)
    elif precision == np.float32:
        polynomials[:] = power_polynomials(method.looks)[..., None]
    return WindowBatch(
        counts=counts,
        looks=float(method.looks),
        pairs=pairs,
        nodes=np.tanh(np.linspace(ends[0], ends[1], nodes)) ** 2,
        polynomials=polynomials,
        table=table,
        series_variable=series_variable(method.looks),
        samples=lanes(dates, method.window**2),
        latent=lanes(2, method.window**2),
        rows=np.zeros((method.window**2, WIDTH), np.int32),
        series=lanes(len(pairs) if counts else 0, WIDTH),
        totals=lanes(dates),
        size=lanes(1),
        weights=lanes(len(pairs)),
        means=lanes(len(pairs), 2),
        start=lanes(dates),
        scales=lanes(dates),
        correlations=lanes(2),
        gradient=lanes(dates),
        diagonal=lanes(dates),
        hessian=lanes(dates, int(pairs[:, 0].max()) + 1),
        with_r=lanes(dates),
        steps=lanes(dates),
        heights=lanes(nodes),
        slopes=lanes(nodes),
    )


class Windows(NamedTuple):
    """Where to find the window of each pixel of a tile."""

    images: Float32  # (dates, pixels): the tile with a margin of NaN, flattened
    offsets: Int64  # from a window's centre to each of its samples

    @classmethod
    def over(cls, images: Float32, method: Method, chosen: Bool) -> tuple["Windows", Int64]:
        """The windows of (dates, rows, columns) images, and the centres of the chosen ones."""
        halo = method.window // 2
        margins = ((0, 0), (halo, halo), (halo, halo))
        padded = np.pad(images, margins, constant_values=np.nan)
        # The likelihood's samples, as a batch holds them.
        if method.estimator != "moments" and method.model == "counts":
            np.rint(padded, out=padded)
            padded[padded < 0] = np.nan
        elif method.estimator != "moments":
            np.sqrt(padded, out=padded)
        steps = np.arange(-halo, halo + 1)
        offsets = steps[:, None] * padded.shape[2] + steps
        centres = np.flatnonzero(np.pad(chosen, halo))
        return cls(padded.reshape(len(images), -1), offsets.ravel()), centres


def paired(images: Float32) -> Bool:
    """The pixels that the first date and at least one later date have."""
    return np.asarray((images[0] >= 0) & (np.fmax.reduce(images[1:]) >= 0))


def as_map(values: Float32, chosen: Bool) -> Float32:
    """Put one value for each chosen pixel back on the grid."""
    grid = np.full(chosen.shape, np.nan, np.float32)
    grid[chosen] = values
    return grid


@routine
def fill(batch: WindowBatch, windows: Windows, centres: Int64, first: int) -> None:
    """Load the windows of ``centres[first:]`` into the lanes, and take their means."""
    samples = batch.samples
    gather(samples, windows, centres, first)
    all_dates = zero = like(get(batch.size, 0), 0.0)
    for date in range(len(samples)):
        total = zero
        for i in range(samples.shape[1]):
            total = _plus_intensity(total, get(samples, (date, i)), batch.counts)
        put(batch.totals, date, total)
        all_dates += total
    # Both ways to the means give the same bits, so a window does not depend on its batch.
    has_gaps = any_lane(~(all_dates >= 0.0))
    _weigh_pairs(batch, has_gaps)
    if has_gaps:
        for date in range(len(samples)):
            for i in range(samples.shape[1]):
                put(samples, (date, i), at_least(get(samples, (date, i)), 0.0))
    if not batch.counts:
        _divide_by_means(batch)
    elif not is_double(zero):
        _sum_series(batch)


@inlined
def gather(samples: LaneArray, windows: Windows, centres: Int64, first: int) -> None:
    """Copy the windows of ``centres[first:]`` to (dates, samples) lanes."""
    images, offsets = windows
    last = min(first + WIDTH, len(centres)) - 1
    corner = centres[first]
    are_side_by_side = centres[last] - corner == WIDTH - 1 == last - first
    if are_side_by_side:
        for date in range(len(samples)):
            for i in range(len(offsets)):
                put(samples, (date, i), get(images, (date, corner + offsets[i])))
        return
    for lane in range(WIDTH):
        centre = centres[min(first + lane, last)]
        for date in range(len(samples)):
            for i in range(len(offsets)):
                samples[date, i, lane] = images[date, np.uint64(centre + offsets[i])]


@inlined
def _plus_intensity(total: Lanes, sample: Lanes, counts: bool) -> Lanes:
    """One product and sum for either model, so that it rounds alike in every loop."""
    return total + sample * (like(sample, 1.0) if counts else sample)


@inlined
def _weigh_pairs(batch: WindowBatch, has_gaps: bool) -> None:
    """A pair has the samples that are valid on both its dates, so a gap costs no other pair."""
    samples, weights = batch.samples, batch.weights
    pooled, sizes = batch.start, batch.scales  # Over all the pairs of each date.
    most = zero = like(get(batch.size, 0), 0.0)
    for date in range(len(samples)):
        put(pooled, date, zero)
        put(sizes, date, zero)
    for pair in range(len(weights)):
        x, y = batch.pairs[pair, 0], batch.pairs[pair, 1]
        size, of_x, of_y = like(zero, samples.shape[1]), get(batch.totals, x), get(batch.totals, y)
        if has_gaps:
            size = of_x = of_y = zero
            for i in range(samples.shape[1]):
                m, n = get(samples, (x, i)), get(samples, (y, i))
                both = m + n >= 0.0
                size += where(both, zero + 1.0, 0.0)
                of_x = _plus_intensity(of_x, where(both, m, 0.0), batch.counts)
                of_y = _plus_intensity(of_y, where(both, n, 0.0), batch.counts)
        usable = (size >= MIN_PIXELS) & (of_x > 0.0) & (of_y > 0.0)
        for side, date, total in ((0, x, of_x), (1, y, of_y)):
            put(batch.means, (pair, side), where(usable, total / (size * batch.looks), 1.0))
            put(pooled, date, get(pooled, date) + total)
            put(sizes, date, get(sizes, date) + size)
        put(weights, pair, where(usable, size, 0.0))
        most = at_least(most, get(weights, pair))
    for date in range(len(samples)):
        # A date that is empty or all zero gets a stand-in; none of its pairs has any weight.
        mean = get(pooled, date) / (get(sizes, date) * batch.looks)
        put(batch.start, date, where(mean > 0.0, mean, 1.0))
    most = at_least(most, 1.0)
    put(batch.size, 0, most)
    for pair in range(len(weights)):
        put(weights, pair, get(weights, pair) / most)


@inlined
def _divide_by_means(batch: WindowBatch) -> None:
    """For power, whose units then drop out."""
    samples, means = batch.samples, batch.means
    for pair in range(len(means)):
        used = get(batch.weights, pair) > 0.0
        for side in range(2):
            unit = get(batch.start, batch.pairs[pair, side])
            put(means, (pair, side), where(used, get(means, (pair, side)) / unit, 1.0))
    for date in range(len(samples)):
        factor = 1.0 / sqrt(get(batch.start, date))
        put(batch.start, date, 1.0)
        for i in range(samples.shape[1]):
            put(samples, (date, i), get(samples, (date, i)) * factor)


@inlined
def _sum_series(batch: WindowBatch) -> None:
    """For counts: add up the samples' rows of the table. A window that lacks a row gets NaN."""
    samples, rows, series = batch.samples, batch.rows, batch.series
    zero = like(get(batch.size, 0), 0.0)
    for pair in range(len(series)):
        x, y = batch.pairs[pair, 0], batch.pairs[pair, 1]
        largest = zero
        for i in range(samples.shape[1]):
            m = at_most(get(samples, (x, i)), TABLE_SIDE)
            n = at_most(get(samples, (y, i)), TABLE_SIDE)
            put(rows, i, m * (TABLE_SIDE + 1) + n)
            largest = at_least(largest, at_least(m, n))
        if not any_lane(largest < TABLE_SIDE):
            put(series, (pair, 0), math.nan)
            continue
        for lane in range(WIDTH):
            # For this one sum, the lanes hold the terms of a single window's series.
            total = zero
            for i in range(samples.shape[1]):
                total += get(batch.table, rows[i, lane])
            put(batch.latent, (0, 0), total)
            for term in range(WIDTH):
                series[pair, term, lane] = batch.latent[0, 0, term]


@inlined
def scatter(batch: WindowBatch, values: Lanes, out: Float32, first: int) -> None:
    """Copy lanes to ``out[first:]``, as far as ``out`` goes."""
    if first + WIDTH <= len(out):
        put(out, first, values)
    else:
        put(batch.steps, 0, values)  # Free between solves, and a whole row long.
        for lane in range(len(out) - first):
            out[first + lane] = batch.steps[0, lane]
