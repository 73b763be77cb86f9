"""Whether two polarimetric covariance matrices differ: the complex Wishart test.

For matrices X and Y of size p, which are the means of n and m looks, the likelihood ratio Q of
"both have the same expectation" is given by

    ln Q = n ln|X| + m ln|Y| - (n + m) ln|(n X + m Y) / (n + m)|

and -2 ln Q is nearly chi-square with p^2 degrees of freedom if they have. From Conradsen, Nielsen,
Schou and Skriver (2003), IEEE Transactions on Geoscience and Remote Sensing 41(1). Determinants and
traces do not depend on the basis, so a covariance matrix C3 and its coherency matrix T3 give the
same result.

A matrix is held as p * p real planes: its upper triangle row by row, as PolSARpro lists it. For a
size of 2 these are C11, C12_real, C12_imag and C22.
"""

import functools
import math

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.jit.decorators import inlined, kernel
from changedet.estimators.smoothing import gaussian_sum, local_mean, reach

DIAGONAL_LOAD = 1e-3
"""The share of a matrix's trace that is added to its diagonal. It acts as a noise floor at -30 dB,
and keeps the test defined where a channel is empty or repeats another."""

_DIAGONALS = {4: (0, 3), 9: (0, 5, 8)}


def log_likelihood_ratio(before: Float32, after: Float32, share: float = 0.5) -> Float32:
    """``ln Q`` for each look, ``ln Q / (n + m)``, at every pixel.

    Args:
        before, after: ``(p * p, rows, cols)`` matrices of size 2 or 3, in the same linear units.
        share: The part of all the looks that ``before`` has, ``n / (n + m)``.

    Returns:
        ``(rows, cols)``: 0 where the matrices are equal, and below 0 elsewhere. It is NaN where
        either has a NaN or is not positive definite.

    >>> in_phase = np.float32([1, 0.5, 0, 1]).reshape(4, 1, 1)
    >>> opposed = np.float32([1, -0.5, 0, 1]).reshape(4, 1, 1)
    >>> log_likelihood_ratio(in_phase, opposed).round(3)
    array([[-0.288]], dtype=float32)
    """
    if before.shape != after.shape or len(before) not in _DIAGONALS:
        raise ValueError(f"{before.shape} and {after.shape} are not matrices of one size, 2 or 3")
    first = np.ascontiguousarray(before, np.float32).reshape(len(before), -1)
    second = np.ascontiguousarray(after, np.float32).reshape(len(after), -1)
    ratios = np.empty((2, first.shape[1]), np.float32)
    _determinant_ratios(first, second, float(share), ratios)
    of_before, of_after = np.log(ratios, out=ratios).reshape(2, *before.shape[1:])
    # Rounding could leave a trace above 0.
    return np.asarray(np.minimum(np.float32(share) * (of_before - of_after) + of_after, 0))


def polarimetric_similarity(before: Float32, after: Float32, window: int) -> Float32:
    """How alike the ground scatters on two sets of dates, whatever its total power did.

    The matrices of each side are averaged over its dates and under Gaussian weights as wide as
    the window, and scaled to a trace of 1. A change of brightness or calibration then counts for
    nothing. The Wishart test compares the two averages. Its Q would depend on the looks, so the
    result is

        exp(-d^2),      d^2 = -2 ln Q (n + m) / (n m).

    For a small change, d^2 is the sum of the squared natural logarithms of the factors by which p
    independent polarisations changed. Speckle alone gives about (p^2 - 1) (n + m) / (n m).

    Args:
        before, after: ``(dates, p * p, rows, cols)`` matrices, with NaN where there are none.
        window: The side in pixels of a square that smooths as much as the weights do.

    Returns:
        ``(rows, cols)`` from 0 to 1. Speckle keeps it under 1, by as much at an edge or a gap as
        elsewhere. It is NaN where a side has no valid date, or where its average is not positive
        definite.
    """
    sigma = _sigma(window)
    first, second = _mean_of_dates(before, sigma), _mean_of_dates(after, sigma)
    gaps = np.isnan(first[0]) | np.isnan(second[0])
    diagonal = _DIAGONALS[len(first)]
    for planes in (first, second):
        if gaps.any():  # Both sides must average the same ground.
            planes[:, gaps] = np.nan
        for plane in planes:
            plane[...] = gaussian_sum(plane, sigma)
        planes /= _trace(planes)
        for at in diagonal:
            planes[at] += np.float32(DIAGONAL_LOAD)
    share = len(before) / (len(before) + len(after))
    squared = log_likelihood_ratio(first, second, share) * np.float32(-2 / (share * (1 - share)))
    # Where neighbours are missing, the averages have fewer looks and differ more by chance.
    squared *= gaussian_sum(np.where(gaps, np.float32(np.nan), np.float32(1)), sigma)
    return np.asarray(np.exp(-squared))


