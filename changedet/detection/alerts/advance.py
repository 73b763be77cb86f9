"""How one date moves each pixel's alert on: provisional, confirmed, and then over.

Detections add up across tracks. The ground is back when its change has fallen to under half of the
alert's. Until then the pixel stays out of the baseline, or until the change is the new normal.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple, Self

import numpy as np

from changedet.core.arrays import Bool, Float32, UInt8
from changedet.detection import classes
from changedet.detection.alerts.record import (
    ALERT,
    MOST_DETECTIONS,
    Alerts,
    Records,
    is_lasting,
    track_bit,
    was_seen_by,
)

NORMAL_AFTER_DAYS = 120
NORMAL_AFTER_DATES = 5
"""Both count from the onset. Days alone would run out in one gap of the series."""

# Layover and shadow can hide a change from a track, so one that has never seen it counts little.
MISS, MISS_OF_OTHER_TRACK, MISSES_TO_END = 8, 1, 16
UNSIGNED_DB = 1.0


@dataclass(frozen=True)
class Step:
    """A date's place in the series.

    Attributes:
        date: Its number, from 1.
        track: Its track's number, from 0.
        old: The last onset whose change has lasted long enough to be the new normal, or 0.
        confirm: The detections that confirm an alert.
    """

    date: int
    track: int
    old: int
    confirm: int

    @classmethod
    def last_of(cls, times: Sequence[datetime], track: int, confirm: int) -> Self:
        """The step of the last of these dates."""
        by_days = bisect_right(times, times[-1] - timedelta(NORMAL_AFTER_DAYS))
        old = min(by_days, max(len(times) - NORMAL_AFTER_DATES, 0))
        return cls(len(times), track, old, confirm)


class Observation(NamedTuple):
    """A date against its track's baseline.

    Attributes:
        kind: What was flagged.
        change: In dB.
        stands_out: Where the change is clear, though it may be of a kind that is not sought.
    """

    kind: UInt8
    change: Float32
    stands_out: Bool


def advance(records: Records, seen: Observation, step: Step) -> Bool:
    """Update ``records`` in place, and tell which pixels must stay out of the baseline."""
    valid = (seen.kind != classes.NODATA) & np.isfinite(seen.change)
    flagged = valid & (seen.kind != classes.UNCHANGED)
    is_open = (records["provisional"]["onset"] > 0) | is_lasting(records["confirmed"])
    active = flagged | (valid & is_open)
    chosen = records[active]
    unusual = np.zeros(records.shape, np.bool_)
    unusual[active] = _advance(chosen, Observation(*(plane[active] for plane in seen)), step)
    records[active] = chosen
    return unusual


def _advance(records: Records, seen: Observation, step: Step) -> Bool:
    flagged = seen.kind != classes.UNCHANGED
    records["count"] += flagged & (records["count"] < np.iinfo(np.uint16).max)
    confirmed, provisional = records["confirmed"], records["provisional"]
    is_normal = records["renewed"] >= np.maximum(confirmed["confirmed"], 1)

    # Against the old baseline, a lasting change is detected again on every date.
    watched = is_lasting(confirmed) & ~is_normal
    again = watched & _agrees(confirmed, seen)
    stays = watched & _stays(confirmed, seen)
    _detect(confirmed, again, seen, step)
    # Against the new normal, its end is a change of the opposite sign and about its size.
    absorbed = is_lasting(confirmed) & is_normal
    returns = absorbed & _reverses(confirmed, seen)
    confirmed["misses"][stays | (absorbed & ~returns & was_seen_by(confirmed, step.track))] = 0
    ended = _miss(confirmed, (watched & ~again & ~stays) | returns, step)
    confirmed["ended"][ended] = step.date

    waits = _follow_provisional(records, flagged & ~again & ~returns, seen, step)
    promoted = provisional["detections"] >= step.confirm
    provisional["confirmed"][promoted] = step.date
    confirmed[promoted] = provisional[promoted]
    is_first = promoted & (records["first"]["onset"] == 0)
    records["first"][is_first] = provisional[is_first]
    provisional[promoted] = np.zeros((), ALERT)

    renewed = ((again | stays) & (confirmed["onset"] <= step.old)) | (ended & absorbed)
    records["renewed"][renewed] = step.date
    return np.asarray(flagged | stays | returns | waits)


def _follow_provisional(records: Records, flagged: Bool, seen: Observation, step: Step) -> Bool:
    """Begin, add to, or drop the provisional alerts. Tells which wait for more dates."""
    alerts, contrary = records["provisional"], records["contrary"]
    is_open = alerts["onset"] > 0
    # One flag of the opposite sign, such as snow on a clearing, is a miss. Two are another event.
    opposed = is_open & flagged & ~_agrees(alerts, seen)
    turned = opposed & (contrary > 0)
    waits = is_open & ~flagged & _stays(alerts, seen) & (alerts["onset"] > step.old)
    lapsed = _miss(alerts, opposed | (is_open & ~flagged & ~waits), step)
    alerts[lapsed | turned] = np.zeros((), ALERT)
    alerts["onset"][turned] = contrary[turned]

    doubted = opposed & ~lapsed & ~turned
    contrary[...] = doubted * step.date
    alerts["onset"][flagged & (alerts["onset"] == 0)] = step.date
    _detect(alerts, turned, seen, step)
    _detect(alerts, flagged & ~doubted, seen, step)
    return np.asarray(waits)


def _agrees(alerts: Alerts, seen: Observation) -> Bool:
    same_kind = np.where(alerts["magnitude"] > 0, classes.BRIGHTER, classes.DARKER)
    # Where one polarisation rises and the other falls, the sign of their mean is chance.
    unsigned = np.maximum(abs(alerts["magnitude"]), abs(seen.change)) < UNSIGNED_DB
    return np.asarray((seen.kind == same_kind) | (unsigned & (seen.kind != classes.UNCHANGED)))


def _stays(alerts: Alerts, seen: Observation) -> Bool:
    magnitude = alerts["magnitude"].astype(np.float32)
    return np.asarray(seen.change * np.sign(magnitude) > abs(magnitude) / 2)


def _reverses(alerts: Alerts, seen: Observation) -> Bool:
    magnitude = alerts["magnitude"].astype(np.float32)
    stands_out = (seen.kind != classes.UNCHANGED) | seen.stands_out
    return np.asarray(stands_out & (abs(seen.change + magnitude) < abs(magnitude) / 2))


def _detect(alerts: Alerts, where: Bool, seen: Observation, step: Step) -> None:
    alerts["detections"] += where & (alerts["detections"] < MOST_DETECTIONS)
    # A pixel inside an outline may itself have moved the other way; the alert's sign must not.
    sign = np.where(seen.kind[where] == classes.BRIGHTER, np.float32(1), np.float32(-1))
    change = sign * np.maximum(sign * seen.change[where], np.float32(0.01))
    mean = alerts["magnitude"][where].astype(np.float32)
    alerts["magnitude"][where] = mean + (change - mean) / alerts["detections"][where]
    alerts["misses"][where] = 0
    alerts["tracks"][where] |= track_bit(step.track)


def _miss(alerts: Alerts, where: Bool, step: Step) -> Bool:
    """Count a date on which the ground was back, and tell which alerts that ends."""
    weight = np.where(was_seen_by(alerts, step.track), MISS, MISS_OF_OTHER_TRACK)
    alerts["misses"] += (where * weight).astype(np.uint8)
    return np.asarray(where & (alerts["misses"] >= MISSES_TO_END))
