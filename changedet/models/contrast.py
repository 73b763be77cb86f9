"""Minimum contrast estimation, which all the whole-sample fits share.

A contrast is a function of the parameters whose minimiser estimates them: a negative composite
log-likelihood, or a sum of squares. Here it is always the total over the sample, ``n U(theta)``.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float64

_MAX_STEPS = 100
_MAX_HALVINGS = 40
_SMALLEST_EIGENVALUE = 1e-10
# Newton's decrement is about the squared distance to the minimum, in standard errors.
_SOLVED = 1e-10
_SOLVED_BUT_FOR_ROUNDING = 1e-3


class Expansion(NamedTuple):
    """A contrast at one point: its value, gradient ``(p,)`` and Hessian ``(p, p)``."""

    value: float
    gradient: Float64
    hessian: Float64


Contrast = Callable[[Float64], Expansion]


class ParameterBounds(NamedTuple):
    """The box in which the parameters lie, each ``(p,)``."""

    lower: Float64
    upper: Float64


@dataclass(frozen=True)
class Minimum:
    """Where a search ended.

    Attributes:
        point: ``(p,)``: the parameters.
        expansion: The contrast there.
        free: ``(p,)``: false for the parameters that rest on a bound.
        converged: Whether it is a minimum.
    """

    point: Float64
    expansion: Expansion
    free: Bool
    converged: bool

    def sandwich(self, variability: Float64) -> Float64:
        """The covariance ``H^-1 J H^-1``, given the covariance ``J`` of the contrast's gradient.

        An estimate on a bound is not normal, so its row and column are NaN and the others are
        those of the model with it held there.
        """
        covariance = np.full_like(variability, np.nan)
        inner = np.ix_(self.free, self.free)
        if self.converged and self.free.any():
            covariance[inner] = sandwich(self.expansion.hessian[inner], variability[inner])
        return covariance


def sandwich(hessian: Float64, variability: Float64) -> Float64:
    """``H^-1 J H^-1``, or NaN where the contrast is flat in some direction."""
    values, vectors = _scaled_eigenvectors(hessian)
    if values[0] < _SMALLEST_EIGENVALUE:
        return np.full_like(hessian, np.nan)
    inverse = (vectors / values) @ vectors.T
    return np.asarray(inverse @ variability @ inverse)


def minimise(contrast: Contrast, start: Float64, bounds: ParameterBounds) -> Minimum:
    """Find a local minimum within ``bounds`` from ``start`` ``(p,)``, by projected Newton steps.

    >>> bowl = lambda x: Expansion((x - 3) @ (x - 3), 2 * (x - 3), 2 * np.eye(2))
    >>> bounds = ParameterBounds(np.zeros(2), np.array([1.0, 9.0]))
    >>> minimum = minimise(bowl, np.zeros(2), bounds)
    >>> minimum.point.round(6), minimum.free
    (array([1., 3.]), array([False,  True]))
    """
    point = np.clip(start, *bounds)
    here, converged = contrast(point), False
    for _ in range(_MAX_STEPS):
        if not all(np.isfinite(part).all() for part in here):
            break
        step = _newton_step(point, here, bounds)
        decrement = float(-here.gradient @ step)
        if decrement < _SOLVED + 1e-14 * abs(here.value):
            converged = True
            break
        lower = _descend(contrast, point, here.value, step, bounds)
        if lower is None:
            converged = decrement < _SOLVED_BUT_FOR_ROUNDING
            break
        point, here = lower
    free = (point > bounds.lower) & (point < bounds.upper)
    return Minimum(point, here, free, converged)


def by_differences(value: Callable[[Float64], float], step: float) -> Contrast:
    """A contrast with no closed derivatives. ``value`` must exist ``step`` beyond the bounds."""

    def contrast(point: Float64) -> Expansion:
        moves = step * np.eye(point.size)
        centre = value(point)
        ahead = np.array([value(point + move) for move in moves])
        behind = np.array([value(point - move) for move in moves])
        bends = ahead + behind - 2 * centre
        hessian = np.diag(bends)
        for i, j in itertools.combinations(range(point.size), 2):
            both = moves[i] + moves[j]
            bend = value(point + both) + value(point - both) - 2 * centre
            hessian[i, j] = hessian[j, i] = (bend - bends[i] - bends[j]) / 2
        return Expansion(centre, (ahead - behind) / (2 * step), hessian / step**2)

    return contrast


def _newton_step(point: Float64, here: Expansion, bounds: ParameterBounds) -> Float64:
    """The step in the parameters that no bound holds back."""

    def blocked(direction: Float64) -> Bool:
        below = (point <= bounds.lower) & (direction < 0)
        return below | ((point >= bounds.upper) & (direction > 0))

    moving = ~blocked(-here.gradient)
    while moving.any():
        values, vectors = _scaled_eigenvectors(here.hessian[np.ix_(moving, moving)])
        # Taking magnitudes keeps the step downhill where the contrast is not convex.
        values = np.maximum(np.abs(values), _SMALLEST_EIGENVALUE)
        step = np.zeros_like(point)
        step[moving] = -(vectors / values) @ (vectors.T @ here.gradient[moving])
        if not blocked(step).any():
            return step
        moving &= ~blocked(step)
    return np.zeros_like(point)


def _scaled_eigenvectors(hessian: Float64) -> tuple[Float64, Float64]:
    """``values, vectors`` with ``H^-1 = vectors / values @ vectors.T``, whatever the units."""
    scale = np.sqrt(np.abs(np.diag(hessian)))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    return values, vectors / scale[:, None]


def _descend(
    contrast: Contrast, point: Float64, value: float, step: Float64, bounds: ParameterBounds
) -> tuple[Float64, Expansion] | None:
    """Halve a step until it lowers the contrast."""
    for halvings in range(_MAX_HALVINGS):
        trial = np.clip(point + step / 2**halvings, *bounds)
        there = contrast(trial)
        if there.value < value:
            return trial, there
    return None
