"""Finding the maximum in r: Newton's method for one peak, and a scan for the highest of several."""

import math

from changedet.compiled import inlined, routine
from changedet.windows.batch import MIN_CORRELATION, Batch
from changedet.windows.lanes import (
    Lanes,
    absolute,
    any_lane,
    at_least,
    at_most,
    get,
    like,
    put,
    sqrt,
    where,
)
from changedet.windows.method import MAX_CORRELATION
from changedet.windows.profile import follow, linked, profile

TOLERATED_ERROR = 4e-4


@routine
def first_guess(batch: Batch, free: int) -> tuple[Lanes, Lanes, Lanes]:
    """A start for r, the slope at r = 0 over its own terms, and the noise that counting adds to s.

    For r near 1, the amplitudes' cosine falls short of 1 by (s + noise) / 4L.
    """
    pairs = cosine = noise = covariance = terms = like(get(batch.size, 0), 0.0)
    share = 1.0 / (get(batch.size, 0) * batch.looks)
    e = 1.0 if batch.counts else 0.0
    for pair in range(len(batch.pairs)):
        x, y = batch.pairs[pair, 0], batch.pairs[pair, 1]
        products = roots = like(share, 0.0)
        for i in range(batch.samples.shape[1]):
            product = get(batch.samples, (x, i)) * get(batch.samples, (y, i))
            products += product
            roots += sqrt(product)
        mu, nu, weight = get(batch.means, x), get(batch.means, y), linked(batch, pair, free)
        pairs += weight
        cosine += weight * roots * share / sqrt(mu * nu)
        noise += weight * e * (1.0 + mu + nu) / (mu * nu)
        weight /= (e + mu) * (e + nu)
        covariance += weight * (products * share / batch.looks - mu * nu)
        terms += weight * mu * nu
    s = (4.0 * batch.looks * (pairs - cosine) - 0.5 * noise) / pairs
    return at_most(at_least(1.0 - s, 0.2), MAX_CORRELATION), covariance / terms, noise / pairs


@routine
def climb(
    batch: Batch, free: int, bracket: tuple[Lanes, Lanes], noise: Lanes, moving: Lanes
) -> tuple[Lanes, Lanes]:
    """Newton's method in r and the scales together, from where they stand, in the lanes ``moving``.

    Returns the lanes that did not come to rest, and those that rounding may have misled.
    """
    tolerance, iterations = (1e-5, 80) if batch.exact else (3e-3, 7)
    low, high = bracket
    r = get(batch.correlations, free)
    step, radius = like(r, 0.0), like(r, 1.0)
    imprecise = r < 0.0
    for _ in range(iterations):
        slope, curvature, slope_error, curvature_error = profile(batch, free)
        # The slope times (s + noise)^2 is nearly a straight line, so that is what is solved.
        bend = at_most(curvature - 2.0 * slope / (1.0 - r + noise), -1e-30)
        radius = where(slope * step < 0.0, 0.7 * absolute(step), radius)
        target = r + at_most(at_least(-slope / bend, -radius), radius)
        target = at_most(at_least(target, low), at_most(high, 0.9 + 0.1 * r))
        step = where(moving, target - r, 0.0)
        scale_step = follow(batch, step, moving)

        pinned = (absolute(step) <= 0.0) & (absolute(slope) > slope_error)
        sharp = pinned | (slope_error < -TOLERATED_ERROR * curvature)
        rounded = curvature_error * (1.0 - r) > 0.3 * (
            absolute(curvature) * (1.0 - r) + absolute(slope)
        )
        imprecise |= moving & rounded
        r += step
        put(batch.correlations, free, r)
        # Near r = 0 the curvature can change quickly, so a step must be small beside r too.
        rests = absolute(step) < tolerance * at_most(5.0 * r, 1.0)
        rests &= moving & (scale_step < 5.0 * tolerance)
        imprecise |= rests & ~sharp
        moving &= ~rests
        if not any_lane(moving):
            break
    return moving, imprecise


@routine
def scan(batch: Batch, free: int) -> None:
    """Trace the profile over the nodes: its slopes, and by integrating them its heights."""
    nodes = batch.nodes
    spacing = math.atanh(math.sqrt(nodes[1])) - math.atanh(math.sqrt(nodes[0]))
    height = last_rise = last_bend = like(get(batch.size, 0), 0.0)
    everywhere = height <= 0.0
    for node in range(len(nodes)):
        r = nodes[node]
        put(batch.correlations, free, r)
        slope, curvature, _, _ = profile(batch, free)
        # In t = atanh(sqrt(r)), by the trapezium rule with its end correction.
        r_t, r_tt = 2.0 * math.sqrt(r) * (1.0 - r), 2.0 * (1.0 - r) * (1.0 - 3.0 * r)
        rise, bend = slope * r_t, curvature * (r_t * r_t) + slope * r_tt
        if node:
            height += spacing / 2 * (last_rise + rise) + spacing**2 / 12 * (last_bend - bend)
        last_rise, last_bend = rise, bend
        put(batch.heights, node, height)
        put(batch.slopes, node, slope)
        # The log scales are nearly straight in log s.
        ahead = nodes[min(node + 1, len(nodes) - 1)]
        follow(batch, like(slope, (1.0 - r) * math.log((1.0 - r) / (1.0 - ahead))), everywhere)


@routine
def highest_peak(batch: Batch) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """After a scan: r near the highest peak, a bracket, and its lead over the next highest."""
    nodes, last = batch.nodes, len(batch.nodes) - 1
    best = second = like(get(batch.size, 0), -1e30)
    r = low = high = like(best, MIN_CORRELATION)
    # A peak lies where the slope turns negative. Beyond the ends it counts as rising, then falling.
    for node in range(-1, last + 1):
        left, right = max(node, 0), min(node + 1, last)
        before = get(batch.slopes, left) if node >= 0 else like(best, 1.0)
        after = get(batch.slopes, right) if node < last else like(best, -1.0)
        distance = (nodes[right] - nodes[left]) * before / (before - after)
        height = get(batch.heights, left) + 0.5 * before * distance
        height = where((before > 0.0) & (after <= 0.0), height, -1e30)
        second = at_least(second, at_most(height, best))
        higher = height > best
        best = where(higher, height, best)
        r = where(higher, nodes[left] + distance, r)
        low = where(higher, nodes[max(left - 1, 0)], low)
        high = where(higher, nodes[min(right + 1, last)], high)
    return r, low, high, best - second


@inlined
def reset_scales(batch: Batch) -> None:
    """Start from the means: the exact answer for one pair, and for r = 0."""
    for date in range(len(batch.scales)):
        put(batch.scales, date, get(batch.means, date))
