"""SINAR(1,1): a count is a Poisson innovation plus thinned copies of three earlier neighbours.

``X[i, j] = alpha_up o X[i-1, j] + alpha_left o X[i, j-1] + alpha_diagonal o X[i-1, j-1] + noise``,
where ``alpha o X`` is Binomial(X, alpha) and the noise is Poisson(lambda). From Ghodsi,
"Conditional maximum likelihood estimation of the first-order spatial non-negative integer-valued
autoregressive (SINAR(1,1)) model".
"""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from changedet.core.arrays import Float64

SinarMethod = Literal["cml", "yule-walker"]
PixelOffset = tuple[int, int]

ALPHAS = ("alpha_up", "alpha_left", "alpha_diagonal")
OFFSETS = ((1, 0), (0, 1), (1, 1), (1, -1))
"""Rows down and columns to the right: the two sides, and then the two diagonals."""


def yule_walker(image: Float64, diagonal: bool = True) -> Float64:
    """The moment estimate of the alphas and lambda from ``(rows, cols)`` counts, NaN if missing.

    Nothing keeps it within the parameters' ranges.
    """
    mean = np.nanmean(image)
    centred = (image - mean) / np.nanstd(image)
    correlations = {}
    for offset in OFFSETS:
        products = np.multiply(*offset_views(centred, offset))
        # The usual biased form, which divides by the pixels and not by the pairs.
        correlations[offset] = float(np.nanmean(products)) * products.size / image.size
    alphas = solve_yule_walker(correlations, diagonal)
    return np.append(alphas, mean * (1 - alphas.sum()))


def solve_yule_walker(correlations: Mapping[PixelOffset, float], diagonal: bool = True) -> Float64:
    """The alphas that give these correlations at `OFFSETS`; only two without the diagonal."""
    up, left, along, across = (correlations[offset] for offset in OFFSETS)
    size = 3 if diagonal else 2
    among_parents = np.array([[1, across, left], [across, 1, up], [left, up, 1]])[:size, :size]
    with_child = np.array([up, left, along])[:size]
    return np.asarray(np.linalg.lstsq(among_parents, with_child, rcond=None)[0], np.float64)


def offset_views(image: Float64, offset: PixelOffset) -> tuple[Float64, Float64]:
    """Two views of an image, the second ``offset`` rows (from 0 up) and columns further on."""
    down, right = offset
    rows, columns = max(image.shape[0] - down, 0), max(image.shape[1] - abs(right), 0)
    first, second = image[:, max(-right, 0) :], image[down:, max(right, 0) :]
    return first[:rows, :columns], second[:rows, :columns]
