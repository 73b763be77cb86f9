"""The likelihood of one pair of dates: the terms that its derivatives are built from.

One set of formulas serves both models. With e = 1 for counts and 0 for power, s = 1 - r,

    A = e + p s,    B = e + q s,    D = e (1 + p + q) + p q s,    z = r / (A B),

and mu, nu the means over the looks, the pair's log-likelihood over looks times size is

    counts:  mu log(p B / D) + nu log(q A / D) - log D + mean(log F(z)) / L
    power:   -mu / A         - nu / B          - log D + mean(log F(z)) / L

A window's samples enter only through the series F(z), which weighs a latent count k. Newton's
method needs its mean K = z F'/F and its variance, never F itself. The differential equation of F
gives

    K_j = z (m - j)(n - j) / (L + j + z (m + n - 2j - 1) + (1 - z) K_(j+1)),      K = K_0,

a continued fraction of positive terms, and the variance K + K K_1 - K^2. For power, read
``z m n`` for the numerator and drop the other terms in z. A few levels above a closed-form tail
give K to about 1e-5 for any counts and looks, with no table and at a fixed cost. For power in
float32, a fit of the whole fraction is faster still (see ``rational``).
"""

from typing import NamedTuple

from changedet.core.jit.decorators import inlined
from changedet.core.jit.lanes import (
    LaneArray,
    Lanes,
    at_least,
    get,
    is_double,
    like,
    put,
    rough_inverse_sqrt,
    sqrt,
)
from changedet.estimators.correlation.batch import Batch

QUICK_DEPTH, EXACT_DEPTH = 4, 10  # Even: the levels are taken in twos.


class DateTerms(NamedTuple):
    """The terms of the date whose scale is p. ``_p`` is a derivative in log p, ``_r`` in -r."""

    mean: Lanes  # mu
    a_p: Lanes  # of log A
    a_r: Lanes
    rest: Lanes  # 1 - a_p
    d_p: Lanes  # of log D
    own: Lanes  # of the factor of mu, in log p
    cross: Lanes  # of the factor of nu, in -log p


@inlined
def pair_terms(batch: Batch, pair: int) -> tuple[Lanes, Lanes, Lanes, Lanes, DateTerms, DateTerms]:
    """z, 1 / r, the derivatives of -log D and of log z in r, and the terms of each date."""
    x, y, link = batch.pairs[pair, 0], batch.pairs[pair, 1], batch.pairs[pair, 2]
    e = 1.0 if batch.counts else 0.0
    p, q = get(batch.scales, x), get(batch.scales, y)
    r = get(batch.correlations, link)
    s = 1.0 - r
    a, b = e + p * s, e + q * s
    by_r, by_a, by_b, by_d = 1.0 / r, 1.0 / a, 1.0 / b, 1.0 / (e * (1.0 + p + q) + p * q * s)
    a_r, b_r, coupling = p * by_a, q * by_b, e * r * by_d
    mu, nu = get(batch.means, (pair, 0)), get(batch.means, (pair, 1))
    one = DateTerms(mu, a_r * s, a_r, e * by_a, p * b * by_d, (e + q) * by_d, coupling * a_r)
    other = DateTerms(nu, b_r * s, b_r, e * by_b, q * a * by_d, (e + p) * by_d, coupling * b_r)
    return r * by_a * by_b, by_r, p * q * by_d, by_r + a_r + b_r, one, other


@inlined
def linked(batch: Batch, pair: int, free: int) -> Lanes:
    """A pair's weight if it tells something about the correlation ``free``, else 0."""
    return get(batch.weights, pair) * (1.0 if batch.pairs[pair, 2] == free else 0.0)


