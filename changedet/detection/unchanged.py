"""Statistics of unchanged ground, from a sample in which some of the ground has changed."""

import math
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.estimators.smoothing import dilate, smooth

ENOUGH_VALUES = 20_000
FEWEST_PIXELS = 100
TAIL_VALUES = 30
"""A quantile is read from the sample only if this many values lie beyond it."""

_QUARTILE_RANGE = 1.349  # of a normal law, in standard deviations
_CLIP = 2.5
_CLIPPED_SPREAD = 0.9546  # of a normal law that is cut at _CLIP


@dataclass(frozen=True)
class Bulk:
    """The centre and standard deviation of the main body of some values."""

    centre: float
    spread: float


def bulk(values: Float32) -> Bulk:
    """Start from the densest half of the values and clip what lies far from it.

    >>> noise = np.random.default_rng(0).normal(size=9000).astype(np.float32)
    >>> noise[:2700] += 8
    >>> found = bulk(noise)
    >>> abs(found.centre) < 0.05, abs(found.spread - 1) < 0.05
    (True, True)
    """
    ordered = _ordered(values)
    found = _densest_half(ordered)
    for _ in range(10):
        kept = ordered[abs(ordered - found.centre) <= _CLIP * found.spread]
        if kept.size < 2:
            break
        found = Bulk(float(kept.mean()), float(kept.std()) / _CLIPPED_SPREAD)
    return found


def quiet_ground(smoothed: Float32, candidates: Bool) -> Bool:
    """A first guess at which ``candidates`` are unchanged: those with no outlier nearby.

    Dropping the neighbours of outliers also drops the part of a weak change that overlaps the
    unchanged values, which no clipping of a histogram can do.
    """
    quiet = candidates
    for _ in range(3):
        found = _densest_half(_ordered(smoothed[quiet]))
        quiet = away_from(abs(smoothed - found.centre) > _CLIP * found.spread, 2, candidates)
    return quiet


def speckle(deviation: Float32, quiet: Bool, footprint: float) -> float:
    """The spread of a field's speckle on ``quiet`` ground, times the width it is smoothed to.

    ``footprint`` is the sigma of the smoothing that the field already has. The difference of two
    smoothings holds the speckle but not the ground's slow variation. With one twice as wide as the
    other, it keeps 0.45 of the narrower one's variance.
    """
    width = math.hypot(1.0, footprint)
    detail = smooth(deviation, 1.0) - smooth(deviation, math.sqrt(4 * width**2 - footprint**2))
    return bulk(detail[quiet]).spread * width / math.sqrt(0.45)


def is_uneven(field: Float32, quiet: Bool, footprint: float) -> bool:
    """Whether ``quiet`` ground varies from place to place by clearly more than speckle explains."""
    deviation = field - np.float32(bulk(field[quiet]).centre)
    wide = bulk(smooth(deviation, 6.0)[quiet]).spread * math.hypot(6.0, footprint)
    return wide > 1.6 * speckle(deviation, quiet, footprint)


def away_from(changed: Bool, distance: int, candidates: Bool) -> Bool:
    """The candidates beyond ``distance`` of any change, or all of them if too few would be left."""
    left = candidates & ~dilate(changed, distance)
    return left if np.count_nonzero(left) >= FEWEST_PIXELS else candidates


def exceeded_by(share: float, values: Float32) -> float:
    """The value that ``share`` of such values exceed. Past the sample, the tail is exponential.

    >>> exceeded_by(0.1, np.arange(1001, dtype=np.float32))
    900.0
    """
    if values.size == 0:
        return 0.0
    last = min(TAIL_VALUES / values.size, 0.05)
    if share >= last:
        return float(np.quantile(values, 1 - share))
    inner, outer = np.quantile(values, [1 - 10 * last, 1 - last])
    return float(outer + (outer - inner) * math.log10(last / share))


def _ordered(values: Float32) -> Float32:
    thinned = values[:: max(values.size // ENOUGH_VALUES, 1)]
    return np.sort(thinned[np.isfinite(thinned)])


def _densest_half(ordered: Float32) -> Bulk:
    if ordered.size == 0:
        return Bulk(0.0, 0.0)
    half = ordered.size // 2
    widths = ordered[half:] - ordered[: ordered.size - half]
    start = int(np.argmin(widths))
    return Bulk(float(ordered[start + half // 2]), float(widths[start]) / _QUARTILE_RANGE)
