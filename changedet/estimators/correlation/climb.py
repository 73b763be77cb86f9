"""Newton's method for the nearest peak of the likelihood, and a good place to start it."""

from changedet.core.jit.decorators import inlined, routine
from changedet.core.jit.lanes import (
    Lanes,
    absolute,
    any_lane,
    at_least,
    at_most,
    get,
    is_double,
    like,
    put,
    sqrt,
    where,
)
from changedet.estimators.correlation.batch import Batch, intensity
from changedet.estimators.correlation.pair import linked
from changedet.estimators.correlation.profile import profile, update_scales
from changedet.estimators.method import MAX_CORRELATION

# A Newton step this small ends a climb: what it leaves is about its square.
QUICK_TOLERANCE, EXACT_TOLERANCE = 6e-3, 2e-5
QUICK_STEPS, EXACT_STEPS = 8, 80
# How far rounding may move r, and the curvature as a share of itself, before float64 takes over.
TOLERATED_ERROR, TOLERATED_SHARE = 4e-4, 0.2


@routine
def first_guess(batch: Batch, free: int) -> tuple[Lanes, Lanes, Lanes]:
    """A start for r, the slope at r = 0 over its own terms, and the noise that counting adds to s.

    For r near 1, the amplitudes' cosine falls short of 1 by (s + noise) / 4L. For power the
    next term, in s^2, saves most windows a step.
    """
    pairs = cosine = noise = covariance = terms = like(get(batch.size, 0), 0.0)
    share = 1.0 / (get(batch.size, 0) * batch.looks)
    samples = batch.samples
    e = 1.0 if batch.counts else 0.0
    for pair in range(len(batch.pairs)):
        x, y = batch.pairs[pair, 0], batch.pairs[pair, 1]
        products = roots = like(share, 0.0)
        for i in range(samples.shape[1]):
            product = get(samples, (x, i)) * get(samples, (y, i))
            products += intensity(product, batch.counts)
            roots += sqrt(product) if batch.counts else product
        mu, nu = get(batch.means, (pair, 0)), get(batch.means, (pair, 1))
        weight = linked(batch, pair, free)
        counted = where(weight > 0.0, share, 0.0)
        pairs += weight
        cosine += roots * counted / sqrt(mu * nu)
        noise += weight * e * (1.0 + mu + nu) / (mu * nu)
        unit = 1.0 / ((e + mu) * (e + nu))
        covariance += unit * (products * counted / batch.looks - weight * mu * nu)
        terms += unit * weight * mu * nu
    s = (4.0 * batch.looks * (pairs - cosine) - 0.5 * noise) / pairs
    if not batch.counts:
        s += s * s * (0.2 / max(batch.looks, 1.0))
    start = at_least(1.0 - s, 0.2 if batch.counts else 0.1)
    return at_most(start, MAX_CORRELATION), covariance / terms, noise / pairs


@routine
def climb(
    batch: Batch, free: int, bracket: tuple[Lanes, Lanes], noise: Lanes, moving: Lanes
) -> tuple[Lanes, Lanes]:
    """Newton's method in r and the scales together, from where they stand, in the lanes ``moving``.

    Returns the lanes that did not converge, and those that rounding may have misled.
    """
    tolerance = EXACT_TOLERANCE if is_double(noise) else QUICK_TOLERANCE
    low, high = bracket
    r = get(batch.correlations, free)
    step, radius = like(r, 0.0), like(r, 1.0)
    imprecise = r < 0.0
    for _ in range(EXACT_STEPS if is_double(noise) else QUICK_STEPS):
        slope, curvature, slope_error, curvature_error = profile(batch, free)
        # The slope times (s + noise)^2 is nearly a straight line, so that is what is solved.
        turning = 2.0 * slope / (1.0 - r + noise)
        bend = at_most(curvature - turning, -1e-30)
        highest = at_most(high, 1.0 - 0.1 * (1.0 - r))  # s shrinks tenfold at most.
        full = at_most(at_least(r - slope / bend, low), highest) - r
        # After overshooting, go back by less, so that the steps cannot cycle.
        radius = where(full * step < 0.0, at_least(0.7 * absolute(step), 0.3 * radius), radius)
        step = where(moving, at_most(at_least(full, -radius), radius), 0.0)
        scale_step = update_scales(batch, step, moving)
        r += step
        put(batch.correlations, free, r)

        # Near either end the curvature changes quickly, so a step must be smaller there.
        room = at_most(5.0 * r, 10.0 * (1.0 - r))
        converged = absolute(full) < tolerance * at_most(room, 1.0)
        converged &= moving & (scale_step < 1.5 * tolerance)
        pinned = (absolute(full) <= 0.0) & (absolute(slope) > slope_error)
        imprecise |= converged & ~pinned & (slope_error > -TOLERATED_ERROR * curvature)
        sharpness = absolute(curvature) + absolute(turning)
        imprecise |= moving & (curvature_error > TOLERATED_SHARE * sharpness)
        moving &= ~converged
        if not any_lane(moving):
            break
    return moving, imprecise


@inlined
def reset_scales(batch: Batch) -> None:
    """Start from the means: the exact answer for one pair, and for r = 0."""
    for date in range(len(batch.scales)):
        put(batch.scales, date, get(batch.start, date))
