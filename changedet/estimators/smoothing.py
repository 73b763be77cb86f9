"""Weighted sums over neighbourhoods, which skip NaN and stop at the image's edge.

Each sum is taken afresh and in a fixed order, so a pixel's value does not depend on its tile, and a
very bright pixel affects only the neighbourhoods that hold it.
"""

import math

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.jit.decorators import inlined, kernel


def reach(sigma: float) -> int:
    """How far the Gaussian weights of ``smooth`` and ``local_mean`` extend."""
    return math.ceil(2.5 * sigma)


def local_mean(image: Float32, sigma: float) -> Float32:
    """The mean of the valid pixels of ``(rows, cols)`` under Gaussian weights.

    >>> local_mean(np.array([[2, np.nan, 2]], np.float32), 1.0)
    array([[ 2., nan,  2.]], dtype=float32)
    """
    total, weight = weighted_sums(image, _gaussian(sigma))
    total /= weight
    return total


def smooth(deviation: Float32, sigma: float) -> Float32:
    """Like ``local_mean``, but shrunk towards 0 where neighbours are missing.

    The shrinkage keeps the noise as large at edges and beside nodata as anywhere else, so that one
    threshold has one false-alarm rate.
    """
    total, weight = weighted_sums(deviation, _gaussian(sigma))
    total /= np.sqrt(weight, out=weight)
    return total


def gaussian_sum(image: Float32, sigma: float) -> Float32:
    """The sum under Gaussian weights that add up to 1, with zeros beyond the edge."""
    return weighted_sums(image, _gaussian(sigma))[0]


def weighted_sums(image: Float32, taps: Float32) -> tuple[Float32, Float32]:
    """Sums of the valid pixels and of their weights, ``taps`` times ``taps``.

    The weight is NaN where the pixel itself is.
    """
    image = np.ascontiguousarray(image, np.float32)
    total, weight = np.zeros(image.shape, np.float32), np.zeros(image.shape, np.float32)
    lines = np.empty((2, image.shape[1] + len(taps) - 1), np.float32)
    _sum_rows(image, taps, lines, total, weight)
    return total, weight


def dilate(mask: Bool, steps: int, within: Bool | None = None) -> Bool:
    """Spread a mask to its eight neighbours ``steps`` times, never leaving ``within``.

    Shifted copies are many times faster here than ``scipy.ndimage.binary_dilation``.

    >>> path = np.array([[1, 1, 1, 0, 1]], bool)
    >>> dilate(np.array([[1, 0, 0, 0, 0]], bool), 4, within=path).astype(int)
    array([[1, 1, 1, 0, 0]])
    """
    grown = mask.copy() if within is None else mask & within
    for _ in range(steps):
        tall = grown.copy()
        tall[1:] |= grown[:-1]
        tall[:-1] |= grown[1:]
        grown[...] = tall
        grown[:, 1:] |= tall[:, :-1]
        grown[:, :-1] |= tall[:, 1:]
        if within is not None:
            grown &= within
    return grown


def _gaussian(sigma: float) -> Float32:
    offsets = np.arange(-reach(sigma), reach(sigma) + 1)
    taps = np.exp(-0.5 * (offsets / sigma) ** 2)
    return np.asarray(taps / taps.sum(), np.float32)


@kernel
def _sum_rows(
    image: Float32, taps: Float32, lines: Float32, total: Float32, weight: Float32
) -> None:
    """Down the columns into two padded lines, then along them."""
    rows, columns = image.shape
    radius = len(taps) // 2
    for row in range(rows):
        for column in range(lines.shape[1]):
            lines[0, column] = lines[1, column] = 0
        for other in range(max(row - radius, 0), min(row + radius + 1, rows)):
            tap = taps[other - row + radius]
            _add_valid(image[other], tap, lines[0, radius:], lines[1, radius:])
        for offset in range(len(taps)):
            _add(lines[0, offset:], taps[offset], total[row])
            _add(lines[1, offset:], taps[offset], weight[row])
        for column in range(columns):
            if math.isnan(image[row, column]):
                weight[row, column] = math.nan


@inlined
def _add_valid(values: Float32, tap: np.float32, total: Float32, weight: Float32) -> None:
    for index in range(len(values)):
        missing = math.isnan(values[index])
        total[index] += np.float32(0) if missing else tap * values[index]
        weight[index] += np.float32(0) if missing else tap


@inlined
def _add(values: Float32, tap: np.float32, total: Float32) -> None:
    for index in range(len(total)):
        total[index] += tap * values[index]
