"""Two dates of one pixel: the bivariate gamma law of power, and the law of counts drawn from it.

``p`` and ``q`` are the scales of the two dates, whose means are ``looks * p`` and ``looks * q``.
``r`` in [0, 1) is the correlation of their intensities. Array arguments broadcast together.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from changedet.core.arrays import Float64

# Past this argument scipy's Bessel function gives NaN, and its asymptote is exact to rounding.
_BESSEL_ASYMPTOTE = 1e9
# The coupling of two counts is below about 4 ** count, which a float holds this far.
_LARGEST_PLAIN_COUNT = 400
_SHORT_SERIES = 64


def log_mass(
    m: ArrayLike, n: ArrayLike, p: ArrayLike, q: ArrayLike, r: ArrayLike, looks: float
) -> Float64:
    """Log probability of the counts ``m`` and ``n``: the bivariate negative multinomial.

    >>> counts = np.arange(200)
    >>> mass = np.exp(log_mass(counts[:, None], counts, p=2, q=3, r=0.6, looks=1.5))
    >>> round(float(mass.sum()), 9)
    1.0
    """
    m, n, p, q, r = _floats(m, n, p, q, r)
    s = 1 - r
    d = 1 + p + q + p * q * s
    a, b = p * (1 + q * s) / d, q * (1 + p * s) / d
    z = r / ((1 + p * s) * (1 + q * s))
    return np.asarray(
        -looks * np.log(d)
        + special.xlogy(m, a)
        + special.xlogy(n, b)
        + _log_multiset(m, looks)
        + _log_multiset(n, looks)
        + log_coupling(m, n, z, looks)
    )


def log_coupling(m: ArrayLike, n: ArrayLike, z: ArrayLike, looks: float) -> Float64:
    """``log 2F1(-m, -n; looks; z)``, the factor of the mass that ties the two counts together."""
    m, n, z = np.broadcast_arrays(*_floats(m, n, z))
    coupling = np.empty(m.shape)
    large = np.maximum(m, n) > _LARGEST_PLAIN_COUNT
    # A series runs as long as the longest in its group, so the many short ones go apart.
    short = ~large & (np.minimum(m, n) <= _SHORT_SERIES)
    for group in (short, ~short & ~large):
        coupling[group] = np.log(_plain_coupling(m[group], n[group], z[group], looks))
    if large.any():
        coupling[large] = _log_peak_coupling(m[large], n[large], z[large], looks)
    return coupling


def _log_peak_coupling(m: Float64, n: Float64, z: Float64, looks: float) -> Float64:
    """The terms of the series are positive and fall away from one peak, so add those near it.

    The cost grows as the square root of the counts, and nothing overflows.
    """
    last = np.minimum(m, n)

    def log_term(k: Float64) -> Float64:
        falling = special.gammaln(m - k + 1) + special.gammaln(n - k + 1)
        rising = special.gammaln(looks + k) + special.gammaln(k + 1)
        return np.asarray(special.xlogy(k, z) - falling - rising)

    # Neighbouring terms are equal where (m - k)(n - k) z = (looks + k) k, nearly.
    slope = (m + n) * z + looks
    discriminant = slope**2 + 4 * (1 - z) * m * n * z
    peak = np.minimum(np.floor(2 * m * n * z / (slope + np.sqrt(discriminant))), last)
    # The terms spread about as a Poisson law of that mean would.
    wanted = 12 + 7 * np.sqrt(np.max(peak, initial=0))
    reach = int(min(wanted, np.max(last, initial=0)))
    top = log_term(peak)
    total = np.zeros_like(top)
    for offset in range(-reach, reach + 1):
        k = np.clip(peak + offset, 0, last)
        total += np.exp(log_term(k) - top) * (k == peak + offset)
    return np.asarray(top + np.log(total) - log_term(np.zeros(())))


def log_density(
    x: ArrayLike, y: ArrayLike, p: ArrayLike, q: ArrayLike, r: ArrayLike, looks: float
) -> Float64:
    """Log density of the powers ``x`` and ``y``: the bivariate gamma.

    >>> float(log_density(1.0, 2.0, p=1, q=1, r=0, looks=1))
    -3.0
    """
    x, y, p, q, r = _floats(x, y, p, q, r)
    s = 1 - r
    in_parameters = (
        -(x / p + y / q) / s
        - looks * np.log(p * q * s)
        - 2 * special.gammaln(looks)
        + _log_0f1(looks, r * x * y / (p * q * s**2))
    )
    return np.asarray(special.xlogy(looks - 1, x * y) + in_parameters)


def sample_correlated(
    rng: np.random.Generator, x: ArrayLike, r: ArrayLike, looks: float
) -> Float64:
    """A date whose intensity has correlation ``r`` with ``x``. Both have scale 1.

    Its law is ``s * Gamma(looks + Poisson(r * x / s))`` with ``s = 1 - r``, which is a scaled
    noncentral chi-square. Multiply by a scale for power, and draw Poisson from that for counts.
    """
    x, r = _floats(x, r)
    s = np.where(r < 1, 1 - r, 1)
    return np.where(r < 1, s / 2 * rng.noncentral_chisquare(2 * looks, 2 * r * x / s), x)


def _floats(*values: ArrayLike) -> list[Float64]:
    return [np.asarray(value, np.float64) for value in values]


def _plain_coupling(m: Float64, n: Float64, z: Float64, looks: float) -> Float64:
    """The whole series by Horner's rule, which is many times faster for small counts."""
    total = np.ones(np.broadcast(m, n, z).shape)
    for k in reversed(range(int(np.max(np.minimum(m, n), initial=0)))):
        total *= (m - k) * (n - k) * z / ((looks + k) * (k + 1))
        total += 1
    return np.asarray(total)


def _log_multiset(count: Float64, looks: float) -> Float64:
    """``log((looks)_count / count!)``."""
    return np.asarray(
        special.gammaln(looks + count) - special.gammaln(looks) - special.gammaln(count + 1)
    )


def _log_0f1(looks: float, w: Float64) -> Float64:
    """``log 0F1(; looks; w)``, by the scaled Bessel function where the series would overflow."""
    small = w <= 100 * looks
    u = 2 * np.sqrt(np.where(small, 100 * looks, w))
    order = looks - 1
    bessel = np.where(
        u < _BESSEL_ASYMPTOTE,
        special.ive(order, np.minimum(u, _BESSEL_ASYMPTOTE)),
        (1 - (4 * order**2 - 1) / (8 * u)) / np.sqrt(2 * np.pi * u),
    )
    large = special.gammaln(looks) - order * np.log(u / 2) + np.log(bessel) + u
    series = np.log(special.hyp0f1(looks, np.where(small, w, 0)))
    return np.asarray(np.where(small, series, large))
