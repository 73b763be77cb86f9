"""Find the one date of a series that is unlike the others."""

from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32

FEWEST_DATES = 5
LEAST_DB, SIGMAS = 3.0, 5.0
"""A place stands out on a date if it is this far from its median, in dB and in its own spread."""

PASSING_SHARE = 0.25
"""A place that stands out on more of its dates has changed for good, or changes all the time."""

LEAST_SHARE, LEAST_PLACES, CONTRAST = 0.005, 4, 3.0
"""A date stands out if this share and number of places do, and this many times more than usual."""

ONSET_SHARE = 0.7
"""Of a change that lasts a few dates, the first to show this share of it is named."""


@dataclass(frozen=True)
class OutlyingDate:
    """The ``share`` of places that stand out on a ``date``, and their median change in dB."""

    date: int
    share: float
    decibels: float


def outlying_date(decibels: Float32, first: int = 0) -> OutlyingDate | None:
    """The date on which most places stand out, from ``(dates, places)`` dB with NaN for gaps.

    Only what begins on the date ``first`` or later counts.

    >>> series = np.random.default_rng(0).normal(0, 0.3, (8, 100)).astype(np.float32)
    >>> series[4, :20] -= 8
    >>> found = outlying_date(series)
    >>> found.date, found.share, round(found.decibels)
    (4, 0.2, -8)
    """
    dates = np.isfinite(decibels).sum(axis=0)
    decibels, dates = decibels[:, dates >= FEWEST_DATES], dates[dates >= FEWEST_DATES]
    if not decibels.size:
        return None
    residuals = decibels - np.nanmedian(decibels, axis=0)
    spread = 1.4826 * np.nanmedian(abs(residuals), axis=0)
    limit = np.maximum(SIGMAS * spread, LEAST_DB)
    # Only what passes counts: half as far out on the other dates is no return to normal.
    shifted = abs(residuals) > limit / 2
    far = (abs(residuals) > limit) & (shifted.sum(axis=0) <= np.maximum(PASSING_SHARE * dates, 1))
    least = max(LEAST_PLACES, LEAST_SHARE * len(dates), CONTRAST * np.median(far.sum(axis=1)))
    if first:
        far &= ~shifted[first - 1]
    places = far.sum(axis=1) * (np.arange(len(far)) >= first)
    if places.max() < least:
        return None
    date = int(np.argmax(places >= ONSET_SHARE * places.max()))
    change = float(np.median(residuals[date, far[date]]))
    return OutlyingDate(date, float(places[date] / len(dates)), change)
