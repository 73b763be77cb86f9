"""The changed area and the accuracy of a map, from a stratified random sample of points.

The estimators are those of Olofsson and others, Remote Sensing of Environment 148 (2014), 42-57.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Float64, Int64

LEVEL = 0.95
# A stratum needs this many points to have a variance.
FEWEST_POINTS = 2


@dataclass(frozen=True)
class Stratum:
    """A class of the map, and the reference points in it.

    Attributes:
        area: In any unit that all the strata share.
        mapped_as_changed: Whether the map calls this class change.
        points: The number of points, at least `FEWEST_POINTS`.
        changed_points: How many of them truly changed.
    """

    area: float
    mapped_as_changed: bool
    points: int
    changed_points: int


class Estimate(NamedTuple):
    """A share from 0 to 1 with its 95% interval. All are NaN where it is undefined."""

    value: float
    standard_error: float
    low: float
    high: float


class Assessment(NamedTuple):
    """The share of the ground that changed, and the accuracy with which change was mapped."""

    changed_share: Estimate
    users_accuracy: Estimate
    producers_accuracy: Estimate
    overall_accuracy: Estimate


def assess_strata(strata: Sequence[Stratum]) -> Assessment:
    """Estimate the changed share and the accuracies.

    >>> found = assess_strata([Stratum(10, True, 50, 40), Stratum(90, False, 100, 2)])
    >>> round(found.changed_share.value, 3), round(found.users_accuracy.value, 3)
    (0.098, 0.8)
    """
    mapped = np.array([stratum.mapped_as_changed for stratum in strata], np.float64)
    never, always = np.zeros(mapped.size), np.ones(mapped.size)
    # What a point counts for in each stratum: first if it is unchanged, then if it is changed.
    changed = np.array([never, always])
    hit = np.array([never, mapped])
    right = np.array([1 - mapped, mapped])
    anything = np.array([always, always])
    return Assessment(
        changed_share=_ratio(strata, changed, anything),
        users_accuracy=_ratio(strata, hit, np.array([mapped, mapped])),
        producers_accuracy=_ratio(strata, hit, changed),
        overall_accuracy=_ratio(strata, right, anything),
    )


def allocate(total: int, areas: Float64, pixels: Int64) -> Int64:
    """Share out points: half of them equally among the strata, and half in proportion to area.

    The equal half measures the rare classes of change. The other half finds the change that the
    map missed, which usually decides the width of the interval. No stratum gets more points than
    it has pixels.

    Args:
        total: The number of points.
        areas: ``(strata,)``, in any one unit.
        pixels: ``(strata,)``: how many each has.

    >>> allocate(200, np.array([98.0, 2.0]), np.array([9800, 200]))
    array([148,  52])
    """
    wanted = total * (1 / areas.size + areas / areas.sum()) / 2
    rounded_down = np.maximum(np.floor(wanted), FEWEST_POINTS)
    counts: Int64 = np.minimum(rounded_down, pixels).astype(np.int64)
    while counts.sum() > total:
        counts[counts.argmax()] -= 1
    while counts.sum() < min(total, pixels.sum()):
        shortfall = np.where(counts < pixels, wanted - counts, -np.inf)
        counts[shortfall.argmax()] += 1
    return counts


def _ratio(strata: Sequence[Stratum], above: Float64, below: Float64) -> Estimate:
    """The ratio of two totals over the map.

    ``above`` and ``below`` are ``(2, strata)``: what an unchanged point, and then a changed one,
    adds to the numerator and to the denominator.
    """
    areas = np.array([stratum.area for stratum in strata], np.float64)
    points = np.array([stratum.points for stratum in strata])
    share = np.array([stratum.changed_points for stratum in strata]) / points
    chances = np.array([1 - share, share])
    denominator = (areas * chances * below).sum()
    if denominator == 0:
        return Estimate(math.nan, math.nan, math.nan, math.nan)
    value = (areas * chances * above).sum() / denominator

    # How much the ratio moves with each stratum's changed share.
    residuals = above - value * below
    slopes = areas * (residuals[1] - residuals[0]) / denominator
    variance = (slopes**2 * share * (1 - share) / (points - 1)).sum()

    # Points that all agree show no variance, yet a few in a hundred more might have differed.
    # Such a stratum adds its exact binomial limit, on the side where it has room.
    limit = 1 - ((1 - LEVEL) / 2) ** (1 / points)
    direction = (share == 0).astype(int) - (share == 1)
    unseen = slopes * limit * direction
    squared_half_width = NormalDist().inv_cdf((1 + LEVEL) / 2) ** 2 * variance
    low = value - math.sqrt(squared_half_width + (unseen[unseen < 0] ** 2).sum())
    high = value + math.sqrt(squared_half_width + (unseen[unseen > 0] ** 2).sum())
    return Estimate(float(value), math.sqrt(variance), float(max(low, 0)), float(min(high, 1)))
