"""From the planes of a tile to its score, mask and kinds of change."""

from dataclasses import dataclass

import numpy as np

from changedet.arrays import Float32, UInt8
from changedet.decision import classes
from changedet.decision.calibrate import Calibration


@dataclass(frozen=True)
class Verdict:
    """Three ``(rows, cols)`` maps. A higher ``score`` means changed, and NaN is nodata."""

    score: Float32
    change: UInt8
    kind: UInt8


def decide(planes: Float32, calibration: Calibration) -> Verdict:
    """Decide each pixel of ``planes``, which has a margin of ``calibration.halo``."""
    ratio, correlation = (half.mean(axis=0) for half in np.split(planes, 2))
    shift = (ratio - calibration.centre) / calibration.spread
    if calibration.rule.threshold is None:
        score, changed = abs(shift), abs(shift) > 3
    else:
        score, changed = 1 - correlation, correlation < np.float32(calibration.rule.threshold)
    kinds = np.where(shift > 0, classes.BRIGHTER, classes.DARKER)
    kind = (changed * np.where(abs(shift) > 3, kinds, classes.DECORRELATED)).astype(np.uint8)
    change = changed.astype(np.uint8)
    change[np.isnan(score)] = kind[np.isnan(score)] = classes.NODATA
    return Verdict(score, change, kind)
