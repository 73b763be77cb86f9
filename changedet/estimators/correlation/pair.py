"""One pair of dates at given parameters: what its likelihood's derivatives are built from.

One set of formulas serves both models. With e = 1 for counts and 0 for power, s = 1 - r,

    A = e + p s,    B = e + q s,    D = e (1 + p + q) + p q s,    z = r / (A B),

and mu, nu the means over the looks, the pair's log-likelihood over looks times size is

    counts:  mu log(p B / D) + nu log(q A / D) - log D + mean(log F(z)) / L
    power:   -mu / A         - nu / B          - log D + mean(log F(z)) / L
"""

from typing import NamedTuple

from changedet.core.jit.decorators import inlined
from changedet.core.jit.lanes import Lanes, get
from changedet.estimators.correlation.batch import Batch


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
