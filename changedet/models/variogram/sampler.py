"""Gaussian fields with an exponential variogram."""

import math

import numpy as np
from scipy import fft

from changedet.core.arrays import Float64
from changedet.core.geometry import Shape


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
    spectrum = np.maximum(fft.rfft2(np.exp(-rate * np.hypot(down[:, None], right))).real, 0)
    noise = fft.rfft2(rng.standard_normal((count, *sides)))
    return np.asarray(fft.irfft2(noise * np.sqrt(spectrum), sides)[:, : shape[0], : shape[1]])
