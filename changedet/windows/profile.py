"""The profile log-likelihood in one correlation: the scales are maximised out, to second order.

One set of formulas serves both models. With ``e`` = 1 for counts and 0 for power, s = 1 - r,

    A = e + p s,    B = e + q s,    D = e + e (p + q) + p q s,    z = r / (A B),

and mu, nu the means over the looks, a pair's log-likelihood over looks times size is

    counts:  mu log(p B / D) + nu log(q A / D) - log D + mean(log F(z)) / L
    power:   -mu / A - nu / B                  - log D + mean(log F(z)) / L
"""

from changedet.compiled import inlined, routine
from changedet.windows.batch import MIN_CORRELATION, Batch
from changedet.windows.lanes import Lanes, absolute, at_least, at_most, get, like, put, where
from changedet.windows.latent import latent_of_counts, latent_of_power


@routine
def profile(batch: Batch, free: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Slope and curvature in the correlation ``free``, and how far each may be off.

    Both are small differences of large terms, whose size sets the error.
    """
    dates = len(batch.scales)
    for row in range(dates + 1):
        for column in range(row, dates + 2):
            put(batch.system, (row, column), 0.0)
    slope_terms = curvature_terms = like(get(batch.size, 0), 0.0)
    for pair in range(len(batch.pairs)):
        in_slope, in_curvature = _add_pair(batch, pair, free)
        slope_terms += in_slope
        curvature_terms += in_curvature
    _eliminate_scales(batch)
    slope, curvature = get(batch.system, (dates, dates + 1)), get(batch.system, (dates, dates))
    rounding = 1e-16 if batch.exact else 1e-7
    truncation = 0.0 if batch.exact else 2e-5 / max(batch.looks, 1.0)
    return slope, curvature, slope_terms * (2.0 * rounding + truncation), curvature_terms * rounding


@inlined
def linked(batch: Batch, pair: int, free: int) -> Lanes:
    """1 where a pair tells something about the correlation ``free``, else 0."""
    both = get(batch.present, batch.pairs[pair, 0]) * get(batch.present, batch.pairs[pair, 1])
    return both * (1.0 if batch.pairs[pair, 2] == free else 0.0)


@inlined
def _add_pair(batch: Batch, pair: int, free: int) -> tuple[Lanes, Lanes]:
    """Add one pair's gradient and Hessian in (log p, log q, r) to the system."""
    x, y, link = batch.pairs[pair, 0], batch.pairs[pair, 1], batch.pairs[pair, 2]
    e = 1.0 if batch.counts else 0.0
    p, q = get(batch.scales, x), get(batch.scales, y)
    mu, nu = get(batch.means, x), get(batch.means, y)
    both = get(batch.present, x) * get(batch.present, y)
    r = at_least(get(batch.correlations, link) * both, MIN_CORRELATION)
    s = 1.0 - r
    by_r, by_a, by_b = 1.0 / r, 1.0 / (e + p * s), 1.0 / (e + q * s)
    by_d = 1.0 / (e * (1.0 + p + q) + p * q * s)
    mean, excess, square = _latent_moments(batch, x, y, r * by_a * by_b)
    variance = mean + excess

    # Derivatives of log A, log B, log D and log z; those in r without their minus sign.
    a_r, b_r, d_r = p * by_a, q * by_b, p * q * by_d
    a_p, b_q = a_r * s, b_r * s
    d_p, d_q = p * (e + q * s) * by_d, q * (e + p * s) * by_d
    z_r = by_r + a_r + b_r
    # Derivatives of the factors of mu and nu, in their own scale and in the other.
    own_p, own_q = (e + q) * by_d, (e + p) * by_d
    cross_p, cross_q = e * r * a_r * by_d, e * r * b_r * by_d

    t, g = len(batch.scales), len(batch.scales) + 1  # the columns of r and of the gradient
    _add(batch, x, g, mu * own_p - nu * cross_p - d_p - mean * a_p)
    _add(batch, y, g, nu * own_q - mu * cross_q - d_q - mean * b_q)
    pp = (mu + e) * own_p * d_p + nu * cross_p * (e * by_a - d_p) + mean * a_p * e * by_a
    qq = (nu + e) * own_q * d_q + mu * cross_q * (e * by_b - d_q) + mean * b_q * e * by_b
    _add(batch, x, x, variance * a_p * a_p - pp)
    _add(batch, y, y, variance * b_q * b_q - qq)
    _add(batch, x, y, variance * a_p * b_q + (mu + nu + e) * e * r * d_r * by_d)

    weight = linked(batch, pair, free)
    from_mu, from_nu = mu * own_p * b_r, nu * own_q * a_r
    pr = (mu + e) * own_p * d_r - nu * cross_p * (by_r + a_r + d_r) + mean * e * a_r * by_a
    qr = (nu + e) * own_q * d_r - mu * cross_q * (by_r + b_r + d_r) + mean * e * b_r * by_b
    rr = d_r * d_r - from_mu * (d_r + b_r) - from_nu * (d_r + a_r) + mean * (a_r * a_r + b_r * b_r)
    rr += excess * by_r * by_r + variance * (a_r + b_r) * (by_r + z_r)
    _add(batch, t, g, weight * (d_r - from_mu - from_nu + mean * z_r))
    _add(batch, x, t, weight * (pr - variance * a_p * z_r))
    _add(batch, y, t, weight * (qr - variance * b_q * z_r))
    _add(batch, t, t, weight * rr)
    return weight * mean * z_r, weight * square * z_r * z_r


@inlined
def _latent_moments(batch: Batch, x: int, y: int, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The latent count's mean, variance less mean, and squared mean, over looks times size."""
    mean = excess = square = like(z, 0.0)
    for i in range(batch.samples.shape[1]):
        m, n = get(batch.samples, (x, i)), get(batch.samples, (y, i))
        if batch.counts:
            k, following = latent_of_counts(m, n, z, batch.looks, batch.depth)
        else:
            k, following = latent_of_power(z * m * n, batch.looks, batch.depth)
        mean += k
        excess += k * (following - k)
        square += k * k
    share = 1.0 / (get(batch.size, 0) * batch.looks)
    return mean * share, excess * share, square * share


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
def follow(batch: Batch, shift: Lanes, moving: Lanes) -> Lanes:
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
