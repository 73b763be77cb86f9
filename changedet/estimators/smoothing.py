"""Weighted sums over neighbourhoods, which skip NaN and stop at the image's edge.

Each sum is taken afresh and in a fixed order, so a pixel's value does not depend on its tile, and a
very bright pixel affects only the neighbourhoods that hold it. A pixel that is NaN stays so.

Images are float32 ``(rows, cols)``, and so are the results. ``sigma`` is the standard deviation of
Gaussian weights in pixels, and ``taps`` are an odd number of weights along one axis.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float32
from changedet.core.jit.decorators import inlined, kernel


def reach(sigma: float) -> int:
    """How many pixels the Gaussian weights extend to each side: the halo that a tile needs."""
    return math.ceil(2.5 * sigma)


def local_mean(image: Float32, sigma: float) -> Float32:
    """The mean of the valid pixels of ``(rows, cols)`` under Gaussian weights.

    >>> local_mean(np.array([[2, np.nan, 2]], np.float32), 1.0)
    array([[ 2., nan,  2.]], dtype=float32)
    """
    return weighted_sum(image, _gaussian(sigma), 1)


def smooth(deviation: Float32, sigma: float) -> Float32:
    """Like ``local_mean``, but shrunk towards 0 where neighbours are missing.

    The shrinkage keeps the noise as large at edges and beside nodata as anywhere else, so that one
    threshold has one false-alarm rate.
    """
    return weighted_sum(deviation, _gaussian(sigma), 0.5)


def gaussian_sum(image: Float32, sigma: float) -> Float32:
    """The sum under Gaussian weights that add up to 1, with zeros beyond the edge."""
    return weighted_sum(image, _gaussian(sigma))


def weighted_sums(image: Float32, taps: Float32) -> tuple[Float32, Float32]:
    """The sums of the valid pixels and of their weights."""
    return weighted_sum(image, taps), weighted_sum(0 * image + 1, taps)


def weighted_sum(image: Float32, taps: Float32, exponent: float = 0) -> Float32:
    """The sum of the valid pixels under ``taps`` times ``taps``, which are symmetric.

    It is divided by the sum of their weights to an ``exponent`` of 0, 0.5 or 1.
    """
    image = np.ascontiguousarray(image, np.float32)
    width = image.shape[1] + len(taps) - 1
    recent, lines = np.zeros((2, len(taps), width), np.float32), np.ones((2, width), np.float32)
    out = np.empty_like(image)
    _sum_rows(image, taps, float(exponent), recent, lines, out)
    return out


def dilate(mask: Bool, steps: int, within: Bool | None = None) -> Bool:
    """Spread a mask to its eight neighbours ``steps`` times, never leaving ``within``.

    Shifts of packed bits are many times faster here than ``scipy.ndimage.binary_dilation``.

    >>> path = np.array([[1, 1, 1, 0, 1]], bool)
    >>> dilate(np.array([[1, 0, 0, 0, 0]], bool), 4, within=path).astype(int)
    array([[1, 1, 1, 0, 0]])
    """
    allowed = ~np.uint64(0) if within is None else _packed(within)
    grown: NDArray[Any] = _packed(mask) & allowed
    for _ in range(steps):
        tall = grown.copy()
        tall[:, 1:] |= grown[:, :-1]
        tall[:, :-1] |= grown[:, 1:]
        grown = tall | tall << 1 | tall >> 1
        grown[1:] |= tall[:-1] >> 63
        grown[:-1] |= tall[1:] << 63
        grown &= allowed
    octets = np.ascontiguousarray(grown.T, "<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=mask.shape[1], bitorder="little").view(np.bool_)


def _packed(mask: Bool) -> NDArray[np.uint64]:
    """``(words, rows)``, with 64 columns in a word."""
    octets = np.zeros((len(mask), -(-mask.shape[1] // 64) * 8), np.uint8)
    octets[:, : -(-mask.shape[1] // 8)] = np.packbits(mask, axis=1, bitorder="little")
    return np.ascontiguousarray(octets.view("<u8").T)


@functools.cache
def _gaussian(sigma: float) -> Float32:
    offsets = np.arange(-reach(sigma), reach(sigma) + 1)
    taps = np.exp(-0.5 * (offsets / sigma) ** 2)
    return np.asarray(taps / taps.sum(), np.float32)


@kernel
def _sum_rows(
    image: Float32, taps: Float32, exponent: float, recent: Float32, lines: Float32, out: Float32
) -> None:
    """``recent`` is a ring of the last rows: their values, and 1 where those are valid."""
    rows, columns = image.shape
    radius, zero, one = len(taps) // 2, np.float32(0), np.float32(1)
    line, divisor = lines[0], lines[1, :columns]
    last_gap = -1
    for row in range(-radius, rows):
        ahead, gaps, inside = row + radius, np.int32(0), row + radius < rows
        source = image[min(ahead, rows - 1)]
        values, valid = recent[0, ahead % len(taps), radius:], recent[1, ahead % len(taps), radius:]
        for column in range(columns):
            known = inside & (not math.isnan(source[column]))
            values[column], valid[column] = (
                source[column] if known else zero,
                one if known else zero,
            )
            gaps |= np.int32(not known)
        last_gap = ahead if gaps else last_gap
        if row < 0:
            continue
        # Far from gaps, the weights are those of the row above.
        if exponent > 0 and last_gap >= row - radius - 1:
            _convolve(recent[1], row, taps, line, divisor)
            for column in range(columns if exponent < 1 else 0):
                divisor[column] = np.sqrt(divisor[column])
        total, own = out[row], image[row]
        _convolve(recent[0], row, taps, line, total)
        for column in range(columns):
            scaled = total[column] / divisor[column]
            total[column] = own[column] if math.isnan(own[column]) else scaled


@inlined
def _convolve(ring: Float32, row: int, taps: Float32, line: Float32, out: Float32) -> None:
    """Down the columns into a padded line, then along it."""
    count, radius = len(taps), len(taps) // 2
    _scale(ring[row % count], taps[radius], line)
    for lag in range(1, radius + 1):
        _add_pair(ring[(row - lag) % count], ring[(row + lag) % count], taps[radius + lag], line)
    _scale(line[radius:], taps[radius], out)
    for lag in range(1, radius + 1):
        _add_pair(line[radius - lag :], line[radius + lag :], taps[radius + lag], out)


@inlined
def _scale(values: Float32, tap: np.float32, out: Float32) -> None:
    for index in range(len(out)):
        out[index] = tap * values[index]


@inlined
def _add_pair(first: Float32, second: Float32, tap: np.float32, total: Float32) -> None:
    for index in range(len(total)):
        total[index] += tap * (first[index] + second[index])
