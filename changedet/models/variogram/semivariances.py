"""The sample variogram of an image with gaps, and how much it varies by chance.

That variance comes from the spread between tiles, or from simulated Gaussian fields.
"""

import math

import numpy as np
from scipy import fft

from changedet.core.arrays import Bool, Float64
from changedet.core.errors import InputError
from changedet.core.geometry import Shape

_SIMULATIONS = 400
_PIXELS_AT_ONCE = 2**16


class PixelPairs:
    """The pairs of valid pixels within each of some tiles, grouped by their distance.

    ``distances`` is ``(h,)``, and ``counts`` ``(tiles, h)`` holds each pair once in each order.
    """

    def __init__(self, valid: Bool, max_distance: float) -> None:
        """``valid`` is ``(tiles, rows, cols)``."""
        self.valid = valid
        reach = [min(int(max_distance), side - 1) for side in valid.shape[1:]]
        self._shape = [fft.next_fast_len(n, True) for n in np.add(valid.shape[1:], reach)]
        down, right = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1]
        squared = down**2 + right**2
        wanted = (squared > 0) & (squared <= max_distance**2)
        distinct = np.unique(squared[wanted])
        self._offsets = down[wanted], right[wanted]
        self._grouping = (squared[wanted][:, None] == distinct).astype(np.float64)
        self._mask = fft.rfft2(valid.astype(np.float64), self._shape)
        counts = np.rint(self._by_distance(np.abs(self._mask) ** 2))
        present = counts.any(axis=0)
        if not present.any():
            raise InputError(f"no two valid pixels lie within {max_distance:g} of each other.")
        self.distances: Float64 = np.sqrt(distinct[present])
        self.counts: Float64 = counts[:, present]
        self._grouping = self._grouping[:, present]

    def sums(self, values: Float64) -> Float64:
        """Half the squared differences of ``(..., tiles, rows, cols)``, summed like ``counts``."""
        values = np.where(self.valid, values, 0)
        squares = (fft.rfft2(values**2, self._shape) * self._mask.conj()).real
        return self._by_distance(squares - np.abs(fft.rfft2(values, self._shape)) ** 2)

    def _by_distance(self, spectrum: Float64) -> Float64:
        by_offset = fft.irfft2(spectrum, self._shape)
        return np.asarray(by_offset[..., *self._offsets] @ self._grouping)


def observed_variability(
    pairs: PixelPairs, values: Float64, weights: Float64, fitted_sill: bool
) -> float:
    """The variance of ``weights @ semivariances``, from the influence of each tile on it.

    Args:
        pairs: Those of the tiles.
        values: ``(tiles, rows, cols)``, with a mean of 0 and a sill of 1.
        weights: One for each distance.
        fitted_sill: Whether the sill was taken from the same values, and so varies with them.
    """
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
        semivariances = pairs.sums(fields).sum(axis=1) / pairs.counts.sum(axis=0)
        gradients.append(semivariances @ weights / sills)
    return float(np.var(gradients, ddof=1))


def sample_exponential_field(
    count: int, shape: Shape, rate: float, rng: np.random.Generator
) -> Float64:
    """Gaussian fields ``(count, rows, cols)`` with variogram ``1 - exp(-rate * distance)``.

    They are cut from a torus. That is exact unless the range is as long as the field is wide.

    >>> fields = sample_exponential_field(50, (30, 30), 1.0, np.random.default_rng(0))
    >>> round(float(np.mean(fields[:, 1:] * fields[:, :-1])), 1)
    0.4
    """
    margins = [math.ceil(min(side, 10 / rate)) for side in shape]
    sides = [fft.next_fast_len(n, True) for n in np.add(shape, margins)]
    down, right = (np.minimum(np.arange(side), side - np.arange(side)) for side in sides)
    correlation = np.exp(-rate * np.hypot(down[:, None], right))
    spectrum = np.maximum(fft.rfft2(correlation).real, 0)
    noise = fft.rfft2(rng.standard_normal((count, *sides)))
    return np.asarray(fft.irfft2(noise * np.sqrt(spectrum), sides)[:, : shape[0], : shape[1]])
