"""How a track's baseline moves: with the season, and in the end with a change that lasts.

``offset`` is the recent mean change, in ``(bands, rows, cols)`` dB, of the pixels that are being
kept out of the baseline, and 0 elsewhere.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool
from changedet.detection.alerts.record import Records, is_lasting, was_seen_by
from changedet.detection.alerts.season import season_step
from changedet.detection.history.baseline import Baseline, Departure, learn, shift

Offset = NDArray[np.float16]

NEWEST_WEIGHT = 0.3
"""Of a date in the offset: about six dates calm the speckle, and still follow the season."""


def learn_usual(
    baseline: Baseline, offset: Offset, departure: Departure, unusual: Bool, days: float
) -> tuple[Baseline, Offset]:
    """Take a date in, ``days`` after the last. Unusual pixels learn only their district's part."""
    change = departure.change[:, unusual]
    earlier = offset[:, unusual].astype(np.float32)
    mean = np.where(earlier == 0, change, earlier + NEWEST_WEIGHT * (change - earlier))
    offset = offset.copy()
    offset[np.isfinite(departure.change)] = 0
    offset[:, unusual] = np.where(np.isnan(change), earlier, mean)

    usual = replace(departure, decibels=departure.decibels.copy(), change=departure.change.copy())
    usual.decibels[:, unusual] -= change
    usual.change[:, unusual] = np.nan
    weather = np.where(np.isnan(departure.change), np.nan, departure.weather)
    step, lag = season_step(baseline.climate, weather, days)
    return replace(learn(shift(baseline, step), usual), last_weather=lag), offset


def renewed(
    baseline: Baseline, offset: Offset, records: Records, track: int, since: int
) -> tuple[Baseline, Offset]:
    """Move the level of the pixels that got a new normal on the date ``since``, or later."""
    due = records["renewed"] >= max(since, 1)
    if not due.any():
        return baseline, offset
    alerts, measured = records["confirmed"][due], offset[:, due]
    # A track that has not seen the ground's latest step takes its size from the alert.
    step = np.where(is_lasting(alerts), 1, -1) * alerts["magnitude"] * was_seen_by(alerts, track)
    decibels = np.zeros(offset.shape, np.float32)
    decibels[:, due] = np.where(measured == 0, step, measured)
    return shift(baseline, decibels), np.where(due, np.float16(0), offset)
