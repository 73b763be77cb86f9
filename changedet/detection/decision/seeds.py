"""Seeds: the cells that have changed beyond doubt. One rule serves every smoothing and evidence.

At some smoothing, a seed departs from unchanged ground

1. by the least change that counts,
2. by several standard deviations of unchanged ground there, and
3. by a share of the dominant change nearby, unless it is overwhelming by itself.

The third leaves out fields that only varied beside a flood. All maps are by cell.
"""

import math
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection.cells import CELL, nearby_mean, nearby_sum
from changedet.detection.evidence import Quantity
from changedet.detection.noise import CellStatistics, Noise, by_smoothing
from changedet.detection.rule import Rule

EXPECTED_MAXIMUM = (2.5, 1.3)
"""Sigmas of speckle by which chance lifts the highest value in a cell, by smoothing."""
OVERWHELMING = 4.5
"""Times its threshold at which a seed stands beside any other change."""
HALF_DOMINANT_CELLS = 2.0
"""A change of this many cells of the least height counts half: a ship hides nothing."""
NEARLY_SIGNIFICANT = 0.75
"""A smoothing tells a change's height if it shows this share of its threshold."""
SETTLING_ROUNDS = 3
"""The seeds and the dominant change depend on each other, and are found in turn."""
MOST_BLUR = 1.5
"""Blur lowers a narrow change by up to this factor."""
LEAST_CELL_CHANGE = 0.1
"""Of the least change. A seed whose cell has moved less on average, counts as this."""


@dataclass(frozen=True)
class Seeds:
    """The seeds of one sign.

    Attributes:
        seeded: Whether the cell is one.
        height: The size of the change that the seeds close by belong to; 0 far from any.
        width: The share of that height which the broadest smoothing leaves: 0 for a point.
        dominant: The dominant wide change nearby, as a multiple of the least that counts.
    """

    seeded: Bool
    height: Float32
    width: Float32
    dominant: Float32


def find_seeds(
    cells: CellStatistics,
    noise: Noise,
    quantity: Quantity,
    sign: int,
    rule: Rule,
    strictness: float,
    earlier_dominant: Float32,
) -> Seeds:
    """The seeds of a rise (``sign`` 1) or a fall (-1), with thresholds times ``strictness``.

    Args:
        cells: The statistics of one evidence.
        noise: What unchanged ground would show.
        quantity: What the evidence measures.
        sign: The direction that is sought.
        rule: Has the constants.
        strictness: 1 for the normal sensitivity.
        earlier_dominant: The ``Seeds.dominant`` of the evidence before this one. Beside a flood, a
            slight fall of the correlation is left out as a slight fall of brightness is.
    """
    parameters = rule.parameters
    peak = noise.highest if sign > 0 else -noise.lowest
    threshold = strictness * noise.threshold
    least = strictness * rule.least(quantity) * cells.precision
    is_credible = cells.credible > cells.valid / 2
    is_significant = (peak > np.maximum(threshold, least)) & is_credible

    height = _height(peak, threshold, noise.speckle, least)
    # A cell counts for more the more of it has changed.
    cell_change = np.maximum(sign * cells.mean / least, LEAST_CELL_CHANGE)
    weight = cells.valid * cell_change**2

    is_overwhelming = peak > OVERWHELMING * threshold
    certain_peak = peak - threshold / 3  # Less about two standard deviations.
    share = strictness * by_smoothing(parameters.dominant_share)
    earlier_height = earlier_dominant * rule.least(quantity)
    seeded = is_significant.any(axis=0)
    dominant = np.zeros_like(height)
    for _ in range(SETTLING_ROUNDS if seeded.any() else 0):
        dominant = _dominant_height(height, weight * seeded, parameters.regional_radius)
        needed = share * np.maximum(dominant, earlier_height)
        stands_out = is_overwhelming | (certain_peak > needed)
        seeded = (is_significant & stands_out).any(axis=0)

    broadest = peak[-1]
    seed_weight = weight * seeded
    width = nearby_mean(np.clip(broadest / height, 0, 1), seed_weight, parameters.change_radius)
    local_height = nearby_mean(height, seed_weight, parameters.change_radius)
    # A narrow change is more likely as high as the region's others than as low as it looks.
    unblurred_height = np.clip(dominant, local_height, MOST_BLUR * local_height)

    # Specks of both signs cancel in the broadest smoothing, so a new texture dominates nothing.
    wide_weight = seeded * np.maximum(broadest / least, 0) ** 2 / 3
    wide_dominant = _dominant_height(height, wide_weight, parameters.regional_radius)
    return Seeds(seeded, unblurred_height, width, wide_dominant / least)


def _height(peak: Float32, threshold: Float32, speckle: Float32, least: Float32) -> Float32:
    """The size of the change in each cell: its highest clear peak, less what chance adds to one."""
    unbiased_peak = peak - by_smoothing(EXPECTED_MAXIMUM) * speckle
    is_clear = peak > NEARLY_SIGNIFICANT * threshold
    return np.asarray(np.maximum((unbiased_peak * is_clear).max(axis=0), least))


def _dominant_height(height: Float32, weight: Float32, radius: float) -> Float32:
    """The weighted mean height of the seeds within ``radius``, shrunk where they are few."""
    weight_of_one_cell = (CELL / radius) ** 2 / (2 * math.pi)
    total_weight = nearby_sum(weight, radius) + HALF_DOMINANT_CELLS * weight_of_one_cell
    return nearby_sum(weight * height, radius) / total_weight
