"""What is remembered of each pixel's alerts. Dates are numbers from 1, and 0 stands for none."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, UInt8
from changedet.detection import classes

NOTHING, PROVISIONAL, CONFIRMED, OVER = range(4)
STATUS_NAMES = {PROVISIONAL: "provisional", CONFIRMED: "confirmed", OVER: "over"}
MOST_DETECTIONS = 255

ALERT = np.dtype(
    [
        ("onset", "<u2"),
        ("confirmed", "<u2"),
        ("ended", "<u2"),
        ("magnitude", "<f2"),  # The mean change in dB over its detections.
        ("smoothed", "<f2"),  # The same under the tracking smoothing.
        ("kind", "u1"),  # As in `classes`.
        ("detections", "u1"),
        ("misses", "u1"),  # Dates in a row that did not show it.
    ]
)
RECORD = np.dtype(
    [
        ("confirmed", ALERT),  # The latest alert that was confirmed.
        ("provisional", ALERT),  # Kept apart, so that one which lapses erases nothing.
        ("renewed", "<u2"),  # When the ground's level last had to begin anew.
        ("count", "<u2"),
        ("seen", "?"),
    ]
)
Records = NDArray[Any]
"""An array of ``RECORD``. All zeros is the record of a pixel that no date has covered."""
PixelAlerts = NDArray[Any]
"""An array of ``ALERT``."""


def is_lasting(alerts: PixelAlerts) -> Bool:
    return np.asarray((alerts["confirmed"] > 0) & (alerts["ended"] == 0))


def is_displaced(alerts: PixelAlerts) -> Bool:
    """Whether a lasting alert is of the brightness, which can come back as speckle cannot."""
    return np.asarray(is_lasting(alerts) & (alerts["kind"] != classes.DECORRELATED))


def latest(records: Records, field: str) -> NDArray[Any]:
    """A field of each pixel's latest alert."""
    provisional = records["provisional"]
    return np.where(provisional["onset"] > 0, provisional[field], records["confirmed"][field])


def status_of(records: Records) -> UInt8:
    """The values of ``status.tif``."""
    status = np.where(records["seen"], np.uint8(NOTHING), np.uint8(classes.NODATA))
    status[records["confirmed"]["confirmed"] > 0] = CONFIRMED
    status[records["confirmed"]["ended"] > 0] = OVER
    status[records["provisional"]["onset"] > 0] = PROVISIONAL
    return status
