"""The conditional likelihood of SINAR(1,1), with its analytic score and information.

Both are made of ratios ``P(x - k | parents less some) / P(x | parents)``: removing a unit from
the count and from its source, a parent or the innovation, is what differentiating does.
"""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from changedet.core.arrays import Float64, Int64
from changedet.core.errors import InputError
from changedet.core.jit.decorators import kernel
from changedet.models.contrast import Expansion
from changedet.models.counting import distinct_neighbourhoods

MAX_COUNT = 200
# Terms in one pass over the distinct neighbourhoods; a fit of this size takes about half a minute.
_MAX_TERMS = 6e7
_ADVICE = "Use --method yule-walker, which takes counts of any size."


@dataclass(frozen=True)
class Transitions:
    """The distinct neighbourhoods of an image, and how often each occurs."""

    values: Int64
    """``(n, 4)``: a count, then its parents above, to the left and on the diagonal (or zero)."""
    counts: Int64

    @classmethod
    def of(cls, planes: Float64) -> Self:
        """Count the columns of ``(3 or 4, pixels)``: whole counts, then their parents."""
        if planes.max() > MAX_COUNT:
            raise InputError(f"counts above {MAX_COUNT} would take too long to fit. {_ADVICE}")
        digits, counts, _ = distinct_neighbourhoods(
            list(planes.astype(np.int16)), int(planes.max()) + 1
        )
        values = np.zeros((len(digits), 4), np.int64)
        values[:, : len(planes)] = digits
        if np.minimum(values[:, 0], values[:, 3]).sum() > _MAX_TERMS:
            raise InputError(f"so many large counts would take too long to fit. {_ADVICE}")
        return cls(values, counts)

    def contrast(self, theta: Float64) -> Expansion:
        """The negative log-likelihood at ``theta``: two or three alphas, then lambda."""
        tables = _Tables.at(theta, self.values.max(axis=0))
        mass = tables.mass(self.values)
        if mass.min() < np.finfo(np.float64).tiny:
            return Expansion(np.inf, np.zeros(theta.size), np.eye(theta.size))
        units, factors = self._sources(theta)
        ratios = np.array([tables.mass(self.values - unit) for unit in units]) / mass
        hessian = np.empty((theta.size, theta.size))
        for r, s in itertools.combinations_with_replacement(range(theta.size), 2):
            twice = tables.mass(self.values - units[r] - units[s]) / mass
            second = factors[r] * factors[s] * (twice - ratios[r] * ratios[s])
            if r == s < theta.size - 1:
                # A parent that has lost one unit has one fewer to lose.
                second -= factors[r] * (twice - 2 * ratios[r] + 1) / (1 - theta[r])
            hessian[r, s] = hessian[s, r] = -second @ self.counts
        gradient = -(factors * (ratios - 1)) @ self.counts
        return Expansion(float(-np.log(mass) @ self.counts), gradient, hessian)

    def variability(self, theta: Float64) -> Float64:
        """The covariance of the score, whose terms are uncorrelated, being a martingale's."""
        tables = _Tables.at(theta, self.values.max(axis=0))
        units, factors = self._sources(theta)
        ratios = np.array([tables.mass(self.values - u) for u in units]) / tables.mass(self.values)
        scores = factors * (ratios - 1)
        return np.asarray((scores * self.counts) @ scores.T)

    def _sources(self, theta: Float64) -> tuple[Int64, Float64]:
        """For each parameter: the unit that it removes ``(p, 4)``, and its factor ``(p, n)``."""
        parents = theta.size - 1
        units = np.zeros((theta.size, 4), np.int64)
        units[:, 0] = 1
        units[:parents, 1 : theta.size] = np.eye(parents)
        factors = self.values[:, 1 : theta.size] / (1 - theta[:-1])
        return units, np.vstack([factors.T, np.ones(len(factors))])


@dataclass(frozen=True)
class _Tables:
    """The law of a count in two parts, which are convolved only where the image needs it."""

    straight: Float64
    """``[up, left, k]``: that the innovation and the survivors of these two parents make ``k``."""
    diagonal: Float64
    """``[parent, k]``: that ``k`` of the diagonal parent survive."""

    @classmethod
    def at(cls, theta: Float64, largest: Int64) -> Self:
        """``largest`` is ``(4,)``: the highest count, and the highest of each parent."""
        k = np.arange(1, largest[0] + 1)
        poisson = np.exp(np.cumsum(np.append(-theta[-1], np.log(theta[-1] / k))))
        with_left = _add_trials(poisson, theta[1], largest[2])
        straight = _add_trials(with_left, theta[0], largest[1])
        certain_zero = np.append(1.0, np.zeros(k.size))
        return cls(straight, _add_trials(certain_zero, theta[-2], largest[3]))

    def mass(self, values: Int64) -> Float64:
        """``P(count | parents)`` for each row, and zero for one with a negative entry."""
        mass = np.zeros(len(values))
        _convolve(self.straight, self.diagonal, values, mass)
        return mass


def _add_trials(law: Float64, alpha: float, most: int) -> Float64:
    """The laws, along a new first axis, of a count plus 0 to ``most`` Bernoulli trials."""
    laws = np.empty((most + 1, *law.shape))
    laws[0] = law
    for trials in range(most):
        laws[trials + 1] = (1 - alpha) * laws[trials]
        laws[trials + 1, ..., 1:] += alpha * laws[trials, ..., :-1]
    return laws


@kernel
def _convolve(straight: Float64, diagonal: Float64, values: Int64, mass: Float64) -> None:
    for row in range(values.shape[0]):
        count, up, left, parent = values[row, 0], values[row, 1], values[row, 2], values[row, 3]
        if up >= 0 and left >= 0:
            total = 0.0
            for survivors in range(min(count, parent) + 1):
                total += diagonal[parent, survivors] * straight[up, left, count - survivors]
            mass[row] = total
