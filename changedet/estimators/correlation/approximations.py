"""Quick stand-ins for the latent mean K of `latent`. Each is fitted once for a number of looks L.

For power, K is a function of one variable, v^2 = z m n:

    K = v^2 / (L + K_1),      K_1 = v^2 / (L + 1 + v^2 / (L + 2 + ...)) = v I_(L+1)(2v) / I_L(2v)

A ratio of polynomials in x = v / (L + 1) stands in for K_1.

For counts, K is a function of z for each two counts m and n, and a table holds its Chebyshev
series. The sum of a window's series is the series of its sum, so the search for r need not go
back to the samples.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev

from changedet.core.arrays import Float32, Float64
from changedet.core.jit.decorators import inlined
from changedet.core.jit.lanes import WIDTH

DEGREE = 5
"""Of the polynomials for power."""

TABLE_SIDE = 64
"""The table goes up to counts of one less."""

# K / z has poles at negative z, the nearest at about -L / (m n). These two numbers shape the
# variable of the series so that it keeps them far away, for counts up to about 40 at one look.
_SHIFT_PER_LOOK = 7e-4
_KNEE = 0.25


@inlined
def power_error(looks: float) -> float:
    """How far K for power may be off, as a share of itself."""
    return 4e-6 / looks + 1e-7


@inlined
def counts_error(looks: float) -> float:
    """How far K for counts may be off, as a share of itself."""
    return 2e-5 / max(looks, 1.0)


@functools.cache
def power_polynomials(looks: float) -> Float64:
    """The rising coefficients ``(2, DEGREE + 1)`` of a and b in K_1 / (L + 1) = x a(x) / b(x).

    The fit is of 1 - K_1 / v = (b - a) / b, which is 1 at 0 and tends to (2L + 1) / 4v. Both
    limits are built in, as the likelihood's ends at r = 0 and r = 1 depend on them.
    """
    x = np.geomspace(1e-2, 1e3, 200)
    v = (looks + 1) * x
    k = _power_fraction(v, looks)
    gap = 1 - k / v
    limit = (2 * looks + 1) / (4 * looks + 4)
    powers = x[:, None] ** np.arange(DEGREE + 1)
    terms = np.column_stack([1 - gap, powers[:, 1:-2], -gap[:, None] * powers[:, 1:-1]])
    target = gap * powers[:, -1] - limit * powers[:, -2]
    b = np.ones(DEGREE + 1)
    for _ in range(5):  # Dividing by the last b makes the linear problem's error the true one.
        weight = v / (looks + k) * np.sqrt(1 + x / 30) / (powers @ b)
        found = np.linalg.lstsq(terms * weight[:, None], target * weight, rcond=None)[0]
        b = np.r_[found[0], found[DEGREE - 1 :], 1]
    b_less_a = np.r_[found[: DEGREE - 1], limit, 0]
    return np.array([b - b_less_a, b])


def _power_fraction(v: Float64, looks: float, depth: int = 400) -> Float64:
    """K_1. Its start is right for large v, and the levels put it right for the rest."""
    half = (looks + depth - 0.5) / 2
    k = v * v / (half + np.sqrt(half * (half + 1) + v * v))
    for j in range(depth - 1, 0, -1):
        k = v * v / (looks + j + k)
    return np.asarray(k)


def series_variable(looks: float) -> tuple[float, float, float, float]:
    """The numbers of t = high - span / (sqrt(z + shift) + knee), which goes from -1 to 1 with z.

    Returns:
        ``shift``, ``knee``, ``span`` and ``high``.
    """
    shift = _SHIFT_PER_LOOK * looks
    at_zero, at_one = 1 / (np.sqrt([shift, 1 + shift]) + _KNEE)
    span = 2 / (at_zero - at_one)
    return shift, _KNEE, float(span), float(1 + span * at_one)


@functools.lru_cache(maxsize=8)
def counts_table(looks: float) -> Float32:
    """The Chebyshev series in t of sqrt(z + shift) K / z, for each two counts.

    Returns:
        ``((TABLE_SIDE + 1)^2, WIDTH)``, with the counts m and n in row m (TABLE_SIDE + 1) + n.
        A series that would be off by more than `counts_error` is NaN. So are those for a count
        of ``TABLE_SIDE``, which stands for all larger ones.
    """
    nodes = chebyshev.chebpts1(WIDTH)
    series = np.linalg.solve(chebyshev.chebvander(nodes, WIDTH - 1), _tabulated(nodes, looks))

    # An interpolation is furthest off at the ends, and midway between its nodes.
    checks = chebyshev.chebpts2(WIDTH + 1)
    exact = _tabulated(checks, looks)
    error = abs(chebyshev.chebvander(checks, WIDTH - 1) @ series - exact)
    series[:, (error > counts_error(looks) * exact).any(axis=0)] = np.nan

    table = np.full((TABLE_SIDE + 1, TABLE_SIDE + 1, WIDTH), np.nan, np.float32)
    table[:-1, :-1] = series.T.reshape(TABLE_SIDE, TABLE_SIDE, WIDTH)
    return table.reshape(-1, WIDTH)


def _tabulated(t: Float64, looks: float) -> Float64:
    """``(len(t), TABLE_SIDE^2)``: sqrt(z + shift) F'(z) / F(z), from the terms of F as written."""
    shift, knee, span, high = series_variable(looks)
    root = span / (high - t) - knee
    z = np.maximum(root**2 - shift, 1e-30)[:, None, None]
    counts = np.arange(TABLE_SIDE, dtype=float)
    k = counts[1:]
    # For k from 1: m! / (m - k)!, and z^k / ((L)_k k!).
    falling = np.cumprod(np.maximum(counts[:, None] - k + 1, 0), axis=1)
    weights = np.cumprod(z / ((looks + k - 1) * k), axis=2)
    f = 1 + (falling * weights) @ falling.T
    derivative = (falling * (weights * k / z)) @ falling.T
    return np.asarray(root[:, None] * (derivative / f).reshape(len(t), -1))
