"""Move an image by a fraction of a pixel without smoothing its speckle.

A long windowed sinc passes nearly all frequencies, so it keeps the variance. Power goes through
its cube root, which is close to Gaussian (Wilson and Hilferty, 1931) and so keeps its distribution.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Complex64, Float32
from changedet.io.registration.shift import Shift

HALO = 12
# A correlation of neighbours under this shows no centre of the spectrum.
FLAT_SPECTRUM = 0.05

Centroid = tuple[float, float]
"""The centre of a complex image's spectrum, in cycles a pixel, down and across."""


def shift_power(power: Float32, fraction: Shift) -> Float32:
    """The power at each pixel plus ``fraction``, less a rim of HALO pixels."""
    roots = np.abs(shift_samples(np.cbrt(power), fraction))
    return np.asarray(roots * roots * roots, np.float32)


def shift_samples(
    values: NDArray[Any], fraction: Shift, centroid: Centroid = (0.0, 0.0)
) -> NDArray[Any]:
    """The same for any band-limited values. A gap stays as it is, and does not spread."""
    from scipy.ndimage import convolve1d

    for axis, step in enumerate((fraction.rows, fraction.columns)):
        if step:
            kernel = _kernel(step, centroid[axis])
            gaps = np.isnan(values)
            # The pixel itself stands in for those of its neighbours that are missing.
            missed = convolve1d(gaps.astype(values.dtype), kernel, axis) if gaps.any() else 0
            values = convolve1d(np.where(gaps, 0, values), kernel, axis) + missed * values
    return values[HALO:-HALO, HALO:-HALO]


def spectral_centroid(patches: Complex64) -> Centroid:
    """From the phase between neighbours. In azimuth it is the Doppler centroid."""
    phases = np.nan_to_num(patches / (np.abs(np.nan_to_num(patches)) + np.float32(1e-30)))
    pairs = phases[:, 1:] * phases[:, :-1].conj(), phases[:, :, 1:] * phases[:, :, :-1].conj()
    means = (pair.sum() / max(np.count_nonzero(pair), 1) for pair in pairs)
    down, across = (float(np.angle(m)) / (2 * np.pi) * (abs(m) > FLAT_SPECTRUM) for m in means)
    return down, across


def oversampled_power(patches: Complex64) -> Float32:
    """Power at twice the sampling, which unlike that of the samples themselves is not aliased."""
    count, rows, columns = patches.shape
    spectra = np.fft.fft2(np.nan_to_num(patches))
    down, across = (
        np.arange(side) - side // 2 + round(centre * side)
        for side, centre in zip((rows, columns), spectral_centroid(patches), strict=True)
    )
    wider = np.zeros((count, 2 * rows, 2 * columns), np.complex64)
    wider[:, down[:, None], across] = spectra[:, down[:, None] % rows, across % columns]
    power: Float32 = np.square(np.abs(np.fft.ifft2(wider)))
    power[np.isnan(patches).repeat(2, 1).repeat(2, 2)] = np.nan
    return power


def _kernel(step: float, centre: float) -> NDArray[Any]:
    distance = np.arange(-HALO, HALO + 1) + step
    weights = np.sinc(distance) * np.maximum(1 - (distance / (HALO + 0.5)) ** 4, 0)
    weights /= weights.sum()
    return np.asarray(weights * np.exp(2j * np.pi * centre * distance) if centre else weights)
