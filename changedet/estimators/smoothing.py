"""Weighted sums over neighbourhoods, which skip NaN and stop at the image's edge.

Each sum is taken afresh and in a fixed order, so a pixel's value does not depend on its tile, and a
very bright pixel affects only the neighbourhoods that hold it. A pixel that is NaN stays so.

Images are float32 ``(rows, cols)``, and so are the results. ``sigma`` is the standard deviation of
Gaussian weights in pixels, and ``taps`` are an odd number of weights along one axis.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float32
from changedet.core.jit.decorators import inlined, kernel
from changedet.core.jit.lanes import WIDTH, Lanes, get, put

Words = NDArray[np.uint64]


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
    if not image.size:  # The kernel would read a last row.
        return image
    # Room for the taps on both sides, and for whole vectors.
    width = WIDTH * (math.ceil((image.shape[1] + len(taps)) / WIDTH) + 1)
    rings = np.zeros((2, len(taps), width), np.float32)
    lines = np.zeros((3, width), np.float32)
    out = np.empty(image.size + WIDTH, np.float32)
    _sum_rows(image, taps, float(exponent), rings, lines, out)
    return out[: image.size].reshape(image.shape)


def dilate(mask: Bool, steps: int, within: Bool | None = None) -> Bool:
    """Grow a mask to its eight neighbours ``steps`` times, never leaving ``within``.

    Shifts of packed bits are many times faster here than ``scipy.ndimage.binary_dilation``.

    >>> path = np.array([[1, 1, 1, 0, 1]], bool)
    >>> dilate(np.array([[1, 0, 0, 0, 0]], bool), 4, within=path).astype(int)
    array([[1, 1, 1, 0, 0]])
    """
    grown = _packed(mask)
    allowed = np.full_like(grown, ~np.uint64(0)) if within is None else _packed(within)
    grown &= allowed
    _dilate_bits(grown, allowed, steps, np.zeros((len(grown) + 2, len(mask)), np.uint64))
    octets = np.ascontiguousarray(grown.T, "<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=mask.shape[1], bitorder="little").view(np.bool_)


def _packed(mask: Bool) -> Words:
    """``(words, rows)``, with 64 columns in a word."""
    octets = np.zeros((len(mask), math.ceil(mask.shape[1] / 64) * 8), np.uint8)
    octets[:, : math.ceil(mask.shape[1] / 8)] = np.packbits(mask, axis=1, bitorder="little")
    return np.ascontiguousarray(octets.view("<u8").T)


@kernel
def _dilate_bits(grown: Words, allowed: Words, steps: int, tall: Words) -> None:
    """A step goes up and down into ``tall``, with an empty word on each side, and then across."""
    words, rows = grown.shape
    one, last = np.uint64(1), np.uint64(63)
    for _ in range(steps if rows else 0):
        for word in range(words):
            tall[word + 1, 0] = grown[word, 0] | grown[word, min(1, rows - 1)]
            for row in range(rows - 2):
                tall[word + 1, row + 1] = (
                    grown[word, row] | grown[word, row + 1] | grown[word, row + 2]
                )
            tall[word + 1, rows - 1] = grown[word, max(rows - 2, 0)] | grown[word, rows - 1]
        for word in range(words):
            for row in range(rows):
                bits = tall[word + 1, row]
                carried = tall[word, row] >> last | tall[word + 2, row] << last
                grown[word, row] = (bits | bits << one | bits >> one | carried) & allowed[word, row]


@functools.cache
def _gaussian(sigma: float) -> Float32:
    offsets = np.arange(-reach(sigma), reach(sigma) + 1)
    taps = np.exp(-0.5 * (offsets / sigma) ** 2)
    return np.asarray(taps / taps.sum(), np.float32)


@kernel
def _sum_rows(
    image: Float32, taps: Float32, exponent: float, rings: Float32, lines: Float32, out: Float32
) -> None:
    """``rings`` hold the last rows: their values with 0 for NaN, and 1 where those are valid.

    ``lines`` are room for one row each of the sums down the columns, the weights and the scale.
    ``out`` is flat, so the last vector of a row runs over into the next, which is written later.
    """
    rows, columns = image.shape
    count, radius = len(taps), len(taps) // 2
    values, valid = rings[0], rings[1]
    padded, weights, scale = lines[0], lines[1], lines[2]
    zero, one = np.float32(0), np.float32(1)
    for column in range(len(scale)):
        scale[column] = one

    last_gap = -1
    for row in range(-radius, rows):
        ahead = row + radius
        slot, source, is_inside = ahead % count, min(ahead, rows - 1), ahead < rows
        gaps = np.int32(0)
        for column in range(columns):
            is_known = is_inside & (not math.isnan(image[source, column]))
            values[slot, column] = image[source, column] if is_known else zero
            gaps |= np.int32(not is_known)
        last_gap = ahead if gaps else last_gap

        # Far from gaps, the weights are those of the row above.
        weights_change = exponent > 0 and last_gap >= ahead - count
        for column in range(columns if weights_change else 0):
            is_known = is_inside & (not math.isnan(image[source, column]))
            valid[slot, column] = one if is_known else zero
        if row < 0:
            continue
        if weights_change:
            _sum_down(valid, row % count, columns, taps, padded)
            for column in range(0, columns, WIDTH):
                put(weights, column, _sum_along(padded, column, taps))
            for column in range(columns):
                scale[column] = one / (
                    weights[column] if exponent == 1 else np.sqrt(weights[column])
                )

        _sum_down(values, row % count, columns, taps, padded)
        start = np.uint64(row * columns)
        for column in range(0, columns, WIDTH):
            total = _sum_along(padded, column, taps)
            put(out, row * columns + column, total * get(scale, column))
        for column in range(columns if last_gap >= row else 0):
            if math.isnan(image[row, column]):
                out[start + np.uint64(column)] = image[row, column]


@inlined
def _sum_down(ring: Float32, centre: int, columns: int, taps: Float32, padded: Float32) -> None:
    """Down the columns of a ring of rows, into a line that has zeros on both sides."""
    count, radius = len(taps), len(taps) // 2
    for column in range(0, columns, WIDTH):
        total = taps[radius] * get(ring, (centre, column))
        above = below = centre
        for lag in range(radius):
            above = above - 1 if above > 0 else count - 1
            below = below + 1 if below < count - 1 else 0
            pair = get(ring, (above, column)) + get(ring, (below, column))
            total += taps[np.uint64(radius + lag + 1)] * pair
        put(padded, radius + column, total)


@inlined
def _sum_along(padded: Float32, column: int, taps: Float32) -> Lanes:
    """Along that line, for the ``WIDTH`` pixels from ``column`` on."""
    radius = len(taps) // 2
    middle = radius + column
    total = taps[radius] * get(padded, middle)
    for lag in range(radius):
        pair = get(padded, middle - lag - 1) + get(padded, middle + lag + 1)
        total += taps[np.uint64(radius + lag + 1)] * pair
    return total
