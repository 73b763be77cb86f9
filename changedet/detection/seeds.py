"""Seeds: the cells that have changed beyond doubt. One rule serves every scale and evidence.

At some scale, a seed departs from unchanged ground by the least change that counts, by several
times the background's spread, and by most of what other changes nearby do. The last is waived for
a departure that is overwhelming.
"""

from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection import tuning
from changedet.detection.background import Background, Statistics, by_scale
from changedet.detection.cells import nearby_mean, nearby_sum, quotient


@dataclass(frozen=True)
class Seeds:
    """For changes of one sign, in each cell.

    Attributes:
        seeded: Whether the cell holds a seed.
        height: The size of the change that the seeds close by belong to; 0 far from any.
        dominant: The size of the changes in the wider region.
    """

    seeded: Bool
    height: Float32
    dominant: Float32


def find_seeds(
    cells: Statistics, background: Background, least: float, signs: tuple[int, ...], rival: Float32
) -> dict[int, Seeds]:
    """The seeds of each sign that is sought. The others set no threshold.

    ``rival`` is the dominant change that earlier evidence shows, in units of its ``least``.
    """
    peaks = {sign: background.highest if sign > 0 else -background.lowest for sign in signs}
    chance = by_scale(tuning.PEAK_K) * background.speckle
    heights = {sign: np.maximum((peaks[sign] - chance).max(axis=0), least) for sign in signs}
    credible = cells.credible > cells.valid / 2
    overwhelming = np.float32(tuning.CERTAIN) * background.significant

    def weights(sign: int, dominant: Float32) -> Float32:
        """Above 0 for seeds, and larger where more of the cell has changed."""
        comparable = np.minimum(by_scale(tuning.SEED_SHARES) * dominant, overwhelming)
        beyond = (peaks[sign] > np.maximum(background.significant, comparable)).any(axis=0)
        return np.asarray(
            (credible & beyond) * cells.valid * np.maximum(sign * cells.mean, least / 10)
        )

    # The seeds and the dominant change depend on each other: take turns.
    floor = np.float32(tuning.RIVAL * least) * rival
    weight, dominant = (
        {sign: weights(sign, floor) for sign in signs},
        dict.fromkeys(signs, 0 * rival),
    )
    for _ in range(3 if any(each.any() for each in weight.values()) else 0):
        mass = {sign: nearby_sum(weight[sign], tuning.REGIONAL) for sign in signs}
        total = {sign: nearby_sum(weight[sign] * heights[sign], tuning.REGIONAL) for sign in signs}
        for sign in signs:
            sums = (each[sign] + tuning.OPPOSITE * each.get(-sign, 0) for each in (total, mass))
            dominant[sign] = quotient(*sums)
            weight[sign] = weights(sign, np.maximum(dominant[sign], floor))
    return {
        sign: Seeds(each > 0, nearby_mean(heights[sign], each, tuning.LOCAL), dominant[sign])
        for sign, each in weight.items()
    }
