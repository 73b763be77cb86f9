"""The sampling variance of a weighted sum of semivariances, such as the contrast's gradient."""

import math

import numpy as np

from changedet.core.arrays import Float64
from changedet.models.variogram.pairs import PixelPairs
from changedet.models.variogram.sampler import sample_exponential_field

_SIMULATIONS = 400
_PIXELS_AT_ONCE = 2**16


def observed_variability(
    pairs: PixelPairs, values: Float64, weights: Float64, fitted_sill: bool
) -> float:
    """The variance of ``weights @ semivariances``, from how each tile sways it."""
    sums, counts = pairs.sums(values), pairs.counts.sum(axis=0)
    semivariances = sums.sum(axis=0) / counts
    influence = (sums - semivariances * pairs.counts) / counts
    if fitted_sill:
        on_sill = np.nansum(values**2 - 1, axis=(1, 2)) / pairs.valid.sum()
        influence -= np.outer(on_sill, semivariances)
    return float(np.var(influence @ weights, ddof=1) * len(values))


def simulated_variability(
    pairs: PixelPairs, rate: float, weights: Float64, fitted_sill: bool
) -> float:
    """The same variance over simulated images with the same gaps. The seed is fixed."""
    rng = np.random.default_rng(0)
    count, rows, columns = pairs.valid.shape
    batch = min(math.ceil(_PIXELS_AT_ONCE / pairs.valid.size), _SIMULATIONS)
    gradients = []
    for _ in range(math.ceil(_SIMULATIONS / batch)):
        fields = sample_exponential_field(batch * count, (rows, columns), rate, rng)
        fields = fields.reshape(batch, count, rows, columns)
        sills = fields[:, pairs.valid].var(axis=1) if fitted_sill else 1
        gradients.append(
            pairs.sums(fields).sum(axis=1) / pairs.counts.sum(axis=0) @ weights / sills
        )
    return float(np.var(gradients, ddof=1))
