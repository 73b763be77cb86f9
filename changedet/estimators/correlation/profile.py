"""The profile log-likelihood in one correlation: the scales are maximised out, to second order."""

from changedet.core.jit.decorators import inlined, routine
from changedet.core.jit.lanes import (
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
from changedet.estimators.correlation.batch import Batch
from changedet.estimators.correlation.latent import find_latent
from changedet.estimators.correlation.pair import linked, pair_terms


@routine
def profile(batch: Batch, free: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Slope and curvature in the correlation ``free``, and how far each may be off.

    Both are small differences of large terms, whose size sets the error.
    """
    dates = len(batch.scales)
    for row in range(dates + 1):
        for column in range(row, dates + 2):
            put(batch.system, (row, column), 0.0)
    slope_error = curvature_error = like(get(batch.size, 0), 0.0)
    for pair in range(len(batch.pairs)):
        in_slope, in_curvature = _add_pair(batch, pair, free)
        slope_error += in_slope
        curvature_error += in_curvature
    _eliminate_scales(batch)
    slope, curvature = get(batch.system, (dates, dates + 1)), get(batch.system, (dates, dates))
    return slope, curvature, slope_error, curvature_error


@inlined
def _add_pair(batch: Batch, pair: int, free: int) -> tuple[Lanes, Lanes]:
    """Add one pair's gradient and Hessian in (log p, log q, r) to the system."""
    x, y = batch.pairs[pair, 0], batch.pairs[pair, 1]
    z, by_r, d_r, z_r, one, other = pair_terms(batch, pair)
    find_latent(batch, x, y, z)
    mean = excess = square = like(z, 0.0)
    for i in range(len(batch.valid)):
        k, factorial = get(batch.latent, (i, 0)), get(batch.latent, (i, 1))
        mean += k
        excess += factorial - k * k
        square += k * k
    share = 1.0 / (get(batch.size, 0) * batch.looks)
    mean, excess, square = mean * share, excess * share, square * share
    variance = mean + excess

    e = 1.0 if batch.counts else 0.0
    weight = linked(batch, pair, free)
    slope = d_r + mean * z_r
    curvature = d_r * d_r + excess * by_r * by_r + variance * (one.a_r + other.a_r) * (by_r + z_r)
    r_column, gradient = len(batch.scales), len(batch.scales) + 1
    # The same formulas serve each date, with the roles exchanged.
    for date, u, v in ((x, one, other), (y, other, one)):
        mu, nu = u.mean, v.mean
        _add(batch, date, gradient, mu * u.own - nu * u.cross - u.d_p - mean * u.a_p)
        pp = (mu + e) * u.own * u.d_p + nu * u.cross * (u.rest - u.d_p) + mean * u.a_p * u.rest
        _add(batch, date, date, variance * u.a_p * u.a_p - pp)
        pr = (mu + e) * u.own * d_r - nu * u.cross * (by_r + u.a_r + d_r) + mean * u.a_r * u.rest
        _add(batch, date, r_column, weight * (pr - variance * u.a_p * z_r))
        slope -= mu * u.own * v.a_r
        curvature += mean * u.a_r * u.a_r - mu * u.own * v.a_r * (d_r + v.a_r)
    pq = (one.mean + other.mean + e) * one.cross * other.d_p
    _add(batch, x, y, variance * one.a_p * other.a_p + pq)
    _add(batch, r_column, gradient, weight * slope)
    _add(batch, r_column, r_column, weight * curvature)

    # The continued fraction is exact for small latent counts, and good to 2e-5 / L for any.
    rounding = 1e-16 if is_double(z) else 1e-7
    truncation = 0.0 if is_double(z) else 2e-5 / max(batch.looks, 1.0)
    slope_error = 2.0 * rounding * mean + truncation * at_most(0.2 * square, mean)
    return weight * slope_error * z_r, weight * rounding * square * z_r * z_r


@inlined
def _add(batch: Batch, row: int, column: int, value: Lanes) -> None:
    put(batch.system, (row, column), get(batch.system, (row, column)) + value)


@inlined
def _eliminate_scales(batch: Batch) -> None:
    """Gaussian elimination on the upper triangle. The diagonal is left as its reciprocal."""
    dates = len(batch.scales)
    for pivot in range(dates):
        # Far from the maximum the Hessian may bend the wrong way; the step must still go uphill.
        inverse = -1.0 / at_least(absolute(get(batch.system, (pivot, pivot))), 1e-12)
        put(batch.system, (pivot, pivot), inverse)
        for row in range(pivot + 1, dates + 1):
            factor = -get(batch.system, (pivot, row)) * inverse
            for column in range(row, dates + 2):
                _add(batch, row, column, factor * get(batch.system, (pivot, column)))


@routine
def update_scales(batch: Batch, shift: Lanes, moving: Lanes) -> Lanes:
    """Move the scales to their best values for a shift of r. Returns the largest log step."""
    dates = len(batch.scales)
    largest = like(shift, 0.0)
    for date in range(dates - 1, -1, -1):
        pull = get(batch.system, (date, dates + 1)) + get(batch.system, (date, dates)) * shift
        for later in range(date + 1, dates):
            pull += get(batch.system, (date, later)) * get(batch.steps, later)
        step = -pull * get(batch.system, (date, date))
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
