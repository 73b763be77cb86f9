"""The distinct cases in a sample, so that a likelihood is evaluated once for each."""

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Int64

_LARGEST_HISTOGRAM = 2**20


def distinct_codes(codes: Int64) -> tuple[Int64, Int64, Int64]:
    """The distinct codes, their counts and the inverse, without sorting where codes are small.

    >>> distinct_codes(np.array([7, 2, 7]))
    (array([2, 7]), array([1, 2]), array([1, 0, 1]))
    """
    if codes.max(initial=0) > min(_LARGEST_HISTOGRAM, 4 * codes.size):
        distinct, inverse, counts = np.unique(codes, return_inverse=True, return_counts=True)
        return distinct, counts, inverse.reshape(codes.shape)
    histogram = np.bincount(codes.ravel())
    distinct = np.flatnonzero(histogram)
    return distinct, histogram[distinct], (np.cumsum(histogram > 0) - 1)[codes]


def distinct_neighbourhoods(
    planes: list[NDArray[np.int16]], base: int
) -> tuple[Int64, Int64, Int64]:
    """Count the combinations that ``m`` images of digits below ``base`` take, pixel by pixel.

    Pixels where a digit is negative are left out. Returns the combinations ``(n, m)``, their
    counts ``(n,)``, and an image of which one each pixel has, or -1.
    """
    codes = np.zeros(planes[0].shape, np.int64)
    used = np.ones(codes.shape, bool)
    for plane in planes:
        codes *= base
        codes += plane
        used &= plane >= 0
    layout = np.full(used.shape, -1, np.int64)
    distinct, counts, layout[used] = distinct_codes(codes[used])
    return np.column_stack(np.unravel_index(distinct, (base,) * len(planes))), counts, layout