@inlined
def latent_sums(batch: Batch, x: int, y: int, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Sums over the samples of the dates x and y: of K, of its variance less K, and of K^2.

    Each sample's K is left in ``batch.latent[0]``, and K K_1 in ``[1]``. In a gap they are 0.
    The work is in short loops, not one long one: the processor then overlaps several samples.
    """
    if batch.counts or is_double(z):
        _by_fraction(batch, x, y, z)
    else:
        _by_fit(batch, x, y, z)
    latent = batch.latent
    mean = excess = square = like(z, 0.0)
    for i in range(latent.shape[1]):
        k = get(latent, (0, i))
        mean, excess, square = mean + k, excess + (get(latent, (1, i)) - k * k), square + k * k
    return mean, excess, square


@inlined
def _by_fit(batch: Batch, x: int, y: int, z: Lanes) -> None:
    samples, latent, fit, unit = batch.samples, batch.latent, batch.fit, batch.looks + 1.0
    root, looks = sqrt(z) * (1.0 / unit), like(z, batch.looks / unit)
    for i in range(samples.shape[1]):
        v = root * get(samples, (x, i)) * get(samples, (y, i))
        top, bottom = _quartic(v, fit, 0) * (v * v), _quartic(v, fit, 1) * v + get(fit, (1, 0))
        factor = unit * (v * v) / (looks * bottom + top)
        put(latent, (0, i), factor * bottom)
        put(latent, (1, i), factor * (unit * top))


@inlined
def _quartic(v: Lanes, fit: LaneArray, row: int) -> Lanes:
    """A monic polynomial of degree 5, less its constant and over v."""
    upper = (v + get(fit, (row, 4))) * v + get(fit, (row, 3))
    return (upper * v + get(fit, (row, 2))) * v + get(fit, (row, 1))


@inlined
def _by_fraction(batch: Batch, x: int, y: int, z: Lanes) -> None:
    """Each K_j is kept as z top / bottom, so that the whole fraction takes one division."""
    samples, latent = batch.samples, batch.latent
    depth = EXACT_DEPTH if is_double(z) else QUICK_DEPTH
    e = 1.0 if batch.counts or not is_double(z) else 0.0
    ez, looks = e * z, like(z, batch.looks)
    w, rise = 1.0 - ez, 1.0 - 2.0 * ez  # The linear term grows by ``rise`` at each level.
    wz = w * z
    for i in range(samples.shape[1]):
        m, n = _values(samples, x, y, i, e)
        # Counts end the fraction at a numerator of zero; what lies below need only stay finite.
        m, n = at_least(m, e * depth) - e * depth, at_least(n, e * depth) - e * depth
        put(latent, (0, i), m * n)
        put(latent, (1, i), ez * (m + n) + (looks + depth - ez))
    for i in range(samples.shape[1]):
        top, linear = get(latent, (0, i)), get(latent, (1, i))
        put(latent, (1, i), _tail(wz * top, linear, w, looks + depth))
    for i in range(samples.shape[1]):
        top, half = get(latent, (0, i)), get(latent, (1, i))
        put(latent, (1, i), half + sqrt(half * half + wz * top))
    for j in range(depth - 2, 0, -2):
        for i in range(samples.shape[1]):
            m, n = _values(samples, x, y, i, e)
            linear = ez * (m + n) + (looks - ez + rise * j)
            top, bottom = get(latent, (0, i)), get(latent, (1, i))
            m, n = m - e * j, n - e * j
            top, bottom = (m - e) * (n - e) * bottom, (linear + rise) * bottom + wz * top
            put(latent, (0, i), m * n * bottom)
            put(latent, (1, i), linear * bottom + wz * top)
    for i in range(samples.shape[1]):
        m, n = _values(samples, x, y, i, e)
        linear = ez * (m + n) + (looks - ez)
        top, bottom = get(latent, (0, i)), get(latent, (1, i))
        top, bottom = (m - e) * (n - e) * bottom, (linear + rise) * bottom + wz * top
        factor = z * (m * n) / (linear * bottom + wz * top)
        put(latent, (0, i), factor * bottom)
        put(latent, (1, i), factor * (z * top))


@inlined
def _values(samples: LaneArray, x: int, y: int, i: int, e: float) -> tuple[Lanes, Lanes]:
    m, n = get(samples, (x, i)), get(samples, (y, i))
    return (m, n) if e else (m * m, n * n)


@inlined
def _tail(product: Lanes, linear: Lanes, w: Lanes, looks: Lanes) -> Lanes:
    """Half the linear term of w K (linear + w (K - drop)) = product, which closes the fraction.

    The drop from K to the next level is estimated: taking none gives a first K, and the variance
    at that K gives the drop. The cubic term makes the variance right for large K too.
    """
    inverse = rough_inverse_sqrt(linear * linear + 4.0 * product)
    drop = w - 0.5 + (0.5 * linear - w * looks) * inverse
    return 0.5 * linear - drop * (0.5 + drop * drop * inverse)
