"""How sure each estimate is: the contrast-based posterior of r.

    posterior(r)  is proportional to  prior(r) exp(w l(r)),    l the profile log-likelihood

From Soubeyrand, Carpentier, Desassis and Chadoeuf (2009), "Inference with a contrast-based
posterior distribution and application in spatial statistics", Statistical Methodology 6(5).

The pairs of a window share the reference date and its pixels may share their speckle, so the
pairwise likelihood counts some evidence twice. It is therefore raised to a power w: H / J,
which turns its curvature into the sandwich, times the share of the samples that are independent.

The prior is flat in log(1 - r + noise), in which the estimate's spread is about constant; noise
is what counting adds, and 0 for power. One flat in r gives intervals that lie too low.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from changedet.core.arrays import Float32, Float64, Int64
from changedet.core.jit.decorators import inlined, kernel, routine
from changedet.core.jit.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    at_least,
    at_most,
    get,
    like,
    put,
    sqrt,
    where,
)
from changedet.core.jit.reference import by_reference
from changedet.estimators.correlation.batch import (
    MIN_CORRELATION,
    WindowBatch,
    Windows,
    as_map,
    fill,
    gather,
    new_batch,
    reference_pairs,
    scatter,
)
from changedet.estimators.correlation.likelihood import reset_scales
from changedet.estimators.correlation.scan import scan
from changedet.estimators.correlation.search import first_guess
from changedet.estimators.method import Method
from changedet.estimators.sandwich import independent_share, pair_weight

_NODES = 13
# Beyond this many looks over 1 - r, float32 cannot hold the likelihood's curvature.
_SHARPEST = 100


@dataclass(frozen=True)
class IntervalRequest:
    """What to read from the posterior.

    Attributes:
        level: The probability inside the interval.
        threshold: A value of r, under which the probability is wanted.
        neighbours: The correlation of the speckle with the next pixel down, and across.
    """

    level: float = 0.9
    threshold: float | None = None
    neighbours: tuple[float, float] = (0.0, 0.0)


class _Quadrature(NamedTuple):
    """A fine division of r, on which the scanned profile is interpolated and summed."""

    tail: float  # the mass outside the interval, on each side
    edges: Float64  # (cells + 1,)
    node: Int64  # (cells,): the node below each
    basis: Float64  # (cells, 4): weights of the heights and slopes at that node and the next
    below: Float64  # (cells,): the share of each that lies under the threshold
    mass: LaneArray  # (cells,): working memory
    raw: LaneArray  # (dates, samples): working memory
    scores: LaneArray  # (2, samples): working memory


def intervals(images: Float32, r: Float32, method: Method, request: IntervalRequest) -> Float32:
    """Summarise the posterior of r in the window of each pixel.

    Args:
        images: ``(dates, rows, cols)`` counts or linear power, with NaN where invalid.
        r: ``(rows, cols)``: their estimates by ``method``. A NaN carries over.
        method: One of the likelihoods, with its window and looks.
        request: The interval's level, any threshold, and the speckle's correlation.

    Returns:
        ``(4, rows, cols)``: the lower and upper bound, the mean and the standard deviation. With
        a threshold, a fifth plane holds the probability that r is below it.
    """
    images = images[:2] if method.estimator == "ml" else images
    valid = r >= 0
    windows, centres = Windows.over(images, method, valid)
    pairs = reference_pairs(len(images))
    estimates = r[valid]
    share = independent_share(estimates, method, request.neighbours)
    sharp = method.looks > _SHARPEST * (1 - estimates)
    found = np.full((5, len(centres)), np.nan, np.float32)
    for precision, chosen in ((np.float32, ~sharp), (np.float64, sharp)):
        if chosen.any():
            batch = new_batch(method, pairs, precision, _NODES)
            given: LaneArray = np.stack([estimates[chosen], share[chosen]], dtype=precision)
            read = np.empty((5, np.count_nonzero(chosen)), np.float32)
            cells = _quadrature(batch, request, precision)
            given = np.pad(given, ((0, 0), (0, WIDTH)))  # The last batch loads a whole row.
            _read_posteriors(batch, windows, centres[chosen], cells, given, read)
            found[:, chosen] = read
    bands = found[:4] if request.threshold is None else found
    return np.stack([as_map(band, valid) for band in bands])


def _quadrature(batch: WindowBatch, request: IntervalRequest, precision: Any) -> _Quadrature:
    """Cubic Hermite interpolation in t = atanh(sqrt(r)), in cells narrower than any posterior."""
    t = np.arctanh(np.sqrt(batch.nodes))
    samples = batch.samples.shape[1]
    parts = max(8, math.ceil(0.9 * math.sqrt(samples * len(batch.pairs))))
    edges = np.tanh(np.linspace(t[0], t[-1], (len(t) - 1) * parts + 1)) ** 2
    edges[0] = 0
    node, part = np.divmod(np.arange(len(edges) - 1), parts)
    x = (part + 0.5) / parts  # From one node to the next.
    r_per_x = 2 * np.sqrt(batch.nodes) * (1 - batch.nodes) * (t[1] - t[0])
    blend = x * x * (3 - 2 * x)
    of_slope = x * (1 - x) ** 2 * r_per_x[node]
    of_next_slope = x * x * (x - 1) * r_per_x[node + 1]
    basis = np.stack([1 - blend, blend, of_slope, of_next_slope], axis=1)
    below = np.clip(((request.threshold or 0) - edges[:-1]) / np.diff(edges), 0, 1)
    mass = np.zeros((len(node), WIDTH), precision)
    scores = np.zeros((2, samples, WIDTH), precision)
    raw = np.zeros_like(batch.samples)
    tail = (1 - request.level) / 2
    return _Quadrature(tail, edges, node, basis, below, mass, raw, scores)


@kernel
def _read_posteriors(
    memory: WindowBatch,
    windows: Windows,
    centres: Int64,
    cells: _Quadrature,
    given: LaneArray,
    found: Float32,
) -> None:
    """``given`` is (2, centres): the estimate of r, and the independent share of the samples."""
    batch = by_reference(memory)
    link = batch.pairs[0, 2]
    for first in range(0, len(centres), WIDTH):
        fill(batch, windows, centres, first)
        gather(cells.raw, windows, centres, first)
        reset_scales(batch)
        put(batch.correlations, link, at_least(get(given, (0, first)), MIN_CORRELATION))
        weight = pair_weight(batch, link, cells.raw, cells.scores) * get(given, (1, first))
        _, _, noise = first_guess(batch, link)
        scan(batch, link)
        total = _weigh_cells(batch, cells, weight * get(batch.size, 0) * batch.looks, noise)
        for band, value in enumerate(_summarise(cells, total)):
            scatter(batch, value, found[band], first)


@routine
def _weigh_cells(batch: WindowBatch, cells: _Quadrature, factor: Lanes, noise: Lanes) -> Lanes:
    """Fill in the mass of each cell, and return the sum."""
    highest = like(factor, -1e30)
    for cell in range(len(cells.node)):
        node, weights = cells.node[cell], cells.basis[cell]
        height = weights[0] * get(batch.heights, node) + weights[1] * get(batch.heights, node + 1)
        height += weights[2] * get(batch.slopes, node) + weights[3] * get(batch.slopes, node + 1)
        put(cells.mass, cell, height)
        highest = at_least(height, highest)
    total = like(factor, 0.0)
    for cell in range(len(cells.node)):
        start, end = cells.edges[cell], cells.edges[cell + 1]
        prior = (end - start) / (1.0 - 0.5 * (start + end) + noise)
        put(cells.mass, cell, prior * _exp((get(cells.mass, cell) - highest) * factor))
        total += get(cells.mass, cell)
    return total


@inlined
def _exp(x: Lanes) -> Lanes:
    """exp(x) for x <= 0, to five digits, as the 32nd power of a short series."""
    y = at_least(x, -32.0) * (1.0 / 32.0)
    value = 1.0 + y * (1.0 + y * (1.0 / 2.0 + y * (1.0 / 6.0 + y * (1.0 / 24.0))))
    for _ in range(5):
        value *= value
    return value


@routine
def _summarise(cells: _Quadrature, total: Lanes) -> tuple[Lanes, ...]:
    """The two quantiles, the mean, the standard deviation, and the mass under the threshold."""
    lower = upper = mean = variance = below = passed = like(total, 0.0)
    by_total, tail = 1.0 / total, cells.tail
    for cell in range(len(cells.node)):
        start, width = cells.edges[cell], cells.edges[cell + 1] - cells.edges[cell]
        mass = get(cells.mass, cell) * by_total
        step = width / mass
        lower = where(passed < tail, start + at_most((tail - passed) * step, width), lower)
        upper = where(passed < 1 - tail, start + at_most((1 - tail - passed) * step, width), upper)
        mean += mass * (start + 0.5 * width)
        below += mass * cells.below[cell]
        passed += mass
    for cell in range(len(cells.node)):
        distance = 0.5 * (cells.edges[cell] + cells.edges[cell + 1]) - mean
        variance += get(cells.mass, cell) * distance * distance
    return lower, upper, mean, sqrt(variance * by_total), at_most(below, 1.0)
