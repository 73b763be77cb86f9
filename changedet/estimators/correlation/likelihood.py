"""The derivatives of the pairwise log-likelihood, and its profile in one correlation.

One set of formulas serves both models. With e = 1 for counts and 0 for power, s = 1 - r,

    A = e + p s,    B = e + q s,    D = e (1 + p + q) + p q s,    z = r / (A B),

and mu, nu the means over the looks, the pair's log-likelihood over looks times size is

    counts:  mu log(p B / D) + nu log(q A / D) - log D + mean(log F(z)) / L
    power:   -mu / A         - nu / B          - log D + mean(log F(z)) / L

Here p and q are the scales of the two dates, and L is the looks. The samples enter only through
the series F (see `latent`). In the profile, the scales are maximised out to second order.
"""

from typing import NamedTuple

from changedet.core.jit.decorators import inlined, routine
from changedet.core.jit.lanes import (
    LaneArray,
    Lanes,
    absolute,
    at_least,
    at_most,
    get,
    is_double,
    like,
    put,
    where,
)
from changedet.estimators.correlation.batch import WindowBatch
from changedet.estimators.correlation.latent import latent_sums


class DateTerms(NamedTuple):
    """The terms of the date whose scale is p. ``_p`` is a derivative in log p, ``_r`` in -r."""

    mean: Lanes  # mu
    a_p: Lanes  # of log A
    a_r: Lanes  # of log A
    rest: Lanes  # 1 - a_p
    d_p: Lanes  # of log D
    own: Lanes  # of the factor of mu, in log p
    cross: Lanes  # of the factor of nu, in -log p


@inlined
def pair_terms(
    batch: WindowBatch, pair: int
) -> tuple[Lanes, Lanes, Lanes, Lanes, DateTerms, DateTerms]:
    """z, 1 / r, the derivatives of -log D and of log z in r, and the terms of each date."""
    x, y, link = batch.pairs[pair, 0], batch.pairs[pair, 1], batch.pairs[pair, 2]
    e = 1.0 if batch.counts else 0.0
    p, q = get(batch.scales, x), get(batch.scales, y)
    r = get(batch.correlations, link)
    s = 1.0 - r
    a = e + p * s
    b = e + q * s
    d = e * (1.0 + p + q) + p * q * s
    by_r, by_a, by_b, by_d = 1.0 / r, 1.0 / a, 1.0 / b, 1.0 / d
    a_r, b_r = p * by_a, q * by_b
    coupling = e * r * by_d
    mu, nu = get(batch.means, (pair, 0)), get(batch.means, (pair, 1))
    one = DateTerms(mu, a_r * s, a_r, e * by_a, p * b * by_d, (e + q) * by_d, coupling * a_r)
    other = DateTerms(nu, b_r * s, b_r, e * by_b, q * a * by_d, (e + p) * by_d, coupling * b_r)
    z = r * by_a * by_b
    d_r = p * q * by_d
    z_r = by_r + a_r + b_r
    return z, by_r, d_r, z_r, one, other


@inlined
def linked(batch: WindowBatch, pair: int, free: int) -> Lanes:
    """A pair's weight if it tells something about the correlation ``free``, else 0."""
    return get(batch.weights, pair) * (1.0 if batch.pairs[pair, 2] == free else 0.0)


