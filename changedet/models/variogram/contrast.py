"""The least-squares contrast between a sample variogram and ``1 - exp(-rate h)``."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from changedet.core.arrays import Float64
from changedet.models.contrast import Bounds, Expansion, Minimum, minimise
from changedet.models.posterior import Posterior
from changedet.models.variogram.pairs import PixelPairs

# The support of the uniform prior. At its top, neighbours have a correlation of under 0.02.
RATES = np.linspace(0.002, 4, 2000)


@dataclass(frozen=True)
class LeastSquares:
    """``pixels / 2`` times the squared misfit of a sample variogram whose sill is 1."""

    distances: Float64
    semivariances: Float64
    pixels: int

    @classmethod
    def of(cls, pairs: PixelPairs, values: Float64) -> Self:
        semivariances = pairs.sums(values).sum(axis=0) / pairs.counts.sum(axis=0)
        return cls(pairs.distances, semivariances, int(pairs.valid.sum()))

    def minimum(self) -> Minimum:
        """The maximum a posteriori estimate: the best node of the prior, then Newton's steps."""
        start = Posterior.of(self.values, [RATES]).mode
        return minimise(self.contrast, start, Bounds(RATES[:1], RATES[-1:]))

    def values(self, rates: Float64) -> Float64:
        """The contrast at each row of ``(points, 1)``."""
        return np.asarray(self.pixels / 2 * (self._misfit(rates) ** 2).sum(axis=1))

    def contrast(self, rate: Float64) -> Expansion:
        misfit, slopes = self._misfit(rate), self.slopes(rate.item())
        gradient = -slopes @ misfit
        hessian = slopes @ (slopes + self.distances * misfit)
        value = self.values(rate[None]).item()
        return Expansion(
            value, np.full(1, self.pixels * gradient), np.full((1, 1), self.pixels * hessian)
        )

    def slopes(self, rate: float) -> Float64:
        """The derivative of the model in the rate, at each distance."""
        return np.asarray(self.distances * np.exp(-rate * self.distances))

    def _misfit(self, rates: Float64) -> Float64:
        return np.asarray(self.semivariances + np.expm1(-rates * self.distances))
