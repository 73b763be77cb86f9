"""Seeds: the cells that have changed beyond doubt. One rule serves every scale and evidence.

At some scale, a seed departs from unchanged ground by the least change that counts, by several
times the background's spread, and by most of what other changes nearby do. The last is waived for
a departure that is overwhelming.
"""

import math
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection import tuning
from changedet.detection.background import Background, Statistics, by_scale
from changedet.detection.cells import CELL, nearby_mean, nearby_sum


@dataclass(frozen=True)
class Seeds:
    """For changes of one sign, in each cell.

    Attributes:
        height: The size of the change that the seeds close by belong to; 0 far from any.
        breadth: The share of that height which the broadest smoothing leaves.
        rival: What the changes in the region ask of later evidence, in units of the least.
    """

    seeded: Bool
    height: Float32
    breadth: Float32
    rival: Float32


def find_seeds(
    cells: Statistics, background: Background, least: float, signs: tuple[int, ...], rival: Float32
) -> dict[int, Seeds]:
    """The seeds of each sign that is sought. ``rival`` is that of the earlier evidence."""
    peaks = {sign: background.highest if sign > 0 else -background.lowest for sign in signs}
    chance, shares = by_scale(tuning.CHANCE) * background.speckle, by_scale(tuning.SEED_SHARE)
    significant, credible = background.significant, cells.credible > cells.valid / 2
    heights, weights, bearable = {}, {}, {}
    for sign, peak in peaks.items():
        heights[sign] = np.maximum(((peak - chance) * (peak > 0.75 * significant)).max(0), least)
        # A cell counts for more the more of it has changed.
        weights[sign] = cells.valid * np.maximum(sign * cells.mean / least, 0.1) ** 2
        # The largest dominant change beside which the cell is still a seed.
        limit = (peak - significant / 3) / shares
        limit[peak > tuning.CERTAIN * significant] = np.inf
        limit[peak <= np.maximum(significant, least)] = 0
        bearable[sign] = np.where(credible, limit.max(axis=0), 0)

    # The seeds and the dominant change depend on each other: take turns.
    seeded = {sign: bearable[sign] > least * rival for sign in signs}
    for _ in range(3):
        dominant, rivals = {}, dict.fromkeys((1, -1), 0 * rival)
        for sign, height in heights.items():
            dominant[sign] = _dominant(height, weights[sign] * seeded[sign], tuning.DOMINANT_CELLS)
            wide = np.maximum(peaks[sign][-1] / least, 0) ** 2  # Specks of both signs cancel in it.
            rivals[sign] = _dominant(height, wide * seeded[sign], tuning.RIVAL_CELLS)
        for sign in signs:
            others = np.maximum(least * rival, tuning.OPPOSITE * rivals[-sign])
            seeded[sign] = bearable[sign] > np.maximum(dominant[sign], others)

    def seeds(sign: int) -> Seeds:
        breadths = np.clip(peaks[sign][-1] / heights[sign], 0, 1)
        weight = weights[sign] * seeded[sign]
        near, breadth = (nearby_mean(x, weight, tuning.CLOSE) for x in (heights[sign], breadths))
        # Blur lowers a narrow change, which is more likely as high as the region's others.
        height = np.clip(dominant[sign], near, 1.5 * near)
        return Seeds(seeded[sign], height, breadth, tuning.RIVAL * rivals[sign] / least)

    return {sign: seeds(sign) for sign in signs}


def _dominant(heights: Float32, weight: Float32, half_cells: float) -> Float32:
    """The mean height of the region's seeds, which is halved if they weigh only ``half_cells``."""
    total, mass = (nearby_sum(each, tuning.REGIONAL) for each in (weight * heights, weight))
    return total / (mass + half_cells * (CELL / tuning.REGIONAL) ** 2 / (2 * math.pi))
