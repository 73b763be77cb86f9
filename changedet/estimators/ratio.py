"""How bright the ground is around each pixel, before and after the event.

    ratio = 10 log10(mean power of the later dates / mean power of the reference)

A later date that lacks a pixel is left out of the mean there. On the log-ratio as a test of change,
see Rignot and van Zyl, IEEE TGRS 31, 896-906, 1993.
"""

import math
from collections.abc import Sequence

import numpy as np

from changedet.core.arrays import Float32, Float64, Model
from changedet.core.jit.decorators import kernel
from changedet.core.jit.logarithm import log
from changedet.estimators.smoothing import local_mean, weighted_sum

MAX_RATIO_DB = 60.0
"""What the ratio reads where one side of it is zero throughout the window."""

AMPLITUDE_SIGMA = 0.6
"""Just enough averaging to fill the nulls of speckle, which would dominate a logarithm."""


def window_ratio(images: Float32, looks: Sequence[float], window: int) -> Float32:
    """Mean of the later dates over the mean of the reference in each window, in dB.

    Args:
        images: ``(dates, rows, cols)`` counts or linear power, with NaN where invalid.
        looks: Those of each date, by which the later dates are weighted.
        window: The window's side in pixels, an odd number.

    Returns:
        ``(rows, cols)`` within 60 dB either way. A window that is zero on every date reads 0.

    >>> images = np.array([[[1, 3]], [[10, 30]]], np.float32)
    >>> window_ratio(images, (1, 1), 3).round(3)
    array([[10., 10.]], dtype=float32)
    """
    box = np.full(window, 1 / window, np.float32)
    shares = _shares(looks[1:])
    reference, later = images[0], _blend(images[1:], shares, shares)
    # Each side takes on the gaps of the other.
    before = weighted_sum(reference + 0 * later, box)
    after = weighted_sum(later + 0 * reference, box)
    ratio = np.empty_like(before)
    _ratio_in_decibels(before.ravel(), after.ravel(), ratio.ravel())
    return ratio


def local_amplitude(images: Float32, looks: Sequence[float], model: Model) -> Float32:
    """The square root of the mean power near each pixel, from ``(dates, rows, cols)``.

    Power is averaged as amplitude, which bright points disturb less, and freed of the bias that
    depends on each date's looks. Counts are averaged as they are, since many may be zero.
    """
    shares = _shares(looks)
    if model == "counts":
        return np.sqrt(local_mean(_blend(images, shares, shares), AMPLITUDE_SIGMA))
    weights = shares / [_mean_amplitude(each) for each in looks]
    return local_mean(_blend(images, weights, shares, root=True), AMPLITUDE_SIGMA)


def mean_of_valid(planes: Sequence[Float32] | Float32) -> Float32:
    """The mean at each pixel of the planes that are not NaN there.

    A single plane is given back itself, and not a copy.

    >>> mean_of_valid(np.float32([[[1, 1, np.nan]], [[3, np.nan, np.nan]]]))
    array([[ 2.,  1., nan]], dtype=float32)
    """
    shares = _shares([1] * len(planes))
    return planes[0] if len(planes) == 1 else _blend(np.asarray(planes), shares, shares)


def _shares(looks: Sequence[float]) -> Float64:
    return np.divide(looks, sum(looks))


def _blend(images: Float32, weights: Float64, parts: Float64, root: bool = False) -> Float32:
    """The weighted sum, scaled up where dates are missing by the ``parts`` that they would add."""
    if len(images) == 1:
        values = np.sqrt(images[0]) if root else images[0]
        return np.asarray(np.multiply(values, weights[0], dtype=np.float32))
    out, present = np.empty(images.shape[1:], np.float32), np.empty(images.shape[2], np.float32)
    factors = np.array([weights, parts / parts.sum()], np.float32)
    _sum_dates(np.ascontiguousarray(images, np.float32), factors[0], factors[1], root, present, out)
    return out


@kernel
def _sum_dates(
    images: Float32, weights: Float32, parts: Float32, root: bool, present: Float32, out: Float32
) -> None:
    zero = np.float32(0)
    for row in range(len(out)):
        for column in range(len(present)):
            out[row, column] = present[column] = zero
        for date in range(len(images)):
            weight, part = weights[date], parts[date]
            for column in range(len(present)):
                value = np.sqrt(images[date, row, column]) if root else images[date, row, column]
                out[row, column] += zero if math.isnan(value) else weight * value
                present[column] += zero if math.isnan(value) else part
        for column in range(len(present)):
            out[row, column] /= present[column]


@kernel
def _ratio_in_decibels(before: Float32, after: Float32, out: Float32) -> None:
    most = np.float32(10 ** (MAX_RATIO_DB / 10 + 1))
    limit = np.float32(MAX_RATIO_DB)
    for index in range(len(out)):
        ratio = np.float32(1) if after[index] == before[index] else after[index] / before[index]
        decibels = np.float32(10 / math.log(10)) * log(min(ratio, most))
        out[index] = ratio if math.isnan(ratio) else min(max(decibels, -limit), limit)


def _mean_amplitude(looks: float) -> float:
    """Of speckle whose mean power is 1."""
    return math.exp(math.lgamma(looks + 0.5) - math.lgamma(looks)) / math.sqrt(looks)
