"""The log-ratio of the later dates to the reference, net of the offset and over a noise floor.

    departure = 10 log10((after^2 / gain^2 + floor^2) / (before^2 + floor^2))

The floor acts like a sensor's noise. It keeps zeros finite, and the ripples of dark water small.
"""

import math

import numpy as np

from changedet.core.arrays import Bool, Float32, Model
from changedet.core.jit.decorators import kernel
from changedet.detection import tuning
from changedet.detection.cells import CELL, nearby_mean
from changedet.estimators.smoothing import dilate

_WIDEST = np.float32(1000)
"""Of a ratio, so that one blinding pixel does not pass for the dominant change."""

_LEAST_FLOOR: dict[Model, float] = {"power": 1e-25, "counts": math.sqrt(0.5)}


def noise_floor(amplitude: Float32, model: Model = "power") -> Float32:
    """A share of the mean amplitude around each cell, with the brightest held down.

    For counts it is at least half a count.
    """
    known = np.nan_to_num(amplitude)
    logarithm = np.log(np.maximum(known, np.float32(1e-30)))
    typical = np.exp(nearby_mean(logarithm, known > 0, tuning.WIDE))
    mean = nearby_mean(np.minimum(known, 10 * typical), ~np.isnan(amplitude), tuning.WIDE)
    return np.asarray(np.maximum(tuning.NOISE_FLOOR * mean, _LEAST_FLOOR[model]))


def log_ratio(before: Float32, after: Float32, gain: float, floor: Float32) -> Float32:
    """In dB, from amplitudes that begin at the corner of a cell, and the floor of each cell."""
    ratio = np.empty(before.shape, np.float32)
    before, after = np.ascontiguousarray(before), np.ascontiguousarray(after)
    _power_ratio(before, after, np.reciprocal(floor).repeat(CELL, 1), np.float32(1 / gain), ratio)
    np.log(ratio, out=ratio)
    ratio *= np.float32(10 / math.log(10))
    return ratio


def changed_late(before: Float32, after: Float32, last: Float32, floor: Float32) -> Bool:
    """The cells that the last date shows further changed than the mean of the later dates does.

    All are ``(bands, rows, cols)`` of cells, with their offsets taken out.
    """
    shifts = []
    for later in (after, last):
        decibels = 20 * np.log10(np.hypot(later, floor) / np.hypot(before, floor)).mean(axis=0)
        shifts.append(
            abs(nearby_mean(np.nan_to_num(decibels), ~np.isnan(decibels), tuning.LOCAL / 2))
        )
    return dilate(shifts[1] - shifts[0] > tuning.LEAST["brightness"] / 2, 3)


@kernel
def _power_ratio(
    before: Float32, after: Float32, over_floor: Float32, over_gain: np.float32, out: Float32
) -> None:
    one, most = np.float32(1), np.float32(1e9)  # The cap keeps the squares finite.
    for row in range(len(out)):
        scale = over_floor[row // CELL]
        for column in range(out.shape[1]):
            a, b = (
                after[row, column] * over_gain * scale[column],
                before[row, column] * scale[column],
            )
            a, b = most if a > most else a, most if b > most else b
            ratio = (one + a * a) / (one + b * b)
            out[row, column] = _WIDEST if ratio > _WIDEST else max(ratio, one / _WIDEST)