@routine
def profile(batch: WindowBatch, free: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Slope and curvature in the correlation ``free`` (0 for r, 1 for r_after), and their errors.

    Both are small differences of large terms, whose size sets the error.
    """
    zero = like(get(batch.size, 0), 0.0)
    for date in range(len(batch.scales)):
        put(batch.gradient, date, zero)
        put(batch.diagonal, date, zero)
        put(batch.with_r, date, zero)
    slope = curvature = slope_error = curvature_error = zero
    for pair in range(len(batch.pairs)):
        in_slope, in_curvature, in_slope_error, in_curvature_error = _add_pair(batch, pair, free)
        slope += in_slope
        curvature += in_curvature
        slope_error += in_slope_error
        curvature_error += in_curvature_error
    slope, curvature = _eliminate_scales(batch, slope, curvature)
    return slope, curvature, slope_error, curvature_error


@inlined
def _add_pair(batch: WindowBatch, pair: int, free: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Add one pair's derivatives in (log p, log q) to the batch's, and return those in r."""
    x, y, link = batch.pairs[pair, 0], batch.pairs[pair, 1], batch.pairs[pair, 2]
    e = 1.0 if batch.counts else 0.0
    r = get(batch.correlations, link)
    s = 1.0 - r
    by_a = 1.0 / (e + get(batch.scales, x) * s)
    by_b = 1.0 / (e + get(batch.scales, y) * s)
    z = r * by_a * by_b
    mean, excess, square, mean_error = latent_sums(batch, pair, z)
    is_free = 1.0 if link == free else 0.0
    if batch.counts:
        slope, curvature, z_r = _add_counts(batch, pair, is_free, mean, excess)
    else:
        slope, curvature, z_r = _add_power(batch, pair, is_free, mean, excess, by_a, by_b)
    rounding = 1e-16 if is_double(z) else 1e-7
    slope_error = (2.0 * rounding * mean + mean_error) * z_r
    curvature_error = rounding * square * z_r * z_r
    return is_free * slope, is_free * curvature, is_free * slope_error, is_free * curvature_error


@inlined
def _add_counts(
    batch: WindowBatch, pair: int, is_free: float, mean: Lanes, excess: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The derivatives for counts, from the sums of `latent_sums`.

    Those in the scales are added to the batch's. Returns the slope and the curvature in r, and the
    derivative of log z in r.
    """
    x, y = batch.pairs[pair, 0], batch.pairs[pair, 1]
    _, by_r, d_r, z_r, one, other = pair_terms(batch, pair)
    weight, variance = get(batch.weights, pair), mean + excess
    slope = weight * d_r + mean * z_r
    curvature = weight * d_r * d_r + excess * by_r * by_r
    curvature += variance * (one.a_r + other.a_r) * (by_r + z_r)
    # The same formulas serve each date, with the roles exchanged. The names pp, pr and pq are
    # those of the second derivatives that they go into.
    for date, u, v in ((x, one, other), (y, other, one)):
        mu, nu = weight * u.mean, weight * v.mean
        _add(batch.gradient, date, mu * u.own - nu * u.cross - weight * u.d_p - mean * u.a_p)
        pp = (mu + weight) * u.own * u.d_p + nu * u.cross * (u.rest - u.d_p) + mean * u.a_p * u.rest
        _add(batch.diagonal, date, variance * u.a_p * u.a_p - pp)
        pr = (
            (mu + weight) * u.own * d_r
            - nu * u.cross * (by_r + u.a_r + d_r)
            + mean * u.a_r * u.rest
        )
        _add(batch.with_r, date, is_free * (pr - variance * u.a_p * z_r))
        slope -= mu * u.own * v.a_r
        curvature += mean * u.a_r * u.a_r - mu * u.own * v.a_r * (d_r + v.a_r)
    pq = (weight * (one.mean + other.mean) + weight) * one.cross * other.d_p
    put(batch.hessian, (y, x), variance * one.a_p * other.a_p + pq)
    return slope, curvature, z_r


@inlined
def _add_power(
    batch: WindowBatch,
    pair: int,
    is_free: float,
    mean: Lanes,
    excess: Lanes,
    by_a: Lanes,
    by_b: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """The same for power, where most of the terms vanish. It is also given 1 / A and 1 / B."""
    x, y, link = batch.pairs[pair, 0], batch.pairs[pair, 1], batch.pairs[pair, 2]
    weight, variance = get(batch.weights, pair), mean + excess
    r = get(batch.correlations, link)
    by_r, by_s = 1.0 / r, 1.0 / (1.0 - r)
    z_r = by_r + 2.0 * by_s
    of_x = weight * get(batch.means, (pair, 0)) * by_a
    of_y = weight * get(batch.means, (pair, 1)) * by_b
    for date, own in ((x, of_x), (y, of_y)):
        _add(batch.gradient, date, own - weight - mean)
        _add(batch.diagonal, date, variance - own)
        _add(batch.with_r, date, is_free * (own * by_s - variance * z_r))
    put(batch.hessian, (y, x), variance)
    slope = (weight - of_x - of_y) * by_s + mean * z_r
    curvature = (weight + 2.0 * (mean - of_x - of_y)) * by_s * by_s + excess * by_r * by_r
    curvature += 2.0 * variance * by_s * (by_r + z_r)
    return slope, curvature, z_r


@inlined
def _add(array: LaneArray, date: int, value: Lanes) -> None:
    put(array, date, get(array, date) + value)


@inlined
def _eliminate_scales(batch: WindowBatch, slope: Lanes, curvature: Lanes) -> tuple[Lanes, Lanes]:
    """Gaussian elimination, from the last date back. The diagonal is left as its reciprocal.

    In this order no entry arises between dates that are not a pair, so the work for the pairs
    with the first date is linear in the dates.
    """
    hessian = batch.hessian
    for pivot in range(len(hessian) - 1, -1, -1):
        # Far from the maximum the Hessian may bend the wrong way; the step must still go uphill.
        inverse = 1.0 / at_least(absolute(get(batch.diagonal, pivot)), 1e-12)
        put(batch.diagonal, pivot, inverse)
        gradient, with_r = get(batch.gradient, pivot), get(batch.with_r, pivot)
        slope += with_r * inverse * gradient
        curvature += with_r * inverse * with_r
        for date in range(min(pivot, hessian.shape[1])):
            factor = get(hessian, (pivot, date)) * inverse
            _add(batch.gradient, date, factor * gradient)
            _add(batch.with_r, date, factor * with_r)
            _add(batch.diagonal, date, factor * get(hessian, (pivot, date)))
            for other in range(date):
                entry = get(hessian, (date, other)) + factor * get(hessian, (pivot, other))
                put(hessian, (date, other), entry)
    return slope, curvature


@routine
def update_scales(batch: WindowBatch, shift: Lanes, moving: Lanes) -> Lanes:
    """Move the scales to their best values for a shift of r. Returns the largest log step."""
    dates = len(batch.scales)
    largest = like(shift, 0.0)
    for date in range(dates):
        pull = get(batch.gradient, date) + get(batch.with_r, date) * shift
        for earlier in range(min(date, batch.hessian.shape[1])):
            pull += get(batch.hessian, (date, earlier)) * get(batch.steps, earlier)
        step = pull * get(batch.diagonal, date)
        put(batch.steps, date, step)
        largest = at_least(largest, absolute(step))
    # A long step is shortened as a whole: near r = 1 the scales must move together.
    length = where(moving, at_most(0.7 / largest, 1.0), 0.0)
    for date in range(dates):
        step = get(batch.steps, date) * length
        even = 12.0 + step * step
        scale = get(batch.scales, date)
        growth = (even + 6.0 * step) / (even - 6.0 * step)  # exp(step)
        put(batch.scales, date, where(moving, scale * growth, scale))
    return largest


@inlined
def reset_scales(batch: WindowBatch) -> None:
    """Start from the means: the exact answer for one pair, and for r = 0."""
    for date in range(len(batch.scales)):
        put(batch.scales, date, get(batch.start, date))
