"""The values of ``change.tif`` and ``kind.tif``."""

import numpy as np

from changedet.core.arrays import UInt8

UNCHANGED = 0
CHANGED = 1
NODATA = 255

BRIGHTER = 1
DARKER = 2
DECORRELATED = 3

KIND_NAMES = {BRIGHTER: "brighter", DARKER: "darker", DECORRELATED: "decorrelated"}


def change_of(kind: UInt8) -> UInt8:
    """The mask that a map of kinds amounts to."""
    return np.asarray(np.minimum(kind, CHANGED) | (kind == NODATA) * np.uint8(NODATA))
