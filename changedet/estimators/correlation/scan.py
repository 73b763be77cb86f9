"""The profile likelihood over all of r: for the highest of several peaks, and the posterior."""

import math

from changedet.core.jit.decorators import routine
from changedet.core.jit.lanes import Lanes, any_lane, at_least, at_most, get, like, put, where
from changedet.estimators.correlation.batch import MIN_CORRELATION, WindowBatch
from changedet.estimators.correlation.likelihood import profile, reset_scales, update_scales

# This far under a peak, in log-likelihood for each sample of each pair, nothing rises again.
# Further down the best scales can jump, and a scan could no longer follow them.
MAX_DEPTH = 1.5

_MOST_LAG = 0.3  # of a log scale
_MOST_ATTEMPTS = 12


@routine
def scan(batch: WindowBatch, free: int) -> None:
    """Trace the profile over the nodes: its slopes, and by integrating them its heights."""
    nodes = batch.nodes
    spacing = math.atanh(math.sqrt(nodes[1])) - math.atanh(math.sqrt(nodes[0]))
    depth = MAX_DEPTH * len(batch.pairs) / batch.looks
    height = best = rise = bend = like(get(batch.size, 0), 0.0)
    active = height <= 0.0
    reset_scales(batch)
    for node in range(len(nodes)):
        r, ahead = nodes[node], nodes[min(node + 1, len(nodes) - 1)]
        # Derivatives are taken to t = atanh(sqrt(r)), in which the nodes are even.
        r_t, r_tt = 2.0 * math.sqrt(r) * (1.0 - r), 2.0 * (1.0 - r) * (1.0 - 3.0 * r)
        last_rise, last_bend = rise, bend
        if any_lane(active):
            put(batch.correlations, free, r)
            slope, curvature = _settled_profile(batch, free, active)
            rise = where(active, slope * r_t, rise)
            bend = where(active, curvature * (r_t * r_t) + slope * r_tt, bend)
            # The log scales are nearly straight in log s.
            shift = (1.0 - r) * math.log((1.0 - r) / (1.0 - ahead))
            update_scales(batch, like(slope, shift), active)
        if node:  # The trapezium rule, with its end correction.
            height += spacing / 2 * (last_rise + rise) + spacing**2 / 12 * (last_bend - bend)
        put(batch.heights, node, height)
        put(batch.slopes, node, rise / r_t)
        best = at_least(best, height)
        active &= (height > best - depth) | (rise > 0.0)


@routine
def _settled_profile(batch: WindowBatch, free: int, active: Lanes) -> tuple[Lanes, Lanes]:
    """The profile's slope and curvature. Scales that lag far behind r would make false peaks."""
    zero = like(get(batch.size, 0), 0.0)
    for attempt in range(1, _MOST_ATTEMPTS + 1):
        slope, curvature, _, _ = profile(batch, free)
        lagging = active & (update_scales(batch, zero, zero < 0.0) > _MOST_LAG)
        if attempt == _MOST_ATTEMPTS or not any_lane(lagging):
            break
        update_scales(batch, zero, lagging)
    return slope, curvature


@routine
def highest_peak(batch: WindowBatch) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """After a scan: r near the highest peak, a bracket, and its margin over the next highest."""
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
