"""The search for the maximum of the likelihood in a batch of windows.

Newton's method climbs to the nearest peak from a first guess, or from the highest peak that a scan
has found. Each window gets a status, which says whether another attempt is needed.
"""

import math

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
from changedet.estimators.correlation.batch import MIN_CORRELATION, WindowBatch, intensity
from changedet.estimators.correlation.likelihood import linked, profile, reset_scales, update_scales
from changedet.estimators.correlation.scan import highest_peak, scan
from changedet.estimators.method import MAX_CORRELATION

# The status of a window after an attempt.
CONVERGED, IMPRECISE, AMBIGUOUS = 0.0, 1.0, 2.0

# A coarse scan tells two peaks apart when they differ by this much, over the looks.
MIN_MARGIN = 3e-3

# Starting above 0 lets the climb find a peak inside, where 0 is a peak as well.
LOWEST_START, LOWEST_START_OF_COUNTS = 0.05, 0.2

# A Newton step this small ends a climb: what it leaves is about its square.
FLOAT32_TOLERANCE, FLOAT64_TOLERANCE = 6e-3, 2e-5
FLOAT32_STEPS, FLOAT64_STEPS = 8, 80
# How far rounding may move r, and the curvature as a share of itself, before float64 takes over.
TOLERATED_ERROR, TOLERATED_SHARE = 4e-4, 0.2


@routine
def maximise(batch: WindowBatch, free: int, moving: Lanes) -> Lanes:
    """In the lanes ``moving``, find the best correlation ``free``, and return the status.

    A batch with nodes scans them for the highest peak first; one without climbs from a guess.
    """
    before = get(batch.correlations, free)
    r, covariance, noise = first_guess(batch, free)
    low, high = like(r, MIN_CORRELATION), like(r, MAX_CORRELATION)
    margin = high
    if len(batch.nodes):
        scan(batch, free)
        r, low, high, margin = highest_peak(batch)
    reset_scales(batch)
    wanted = moving & defined(batch, free)
    put(batch.correlations, free, where(wanted, r, before))
    unconverged, imprecise = climb(batch, free, (low, high), noise, wanted)
    if len(batch.nodes):
        ambiguous = margin * batch.looks < MIN_MARGIN
    else:
        # The slope at r = 0 has the sign of the covariance, which tells if r = 0 is a peak.
        inside = get(batch.correlations, free) > 2.0 * MIN_CORRELATION
        ambiguous = (inside & (covariance < 1e-6)) | (~inside & (covariance > 1e-4))
    status = where(ambiguous, like(r, AMBIGUOUS), CONVERGED)
    status = where(unconverged, AMBIGUOUS if is_double(r) else IMPRECISE, status)
    if not is_double(r):
        status = where(imprecise, IMPRECISE, status)
    return where(wanted, status, CONVERGED)


@inlined
def defined(batch: WindowBatch, free: int) -> Lanes:
    """The lanes in which a pair with any weight bears on the correlation ``free``."""
    pairs = like(get(batch.size, 0), 0.0)
    for pair in range(len(batch.pairs)):
        pairs += linked(batch, pair, free)
    return pairs > 0.0


@inlined
def fitted(batch: WindowBatch, free: int) -> Lanes:
    """The correlation as it is reported: 0 on the lower boundary, NaN where undefined."""
    r = get(batch.correlations, free)
    return where(defined(batch, free), where(r > 2.0 * MIN_CORRELATION, r, 0.0), math.nan)


@routine
def first_guess(batch: WindowBatch, free: int) -> tuple[Lanes, Lanes, Lanes]:
    """A start for r, the slope at r = 0 over its own terms, and the noise that counting adds to s.

    For r near 1, the amplitudes' cosine falls short of 1 by (s + noise) / 4L; for power the next
    term, in s^2, is known too. For r near 0, and where counting adds much noise, the estimate by
    moments is nearer. The start is a blend of the two, with weights found by trial.
    """
    pairs = cosine = moment = noise = covariance = terms = like(get(batch.size, 0), 0.0)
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
        moment += products * counted / (mu * nu) - weight * batch.looks
        noise += weight * e * (1.0 + mu + nu) / (mu * nu)
        unit = 1.0 / ((e + mu) * (e + nu))
        covariance += unit * (products * counted / batch.looks - weight * mu * nu)
        terms += unit * weight * mu * nu
    by_pairs = 1.0 / pairs
    noise *= by_pairs
    s = 4.0 * batch.looks * (1.0 - cosine * by_pairs) - 0.5 * noise
    if not batch.counts:
        s += s * s * (0.2 / max(batch.looks, 1.0))
    of_cosine = at_most(at_least(1.35 - s, 0.15), 1.0) * 4.0 / (4.0 + noise * noise)
    start = at_least(of_cosine * (1.0 - s) + (1.0 - of_cosine) * moment * by_pairs, LOWEST_START)
    if batch.counts:
        # A few small counts can peak both at 0 and near 1. Only the cosine points to the latter.
        start = where(covariance > 0.0, start, at_least(1.0 - s, LOWEST_START_OF_COUNTS))
    return at_most(start, MAX_CORRELATION), covariance / terms, noise


@routine
def climb(
    batch: WindowBatch, free: int, bracket: tuple[Lanes, Lanes], noise: Lanes, moving: Lanes
) -> tuple[Lanes, Lanes]:
    """Newton's method in r and the scales together, from where they stand.

    Args:
        batch: Filled, with the correlation and the scales at their starting values.
        free: Which correlation moves.
        bracket: The least and the most that it may become.
        noise: From `first_guess`.
        moving: The lanes to solve. The others keep their values.

    Returns:
        The lanes that did not converge, and those that rounding may have misled.
    """
    tolerance = FLOAT64_TOLERANCE if is_double(noise) else FLOAT32_TOLERANCE
    low, high = bracket
    r = get(batch.correlations, free)
    step, radius = like(r, 0.0), like(r, 1.0)
    imprecise = r < 0.0
    for _ in range(FLOAT64_STEPS if is_double(noise) else FLOAT32_STEPS):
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