def similarity_halo(window: int) -> int:
    """How many pixels away the data for a pixel's `polarimetric_similarity` reach."""
    return 2 * reach(_sigma(window))


def _sigma(window: int) -> float:
    return window / math.sqrt(12)


def _trace(planes: Float32) -> Float32:
    return np.asarray(functools.reduce(np.add, [planes[at] for at in _DIAGONALS[len(planes)]]))


def _mean_of_dates(matrices: Float32, sigma: float) -> Float32:
    """``(p * p, rows, cols)``: the weighted mean of the valid dates, and NaN where there is none.

    Each matrix is divided by its own power plus that of its surroundings. Its own keeps a bright
    point from filling a whole window. That of the surroundings keeps the nulls of single-look
    speckle, which hold little but noise, from counting as much as the rest.
    """
    total = np.zeros(matrices.shape[1:], np.float32)
    count = np.zeros(matrices.shape[2:], np.float32)
    for planes in matrices:
        power = _trace(planes)
        valid = (power > 0) & (power < np.inf)
        power[~valid] = np.nan
        weighted = planes / (power + local_mean(power, sigma))
        np.add(total, weighted, out=total, where=True if valid.all() else valid)
        count += valid
    if len(matrices) > 1 or not count.all():
        total /= np.where(count > 0, count, np.float32(np.nan))
    return total


@kernel
def _determinant_ratios(first: Float32, second: Float32, share: float, out: Float32) -> None:
    """For ``(p * p, pixels)`` matrices: each one's determinant over that of their weighted mean."""
    for pixel in range(first.shape[1]):
        pooled = _determinant(first, share, second, 1 - share, pixel)
        out[0, pixel] = _determinant(first, 1.0, second, 0.0, pixel) / pooled
        out[1, pixel] = _determinant(first, 0.0, second, 1.0, pixel) / pooled


@inlined
def _determinant(x: Float32, of_x: float, y: Float32, of_y: float, pixel: int) -> float:
    """Of a weighted sum of two Hermitian matrices, or NaN unless it is positive definite.

    It is taken in float64, since the terms nearly cancel where the channels are correlated.
    """

    def element(plane: int) -> float:
        return of_x * float(x[plane, pixel]) + of_y * float(y[plane, pixel])

    c11, c12 = element(0), complex(element(1), element(2))
    if len(x) == 4:
        minor = determinant = c11 * element(3) - _norm(c12)
    else:
        c13, c22 = complex(element(3), element(4)), element(5)
        c23, c33 = complex(element(6), element(7)), element(8)
        minor = c11 * c22 - _norm(c12)
        loop = (c12 * c23 * c13.conjugate()).real
        determinant = minor * c33 - c11 * _norm(c23) - c22 * _norm(c13) + 2 * loop
    # Sylvester's criterion: every leading minor must be positive.
    return determinant if c11 > 0 and minor > 0 and determinant > 0 else math.nan


@inlined
def _norm(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag
