"""The correlation of every window of an array.

Nearly every window is settled by a few Newton steps in float32. The rest say why they are not,
and are gathered into new batches for more precision, or for a search over all of r.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Float32, Int64
from changedet.core.jit.decorators import kernel
from changedet.core.jit.lanes import WIDTH, get, where
from changedet.estimators.correlation.batch import (
    Batch,
    Windows,
    fill,
    new_batch,
    reference_pairs,
    scatter,
)
from changedet.estimators.correlation.maximise import AMBIGUOUS, IMPRECISE, fitted, maximise
from changedet.estimators.correlation.moments import mean_pearson
from changedet.estimators.method import MIN_PIXELS, Method

ESTIMATORS = ("ple", "ml", "moments")
_PLE, _ML, _MOMENTS = range(3)

# Later attempts, in order: the doubts that each takes on, its precision, and the nodes it scans.
RETRIES: Sequence[tuple[Sequence[float], Any, int]] = (
    ([AMBIGUOUS], np.float32, 24),
    ([IMPRECISE], np.float64, 0),
    ([IMPRECISE, AMBIGUOUS], np.float64, 128),
)


def estimate(images: Float32, method: Method) -> Float32:
    """The map of r for (dates, rows, columns) images that are NaN on all dates where invalid."""
    return estimate_each(images, method, [method.estimator])[method.estimator]


def estimate_each(images: Float32, method: Method, names: Sequence[str]) -> dict[str, Float32]:
    """Maps by several estimators, which share the gathering of the windows and their sums."""
    windows, centres = Windows.over(images, method.window)
    pairs = reference_pairs(len(images))

    def attempt(centres: Int64, names: Sequence[str], precision: Any, nodes: int) -> Float32:
        batch = new_batch(method, pairs, precision, nodes)
        wanted = np.isin(ESTIMATORS, names)
        found = np.zeros((len(ESTIMATORS), 2, len(centres)), np.float32)
        _fit_windows((batch, batch.first_pair()), windows, centres, wanted, found)
        return found

    first = attempt(centres, names, np.float32, 0)
    maps = {}
    for name in names:
        row = ESTIMATORS.index(name)
        r, doubt = first[row]
        doubtful = np.flatnonzero(doubt)
        for doubts, precision, nodes in RETRIES:
            again = doubtful[np.isin(doubt[doubtful], doubts)]
            if len(again):
                r[again], doubt[again] = attempt(centres[again], [name], precision, nodes)[row]
        maps[name] = as_map(r, images)
    return maps


def as_map(values: Float32, images: Float32) -> Float32:
    """Put one value for each valid pixel back on the images' grid."""
    grid = np.full(images.shape[1:], np.nan, np.float32)
    grid[images[0] >= 0] = values
    return grid


@kernel
def _fit_windows(
    batches: tuple[Batch, Batch], windows: Windows, centres: Int64, wanted: Bool, found: Float32
) -> None:
    """Fill ``found[estimator]`` with r and its doubt. The batches share their windows."""
    link = batches[_PLE].pairs[0, 2]
    for first in range(0, len(centres), WIDTH):
        fill(batches[_PLE], windows, centres, first)
        for estimator in (_PLE, _ML):
            if wanted[estimator]:
                batch = batches[estimator]
                doubt = maximise(batch, link)
                scatter(batch, fitted(batch, link), found[estimator, 0], first)
                scatter(batch, doubt, found[estimator, 1], first)
        if wanted[_MOMENTS]:
            batch = batches[_PLE]
            r = where(get(batch.size, 0) >= MIN_PIXELS, mean_pearson(batch, link), math.nan)
            scatter(batch, r, found[_MOMENTS, 0], first)
