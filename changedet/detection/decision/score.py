"""The score, in standard deviations of unchanged ground nearby, and thresholds on it."""

import math
from collections.abc import Sequence

import numpy as np

from changedet.core.arrays import Bool, Float32, Int64
from changedet.core.geometry import Box
from changedet.core.jit.decorators import kernel
from changedet.core.rounding import SCORE_STEP
from changedet.detection.cells import CELL, by_column, nearby_sum
from changedet.detection.evidence import Quantity
from changedet.detection.noise import TRACKING, CellStatistics, Noise
from changedet.detection.parameters import FINE_SMOOTHINGS
from changedet.detection.rule import Rule
from changedet.estimators.smoothing import dilate

TAIL_VALUES = 30
"""A quantile is read from a sample only if this many values lie beyond it."""
SUSPECT_SIGMAS = 3.3
"""A broad departure of this size may be a faint change. Chance gives it to one cell in 1,000."""
SCORE_SCALES = {"fine_spread": FINE_SMOOTHINGS[0], "wide_spread": FINE_SMOOTHINGS[-1]}
"""The score of the brightness is the higher of two: one shows a house, the other a faint field."""
WIDE_WEIGHT = 0.6
"""Or the blur of the wide one, and its slow noise, would drown the ranking of small changes."""
LEAST_VARIANCE_RATIO = 0.25
"""However quiet the clear ground is, the variance is at least this share of what was expected."""


def clear_of_change(seeded: Bool, noise: Noise) -> Bool:
    """The cells in which false alarms can be counted.

    A little missed change would fill the far tail, so faint broad patches go as well as the seeds.
    """
    broad = slice(len(FINE_SMOOTHINGS), None)
    suspect = abs(noise.highest[broad]) > SUSPECT_SIGMAS * noise.spread[broad]
    return ~dilate(seeded | suspect.any(axis=0), 1)


def score_spread(cells: CellStatistics, noise: Noise, clear: Bool, radius: float) -> Float32:
    """The standard deviation of unchanged ground under the smoothing of the score, by cell.

    It follows the noise from cell to cell, scaled to what ``clear`` ground within ``radius`` shows.
    """
    expected = noise.spread[TRACKING] ** 2
    weight = cells.valid * clear
    prior = np.float32(1e-3)  # Far from any clear ground, the ratio is 1.
    measured = nearby_sum(cells.score_power / expected * weight, radius) + prior
    ratio = measured / (nearby_sum(weight, radius) + prior)
    return np.asarray(np.sqrt(expected * np.maximum(ratio, LEAST_VARIANCE_RATIO)))


def is_scored_by_scale(quantity: Quantity, rule: Rule) -> bool:
    """A score that makes the mask has the one smoothing that the rule asks for."""
    return quantity in ("brightness", "contrast") and not rule.pixelwise


def spreads_by_scale(
    spread: Float32, noise: Noise, quantity: Quantity, rule: Rule
) -> dict[str, Float32]:
    """What divides the departure at each of `SCORE_SCALES`, from the `score_spread`.

    A contrast must be larger than a change of brightness to count, and scores less in that ratio.
    Otherwise its noise would outrank faint changes of brightness, which are far commoner.
    """
    spread = spread * np.float32(rule.least(quantity) / rule.least("brightness"))
    fine, *_, wide = noise.spread[: len(FINE_SMOOTHINGS)] * spread / noise.spread[TRACKING]
    return {"fine_spread": fine, "wide_spread": wide / np.float32(WIDE_WEIGHT)}


def score_of(
    departures: Sequence[Float32], spreads: Sequence[Float32], signs: Sequence[int], box: Box
) -> Float32:
    """The highest of some smoothed departures over their spreads, rounded to ``SCORE_STEP``.

    Args:
        departures: Each ``(rows, cols)``, and NaN in the same places.
        spreads: Of each, by cell.
        signs: The directions that count as change: 1, -1 or both.
        box: The pixels to score.
    """
    score = np.full(box.shape, -np.inf, np.float32)
    first, last = np.float32(signs[0] / SCORE_STEP), np.float32(signs[-1] / SCORE_STEP)
    for departure, spread in zip(departures, spreads, strict=True):
        _raise_score(departure, by_column(spread), first, last, box.top, box.left, score)
    return score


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


def nearest_threshold(score: Float32, wanted: Bool) -> float:
    """The threshold whose mask has the best F1 against the one that is wanted, if it has any."""
    candidates = np.quantile(score[wanted], np.linspace(0, 0.9, 46))
    flagged = _count_above(score, candidates)
    hits = _count_above(score[wanted], candidates)
    return float(candidates[np.argmax(hits / (flagged + np.count_nonzero(wanted)))])


def _count_above(values: Float32, levels: Float32) -> Int64:
    return values.size - np.searchsorted(np.sort(values), levels, side="right")


@kernel
def _raise_score(
    departure: Float32,
    spread: Float32,
    steps_one_way: np.float32,
    steps_other_way: np.float32,
    top: int,
    left: int,
    score: Float32,
) -> None:
    """Raise ``score``, which begins at ``top`` and ``left`` of the other maps, to this one's."""
    for row in range(score.shape[0]):
        for column in range(score.shape[1]):
            at = np.uint64(left + column)
            sigmas = departure[top + row, at] / spread[(top + row) // CELL, at]
            steps = np.rint(max(steps_one_way * sigmas, steps_other_way * sigmas))
            rounded = steps * np.float32(SCORE_STEP) + np.float32(0)  # Turns -0 into 0.
            score[row, column] = sigmas if math.isnan(sigmas) else max(rounded, score[row, column])
