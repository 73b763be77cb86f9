"""For power, the continued fraction of ``likelihood`` is a function of one variable: fit it once.

    K_1 = v^2 / (L + 1 + v^2 / (L + 2 + ...)) = v I_(L+1)(2v) / I_L(2v),      v^2 = z m n

A ratio of polynomials in x = v / (L + 1) then stands in for it, at half the cost. With the degree
used here, the latent mean is right to 4e-6 / L + 1e-7 of itself, for L looks.
"""

import functools

import numpy as np

from changedet.core.arrays import Float64

DEGREE = 5


@functools.cache
def fit_fraction(looks: float) -> Float64:
    """The rising coefficients (2, DEGREE + 1) of a and b in K_1 / (L + 1) = x a(x) / b(x).

    The fit is of 1 - K_1 / v = (b - a) / b, which is 1 at 0 and tends to (2L + 1) / 4v. Both
    limits are built in, as the likelihood's ends at r = 0 and r = 1 depend on them.
    """
    x = np.geomspace(1e-2, 1e3, 200)
    v = (looks + 1) * x
    k = _fraction(v, looks)
    gap, limit = 1 - k / v, (2 * looks + 1) / (4 * looks + 4)
    powers = x[:, None] ** np.arange(DEGREE + 1)
    terms = np.c_[1 - gap, powers[:, 1:-2], -gap[:, None] * powers[:, 1:-1]]
    target = gap * powers[:, -1] - limit * powers[:, -2]
    b = np.ones(DEGREE + 1)
    for _ in range(5):  # Dividing by the last b makes the linear problem's error the true one.
        weight = v / (looks + k) * np.sqrt(1 + x / 30) / (powers @ b)
        found = np.linalg.lstsq(terms * weight[:, None], target * weight, rcond=None)[0]
        b = np.r_[found[0], found[DEGREE - 1 :], 1]
    return np.array([b - np.r_[found[: DEGREE - 1], limit, 0], b])


def _fraction(v: Float64, looks: float, depth: int = 400) -> Float64:
    """K_1. Its start is right for large v, and the levels put it right for the rest."""
    half = (looks + depth - 0.5) / 2
    k = v * v / (half + np.sqrt(half * (half + 1) + v * v))
    for j in range(depth - 1, 0, -1):
        k = v * v / (looks + j + k)
    return np.asarray(k)
