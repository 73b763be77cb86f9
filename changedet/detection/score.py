"""The score, in standard deviations of unchanged ground nearby, and thresholds on it."""

import math

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection import tuning
from changedet.detection.background import Background, Statistics
from changedet.detection.cells import nearby_sum
from changedet.estimators.smoothing import dilate

TAIL_VALUES = 30
"""A quantile is read from a sample only if this many values lie beyond it."""


def clear_of_change(seeded: Bool, background: Background) -> Bool:
    """The cells in which false alarms can be counted.

    A little missed change would fill the far tail, so faint broad patches go as well as the seeds.
    """
    suspect = (abs(background.highest[-2:]) > 3.3 * background.spread[-2:]).any(axis=0)
    return ~dilate(seeded | suspect, 1)


def score_spread(cells: Statistics, background: Background, clear: Bool) -> Float32:
    """The standard deviation of unchanged ground under the smoothing of the score.

    It follows the speckle from cell to cell, and is scaled to what clear ground nearby shows.
    """
    model = background.spread[1] ** 2
    weight = cells.valid * clear
    prior = np.float32(1e-3)
    ratio = nearby_sum(cells.score_power / model * weight, tuning.LOCAL) + prior
    ratio /= nearby_sum(weight, tuning.LOCAL) + prior
    return np.asarray(np.sqrt(model * np.maximum(ratio, 0.25)))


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
    """The threshold whose mask has the best F1 against the one that is wanted."""
    if not wanted.any():
        return float(max(tuning.SIGNIFICANT["dB"]))
    candidates = np.quantile(score[wanted], np.linspace(0, 0.9, 46))
    flagged, hits = (
        values.size - np.searchsorted(np.sort(values), candidates, side="right")
        for values in (score, score[wanted])
    )
    return float(candidates[np.argmax(hits / (flagged + np.count_nonzero(wanted)))])
