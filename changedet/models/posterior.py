"""The contrast-based posterior, ``prior(theta) exp(-n U(theta))``, on a grid.

Its spread estimates the inverse Hessian of the contrast. That is the estimator's covariance only
for a true likelihood, so in general it must be rescaled before it is read as an interval.
From Soubeyrand, Carpentier, Desassis and Chadoeuf (2009), Statistical Methodology 6(5).
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from changedet.core.arrays import Float64

# Nodes below this share of the peak are left out when a normal density is fitted to the rest.
_PEAK_SHARE = 0.5


@dataclass(frozen=True)
class Posterior:
    """A log density, up to a constant, with one axis of evenly spaced nodes for each parameter.

    >>> axis = np.linspace(-8, 8, 801)
    >>> posterior = Posterior.of(lambda theta: 2 * (theta[:, 0] - 1) ** 2, [axis])
    >>> posterior.mode.round(2), posterior.curvature().round(2)
    (array([1.]), array([[4.]]))
    >>> np.round(posterior.rescaled(variance=1.0).interval(0.95), 2)
    array([-0.96,  2.96])
    """

    axes: tuple[Float64, ...]
    log_density: Float64

    @classmethod
    def of(cls, contrast: Callable[[Float64], Float64], axes: Sequence[Float64]) -> Self:
        """Under a prior that is uniform on the axes. ``contrast`` maps ``(n, p)`` to ``(n,)``."""
        log_density = -contrast(_nodes(axes))
        return cls(tuple(axes), log_density.reshape([axis.size for axis in axes]))

    @property
    def mode(self) -> Float64:
        """The maximum a posteriori estimate ``(p,)``, to the nearest node."""
        return np.asarray(_nodes(self.axes)[self.log_density.argmax()])

    def marginal(self, parameter: int) -> "Posterior":
        """The posterior of one parameter."""
        others = tuple(axis for axis in range(len(self.axes)) if axis != parameter)
        return Posterior((self.axes[parameter],), np.logaddexp.reduce(self.log_density, others))

    def interval(self, level: float) -> tuple[float, float]:
        """The equal-tailed credible interval of a posterior with one parameter."""
        (axis,) = self.axes
        density = np.exp(self.log_density - self.log_density.max())
        below = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
        lower, upper = np.interp([(1 - level) / 2, (1 + level) / 2], below / below[-1], axis)
        return float(lower), float(upper)

    def curvature(self) -> Float64:
        """The contrast's Hessian ``(p, p)``, read from a normal density fitted to the peak."""
        height = (self.log_density - self.log_density.max()).ravel()
        count = len(self.axes)
        # A peak narrower than the grid still needs enough nodes to fix a quadratic.
        fewest = min(4**count, height.size)
        peak = height >= min(np.log(_PEAK_SHARE), np.sort(height)[-fewest])
        offsets = (_nodes(self.axes) - self.mode)[peak]
        pairs = list(itertools.combinations_with_replacement(range(count), 2))
        squares = [offsets[:, i] * offsets[:, j] for i, j in pairs]
        design = np.column_stack([*squares, offsets, np.ones(len(offsets))])
        coefficients = np.linalg.lstsq(design, -height[peak], rcond=None)[0]
        half = np.zeros((count, count))
        half[np.triu_indices(count)] = coefficients[: len(pairs)]
        return half + half.T

    def rescaled(self, variance: float) -> "Posterior":
        """A posterior with one parameter, tempered until its peak has the sandwich's variance.

        The exponent is ``H / J``. Unlike a stretch, it keeps the skew and stays within the prior.
        """
        return Posterior(self.axes, self.log_density / (variance * self.curvature().item()))


def _nodes(axes: Sequence[Float64]) -> Float64:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
