"""A batch of windows side by side, one in each lane."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from changedet.core.arrays import Float64, Int64
from changedet.core.jit.decorators import inlined
from changedet.core.jit.lanes import WIDTH, LaneArray, Lanes
from changedet.estimators.correlation.rational import DEGREE, fit_fraction
from changedet.estimators.method import MAX_CORRELATION, Method

# The search stops just short of r = 0, where the score is 0 / 0.
MIN_CORRELATION = 1e-5


class Batch(NamedTuple):
    """The model, and the solver's working memory. Every float array ends in an axis of lanes."""

    counts: bool
    looks: float
    pairs: Int64  # (pairs, 3): two dates, and which of the correlations links them
    nodes: Float64  # the values of r at which a scan looks
    fit: LaneArray  # (2, coefficients): see ``rational``
    samples: LaneArray  # (dates, samples): counts, or the square roots of power; 0 where invalid
    valid: LaneArray  # (dates, samples): 1 or 0
    latent: LaneArray  # (2, samples)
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


def new_batch(method: Method, pairs: Int64, precision: Any, nodes: int = 0) -> Batch:
    """Working memory in float32, which is fast, or in float64, which is exact."""
    dates = int(pairs[:, :2].max()) + 1
    # Even steps in atanh(sqrt(r)), in which the likelihood is about equally smooth everywhere.
    ends = np.arctanh(np.sqrt([MIN_CORRELATION, MAX_CORRELATION]))

    def lanes(*shape: int) -> LaneArray:
        # Aligned to cache lines, so that no load straddles two.
        size = np.prod(shape, dtype=int) * WIDTH * np.dtype(precision).itemsize
        memory = np.zeros(size + 64, np.uint8)
        aligned = memory[-memory.ctypes.data % 64 :][:size]
        return np.asarray(aligned.view(precision)).reshape(*shape, WIDTH)

    fit = lanes(2, DEGREE + 1)
    fit[:] = fit_fraction(method.looks)[..., None]
    return Batch(
        counts=method.model == "counts",
        looks=float(method.looks),
        pairs=pairs,
        nodes=np.tanh(np.linspace(ends[0], ends[1], nodes)) ** 2,
        fit=fit,
        samples=lanes(dates, method.window**2),
        valid=lanes(dates, method.window**2),
        latent=lanes(2, method.window**2),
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
