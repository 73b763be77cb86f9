"""How bright the ground is around each pixel, before and after the event."""

import math
from collections.abc import Sequence

import numpy as np

from changedet.core.arrays import Float32, Model
from changedet.estimators.smoothing import local_mean, weighted_sums

MAX_RATIO_DB = 60.0
"""What the ratio reads where one side of it is zero throughout the window."""

AMPLITUDE_SIGMA = 0.6
"""Just enough averaging to fill the nulls of speckle, which would dominate a logarithm."""


def window_ratio(images: Float32, looks: Sequence[float], window: int) -> Float32:
    """Mean of the later dates over the mean of the reference in each window, in dB.

    ``images`` is ``(dates, rows, cols)``. Later dates are weighted by their ``looks``, one for each
    date. A window that is zero on every date reads 0.

    >>> images = np.array([[[1, 3]], [[10, 30]]], np.float32)
    >>> window_ratio(images, (1, 1), 3).round(3)
    array([[10., 10.]], dtype=float32)
    """
    box = np.full(window, 1 / window, np.float32)
    before, _ = weighted_sums(images[0], box)
    after, _ = weighted_sums(_blend(images[1:], _shares(looks[1:])), box)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio: Float32 = 10 * np.log10(after / before)
    ratio[after == before] = 0
    ratio[np.isnan(images[0])] = np.nan
    return np.clip(ratio, -MAX_RATIO_DB, MAX_RATIO_DB, out=ratio)


def local_amplitude(images: Float32, looks: Sequence[float], model: Model) -> Float32:
    """The square root of the mean power near each pixel, from ``(dates, rows, cols)``.

    Power is averaged as amplitude, which bright points disturb less, and freed of the bias that
    depends on each date's looks. Counts are averaged as they are, since many may be zero.
    """
    shares = _shares(looks)
    if model == "counts":
        return np.sqrt(local_mean(_blend(images, shares), AMPLITUDE_SIGMA))
    weights = [share / _mean_amplitude(each) for share, each in zip(shares, looks, strict=True)]
    return local_mean(_blend(images, weights, root=True), AMPLITUDE_SIGMA)


def _shares(looks: Sequence[float]) -> list[float]:
    return [float(each / sum(looks)) for each in looks]


def _blend(images: Float32, weights: Sequence[float], root: bool = False) -> Float32:
    total = np.zeros(images.shape[1:], np.float32)
    for image, weight in zip(images, weights, strict=True):
        total += np.float32(weight) * (np.sqrt(image) if root else image)
    return total


def _mean_amplitude(looks: float) -> float:
    """Of speckle whose mean power is 1."""
    return math.exp(math.lgamma(looks + 0.5) - math.lgamma(looks)) / math.sqrt(looks)
