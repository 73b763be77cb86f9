"""The moment estimator: the mean over the pairs (I, J), (I, K), ... of

    r = cov(x, y) / sqrt(var(x) var(y)),

for the values x and y of the two dates in a window. It is the baseline of Chatelain,
Lambert-Lacroix and Tourneret (2009), Statistics and Computing 19(3).
"""

import math

import numpy as np

from changedet.core.arrays import Float32, Int64
from changedet.core.jit.decorators import inlined, kernel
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
from changedet.estimators.correlation.batch import Windows, gather
from changedet.estimators.method import MIN_PIXELS


def estimate_moments(windows: Windows, centres: Int64) -> Float32:
    """``(centres,)``: r from -1 to 1, without the pairs that are constant or too short."""
    samples = np.empty((len(windows.images), len(windows.offsets), WIDTH), np.float32)
    found = np.empty(len(centres) + WIDTH, np.float32)
    _average_pairs(samples, windows, centres, found)
    return found[: len(centres)]


@kernel
def _average_pairs(samples: LaneArray, windows: Windows, centres: Int64, found: Float32) -> None:
    for first in range(0, len(centres), WIDTH):
        gather(samples, windows, centres, first)
        total = pairs = like(get(found, 0), 0.0)
        for date in range(1, len(samples)):
            r = _pearson(samples[0], samples[date])
            known = r > -2.0  # Only NaN fails this.
            total += where(known, at_most(at_least(r, -1.0), 1.0), 0.0)
            pairs = where(known, pairs + 1.0, pairs)
        put(found, first, total / pairs)


@inlined
def _pearson(xs: LaneArray, ys: LaneArray) -> Lanes:
    """Over the samples that both dates have; NaN if it is undefined.

    Each date is taken from its largest value and divided by it. That keeps float32 accurate in
    any units, and makes the variance of a constant window exactly zero.
    """
    x0 = y0 = zero = like(get(xs, 0), 0.0)
    for i in range(len(xs)):
        x, y = get(xs, i), get(ys, i)
        both = (x >= 0.0) & (y >= 0.0)
        x0, y0 = at_least(where(both, x, 0.0), x0), at_least(where(both, y, 0.0), y0)
    by_x, by_y = 1.0 / x0, 1.0 / y0
    size = sx = sy = sxx = syy = sxy = zero
    for i in range(len(xs)):
        both = (get(xs, i) >= 0.0) & (get(ys, i) >= 0.0)
        x = where(both, (get(xs, i) - x0) * by_x, 0.0)
        y = where(both, (get(ys, i) - y0) * by_y, 0.0)
        size = where(both, size + 1.0, size)
        sx, sy = sx + x, sy + y
        sxx, syy, sxy = sxx + x * x, syy + y * y, sxy + x * y
    spread = sqrt((sxx - sx * sx / size) * (syy - sy * sy / size))
    covariance = sxy - sx * sy / size
    return where((spread > 0.0) & (size >= MIN_PIXELS), covariance / spread, math.nan)
