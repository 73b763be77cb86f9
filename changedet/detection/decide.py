"""From the planes of a tile to its score, its mask and the kinds of change."""

from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32, UInt8
from changedet.detection import classes
from changedet.detection.calibrate import Calibration
from changedet.detection.detector import View
from changedet.detection.features import compared, correlation_of

CLEAR_SPREADS, CLEAR_DB = 3.0, 1.5
"""A pixel that its correlation gave away is also brighter or darker if it passes both."""


@dataclass(frozen=True)
class Verdict:
    """Three ``(rows, cols)`` maps. A higher ``score`` means changed, and NaN is nodata.

    ``change`` and ``kind`` hold the values of ``changedet.detection.classes``.
    """

    score: Float32
    change: UInt8
    kind: UInt8


def decide(planes: Float32, calibration: Calibration) -> Verdict:
    """Decide each pixel of ``(planes, rows, cols)``.

    Pixels at least ``calibration.halo`` from a cut edge are the same for every tiling.
    """
    rule = calibration.rule
    planes = compared(planes, calibration.acquisition, calibration.last_alone)
    survey = calibration.detectors.survey(planes)
    if rule.threshold is not None:
        r = correlation_of(planes)
        score, changed = 1 - r, r < np.float32(rule.threshold)
        by_brightness = np.zeros_like(changed)
    elif rule.pixelwise:
        score, by_brightness = calibration.scoring.score(survey)
        changed = score > np.float32(calibration.threshold)
    else:
        changed, by_brightness = survey.regions(rule.evidence)
        score, _ = calibration.scoring.score(survey)
    change = changed.astype(np.uint8)
    kind = _kinds(survey.brightness[0], by_brightness) * change
    nodata = np.isnan(score)
    change[nodata] = kind[nodata] = classes.NODATA
    return Verdict(score, change, kind)


def _kinds(brightness: View, by_brightness: Bool) -> UInt8:
    """What each pixel's change would be called."""
    clear = max(CLEAR_SPREADS * brightness.detector.coarse.spread, CLEAR_DB)
    shifted = by_brightness | (abs(brightness.coarse) > np.float32(clear))
    rose = brightness.fine + brightness.coarse > 0
    direction = np.where(rose, np.uint8(classes.BRIGHTER), np.uint8(classes.DARKER))
    return np.where(shifted, direction, np.uint8(classes.DECORRELATED))
