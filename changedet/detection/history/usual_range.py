"""The range in which one region usually lies, date by date."""

import numpy as np

from changedet.core.arrays import Bool, Float64
from changedet.detection.history.baseline import LEVEL_DATES

SIGMAS = 2.0


def usual_range(own: Float64, around: Float64, past: Bool, least: float) -> tuple[Float64, Float64]:
    """The median of the ``past`` dates and two robust deviations, or ``least``, to either side.

    It moves with the ground ``around`` the region, as rain moves both, unless that fits the past
    worse, as for a lake among fields.

    >>> rain, past = np.array([0.0, 3, 0, 2, 3]), np.arange(5) < 4
    >>> usual_range(rain - 10 - 4 * ~past, rain - 7, past, 0.5)[0].tolist()
    [-10.5, -7.5, -10.5, -8.5, -7.5]
    """
    shifts = [np.zeros_like(own)]
    if (known := past & np.isfinite(around)).any():
        shifts.insert(0, np.nan_to_num(around - np.median(around[known])))
    fits = []
    for shift in shifts:
        steady = (own - shift)[past]
        level = np.median(steady[-LEVEL_DATES:])
        fits.append((max(SIGMAS * 1.4826 * np.median(abs(steady - level)), least), level + shift))
    reach, centre = min(fits, key=lambda fit: fit[0])
    return centre - reach, centre + reach
