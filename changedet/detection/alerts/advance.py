"""How one date moves each pixel's alert on: provisional, confirmed, and then back to normal.

Dates of all tracks count. A change that has lasted for months becomes the usual level, so that a
second event there is seen. An alert ends when the ground has come most of the way back to its old
level. Speckle that was renewed never comes back, so a loss of correlation never ends.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float32, UInt8
from changedet.detection import classes
from changedet.detection.alerts.record import (
    ALERT,
    MOST_DETECTIONS,
    PixelAlerts,
    Records,
    is_displaced,
)

NORMAL_AFTER = timedelta(days=120)
NORMAL_AFTER_DATES = 5
"""Both count from the onset. Days alone would run out in one gap of the series."""
REMAINING_SHARE = 0.3
"""The ground is back to normal when less than this of its change is left."""
RETURN_SIGMAS = 5.0
MOST_RETURN_DATES = 10
"""A faint alert ends after as many dates as make its return this significant."""
UNSIGNED_DB = 1.0
"""Where one polarisation rises and the other falls, the sign of so small a mean is chance."""


@dataclass(frozen=True)
class Step:
    """A date's place in the series, and what is asked of it.

    Attributes:
        date: Its number, from 1.
        old: The last onset that is so long ago that its change is now usual, or 0.
        confirm: The dates that confirm an alert.
        misses: The dates in a row without the change that end one. Layover and shadow can hide a
            change from a track, so it is at least the number of tracks.
        kinds: Those that raise alerts.
        doubtful: Whether the date is unlike the past, and so confirms and ends nothing.
    """

    date: int
    old: int
    confirm: int
    misses: int = 2
    kinds: tuple[int, ...] = tuple(classes.KIND_NAMES)
    doubtful: bool = False


def last_old_onset(times: Sequence[datetime]) -> int:
    """``Step.old`` for the last of these dates."""
    by_days = bisect_right(times, times[-1] - NORMAL_AFTER)
    return min(by_days, max(len(times) - NORMAL_AFTER_DATES, 0))


class Sighting(NamedTuple):
    """What a date shows at each pixel. Changes are those of the brightness, in dB.

    Attributes:
        kind: The decision on the runs; nodata where the date is not judged.
        supports: Whether the date itself shows at least half of its run's change. For a loss of
            correlation: whether it is the first date, or agrees with those since the first.
        change: The date's own change.
        smoothed: The same under the tracking smoothing.
        position: That, from the level before the pixel's lasting alert.
        spread: The standard deviation of that.
        run_change, run_smoothed, run_dates, run_onset: As in ``Accumulator``.
        may_raise: Where a change may raise an alert: for floods, only on new water.
        sees_loss: Where the date could show a loss of correlation, or disprove one.
    """

    kind: UInt8
    supports: Bool
    change: Float32
    smoothed: Float32
    position: Float32
    spread: Float32
    run_change: Float32
    run_smoothed: Float32
    run_dates: Float32
    run_onset: NDArray[np.uint16]
    may_raise: Bool
    sees_loss: Bool


class Outcome(NamedTuple):
    """Masks of what a date did.

    Attributes:
        flagged: The date shows a change there, new or recently confirmed.
        lapsed: An alert was dropped or has ended, so its run is over.
    """

    flagged: Bool
    lapsed: Bool


def advance(records: Records, seen: Sighting, step: Step) -> Outcome:
    """Update ``(rows, cols)`` ``records`` in place. ``renewed`` marks where a level begins anew."""
    is_open = (records["provisional"]["onset"] > 0) | is_displaced(records["confirmed"])
    active = (seen.kind != classes.NODATA) & ((seen.kind != classes.UNCHANGED) | is_open)
    outcome = Outcome(np.zeros_like(active), np.zeros_like(active))
    if active.any():  # Few pixels ever are.
        as_bytes = records.view(records.dtype.str)  # NumPy copies those ten times as fast.
        chosen = as_bytes[active].view(records.dtype)
        own = Sighting._make(plane[active] for plane in seen)
        outcome.flagged[active], outcome.lapsed[active] = _advance(chosen, own, step)
        as_bytes[active] = chosen.view(as_bytes.dtype)
    return outcome


def _advance(records: Records, seen: Sighting, step: Step) -> Outcome:
    confirmed, provisional = records["confirmed"], records["provisional"]
    detected = (seen.kind != classes.UNCHANGED) & seen.supports
    is_loss = seen.kind == classes.DECORRELATED
    lasting = is_displaced(confirmed)
    is_normal = records["renewed"] >= confirmed["confirmed"]
    size = _size_of(confirmed)
    remaining = seen.position * np.sign(confirmed["magnitude"])
    is_detected_again = detected & ~is_loss & (size < UNSIGNED_DB)
    remains = lasting & ((remaining > REMAINING_SHARE * size) | is_detected_again)

    # On ground with a lasting alert, a new one needs a later event, or one far the other way.
    overshoots = remaining < -np.maximum(size, RETURN_SIGMAS * seen.spread)
    is_event = ~lasting | np.where(seen.kind == confirmed["kind"], is_normal, overshoots)
    # Any change of brightness renews the speckle too, as it comes and as it goes.
    is_later = seen.run_onset > np.maximum(confirmed["confirmed"], confirmed["ended"])
    is_event = np.where(is_loss, is_later & (~lasting | is_normal), is_event)
    raises = detected & is_event & np.isin(seen.kind, step.kinds) & seen.may_raise
    lapsed = _follow_provisional(provisional, raises, seen, step)

    shown_again = remains & ~is_normal
    flagged = raises | shown_again
    records["count"] += flagged & (records["count"] < np.iinfo(np.uint16).max)
    if step.doubtful:
        return Outcome(flagged, lapsed)
    _add_detection(confirmed, shown_again, seen)

    misses = np.minimum(confirmed["misses"], MOST_DETECTIONS - 1) + 1
    confirmed["misses"] = np.where(lasting & ~remains, misses, 0)
    ended = _has_gone(confirmed, seen, step)
    confirmed["ended"][ended] = step.date

    # A change that raises no alert must become the level too, or it would hide the next.
    settles = detected & ~raises & ~is_loss & is_normal & (seen.run_dates >= NORMAL_AFTER_DATES)
    settles |= (shown_again & (confirmed["onset"] <= step.old)) | (ended & is_normal)
    is_free = provisional["onset"] == 0
    records["renewed"][settles & is_free] = step.date

    promoted = raises & (provisional["detections"] >= step.confirm)
    provisional["confirmed"][promoted] = step.date
    records["renewed"][promoted & is_loss] = step.date  # The level held the old speckle.
    confirmed[promoted] = provisional[promoted]
    provisional[promoted] = np.zeros((), ALERT)
    return Outcome(flagged, lapsed | (ended & is_free))


def _follow_provisional(alerts: PixelAlerts, raises: Bool, seen: Sighting, step: Step) -> Bool:
    """Begin, add to, or drop the provisional alerts. Tells where one was dropped for good."""
    # Between brightness and correlation the later date decides. Its run has the earlier ones.
    is_loss = alerts["kind"] == classes.DECORRELATED
    alerts[raises & (is_loss != (seen.kind == classes.DECORRELATED))] = np.zeros((), ALERT)
    is_open = alerts["onset"] > 0
    change = alerts["smoothed"].astype(np.float32)
    is_unsigned = np.maximum(abs(change), abs(seen.run_smoothed)) < UNSIGNED_DB
    agrees = (seen.kind == alerts["kind"]) | is_unsigned
    is_shown = np.where(is_unsigned, seen.supports, 2 * seen.smoothed * change > change**2)
    # Another track's first sight of a loss may be of the same snow, and is no third image.
    again = is_open & raises & agrees & np.where(is_loss, seen.run_dates > 1, is_shown)
    waits = np.where(is_loss, raises | ~seen.sees_loss, is_shown) & (alerts["onset"] > step.old)
    alerts["misses"] = np.where(again, 0, alerts["misses"] + (is_open & ~waits))
    # However faint it was, an alert yields to an event the other way.
    is_opposed = raises & ~agrees & (alerts["misses"] >= step.misses)
    lapsed = _has_gone(alerts, seen, step) | is_opposed
    dropped = lapsed & (agrees | ~raises)
    alerts[lapsed] = np.zeros((), ALERT)
    if not step.doubtful:
        _add_detection(alerts, again, seen)

    # The run's earlier dates count, but it always takes one more date to confirm what they show.
    begins = raises & (alerts["onset"] == 0) & ~dropped
    alerts["onset"][begins] = seen.run_onset[begins]
    alerts["kind"][begins] = seen.kind[begins]
    alerts["detections"][begins] = np.minimum(seen.run_dates[begins], max(step.confirm - 1, 1))
    alerts["magnitude"][begins] = _signed(seen.run_change, seen.kind)[begins]
    alerts["smoothed"][begins] = seen.run_smoothed[begins]
    return np.asarray(dropped)


def _has_gone(alerts: PixelAlerts, seen: Sighting, step: Step) -> Bool:
    """Whether enough dates in a row have missed an alert. Chance often hides a faint one."""
    needed = np.minimum((RETURN_SIGMAS * seen.spread / _size_of(alerts)) ** 2, MOST_RETURN_DATES)
    needed *= alerts["kind"] != classes.DECORRELATED
    return np.asarray(alerts["misses"] >= np.maximum(needed, step.misses))


def _size_of(alerts: PixelAlerts) -> Float32:
    """The dB of each smoothed change, either way. It is kept above 0, to be divided by."""
    return np.maximum(abs(alerts["smoothed"].astype(np.float32)), np.float32(0.1))


def _add_detection(alerts: PixelAlerts, where: Bool, seen: Sighting) -> None:
    """Count a date, and take it into the means."""
    alerts["detections"] += where & (alerts["detections"] < MOST_DETECTIONS)
    rate = 1 / np.maximum(alerts["detections"], 1).astype(np.float32)
    magnitude = alerts["magnitude"] + rate * (seen.change - alerts["magnitude"])
    smoothed = alerts["smoothed"] + rate * (seen.smoothed - alerts["smoothed"])
    alerts["magnitude"][where] = _signed(magnitude, alerts["kind"])[where]
    alerts["smoothed"][where] = smoothed[where]


def _signed(change: Float32, kind: UInt8) -> Float32:
    """A pixel inside an outline may itself have moved the other way; its alert's sign must not."""
    sign = np.where(kind == classes.BRIGHTER, np.float32(1), np.float32(-1))
    signed = sign * np.maximum(sign * change, np.float32(0.01))
    return np.where(kind == classes.DECORRELATED, change, signed)
