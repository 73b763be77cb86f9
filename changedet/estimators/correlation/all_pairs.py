"""The fit in which pairs among the later dates join in, with a correlation of their own."""

import itertools

import numpy as np

from changedet.core.arrays import Float32, Int64
from changedet.core.jit.decorators import inlined, kernel
from changedet.core.jit.lanes import WIDTH, absolute, any_lane, get, like, put
from changedet.estimators.correlation.batch import (
    MIN_CORRELATION,
    Batch,
    Windows,
    fill,
    new_batch,
    scatter,
)
from changedet.estimators.correlation.climb import climb, first_guess
from changedet.estimators.correlation.estimate import as_map
from changedet.estimators.correlation.maximise import defined, fitted, maximise
from changedet.estimators.method import MAX_CORRELATION, Method

_NODES = 32
_MOST_ROUNDS = 100


def estimate_all_pairs(images: Float32, method: Method) -> Float32:
    """r and r_after, (2, rows, columns), for three or more dates."""
    windows, centres = Windows.over(images, method.window)
    dates = itertools.combinations(range(len(images)), 2)
    pairs = np.array([(first, second, first > 0) for first, second in dates], np.int64)
    found = np.empty((2, len(centres)), np.float32)
    _fit_windows(new_batch(method, pairs, np.float64, _NODES), windows, centres, found)
    return np.stack([as_map(values, images) for values in found])


@kernel
def _fit_windows(batch: Batch, windows: Windows, centres: Int64, found: Float32) -> None:
    for first in range(0, len(centres), WIDTH):
        fill(batch, windows, centres, first)
        put(batch.correlations, 1, first_guess(batch, batch.pairs[-1, 2])[0])
        for turn in range(3):
            maximise(batch, turn % 2)
        _polish(batch)
        for free in range(2):
            scatter(batch, fitted(batch, free), found[free], first)


@inlined
def _polish(batch: Batch) -> None:
    """Climb in each correlation by turns, always with the scales, until neither moves.

    The two meet only through the scales, so a few rounds are enough.
    """
    zero = like(get(batch.size, 0), 0.0)
    bracket = (zero + MIN_CORRELATION, zero + MAX_CORRELATION)
    moving = zero <= 0.0
    for _ in range(_MOST_ROUNDS):
        moved = zero
        for turn in range(1, 3):
            free = turn % 2
            before = get(batch.correlations, free)
            climb(batch, free, bracket, zero, moving & defined(batch, free))
            moved += absolute(get(batch.correlations, free) - before)
        moving &= moved > 2e-5
        if not any_lane(moving):
            break
