"""The offset between two dates: the level, in dB, at which unchanged ground lies."""

from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32, Float64
from changedet.detection import tuning

_STEP = 0.02
_LEVELS = np.arange(-30_000, 30_001) * _STEP
"""In dB, and wide enough for dates whose units differ by any factor."""

_KERNEL_DB = 0.5
"""The histogram is smoothed by this much, so levels about twice as far apart are told apart."""


@dataclass(frozen=True)
class Offset:
    """``rival_db`` is another level at which so much ground lies that it might be the true one."""

    db: float = 0.0
    rival_db: float | None = None

    @property
    def gain(self) -> float:
        """As a ratio of amplitudes."""
        return float(10 ** (self.db / 20))


def histogram(decibels: Float32, weights: Float32) -> Float64:
    """Counts that add up over the parts of a scene."""
    used = np.isfinite(decibels) & (weights > 0)
    bins = np.clip(np.rint((decibels[used] - _LEVELS[0]) / _STEP), 0, len(_LEVELS) - 1)
    return np.bincount(bins.astype(np.intp), weights[used], len(_LEVELS)).astype(np.float64)


def find_offset(counts: Float64, calibrated: bool = True, sign: int = 0) -> Offset:
    """The commonest level, unless a fair part of the ground lies at 0 dB.

    Most products are calibrated, so a peak at 0 dB is unchanged ground even if a flood covers more.
    If change of one ``sign`` is sought and the peak is wide, unchanged ground is on its far side.

    >>> levels = np.float32([-8, -8, -8, 0.2])
    >>> offset = find_offset(histogram(levels, np.ones(4, np.float32)))
    >>> round(offset.db, 1), round(offset.rival_db, 1)
    (0.2, -8.0)
    """
    taps = np.exp(-0.5 * np.linspace(-4, 4, 1 + round(8 * _KERNEL_DB / _STEP)) ** 2)
    density = np.convolve(counts, taps, "same")
    peaks = 1 + np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:]))
    if not peaks.size:
        return Offset()
    peaks = peaks[np.argsort(-density[peaks], kind="stable")]
    levels, shares = _LEVELS[peaks], density[peaks] / density[peaks[0]]
    least = tuning.LEAST["brightness"]
    doubtful = calibrated and abs(levels[0]) > least
    at_zero = (shares > tuning.MINORITY) & (abs(levels) < tuning.CALIBRATED_DB)
    peak = peaks[np.argmax(doubtful & at_zero)]
    level = float(_LEVELS[peak])
    if sign and calibrated:
        half_width = _STEP * int(np.argmin(density[peak::-sign] > density[peak] / 2))
        level -= sign * max(half_width - 1.6 * _KERNEL_DB, 0)
    rivals = levels[doubtful & (abs(levels - _LEVELS[peak]) > least) & (shares > 0.5)]
    return Offset(level, float(rivals[0]) if rivals.size else None)


def median_of(counts: Float64) -> float:
    """The median of a histogram, as a ratio of amplitudes; 0 if it is empty."""
    below = np.cumsum(counts)
    return Offset(_LEVELS[np.searchsorted(below, below[-1] / 2)]).gain if below[-1] else 0.0


def residual(departures: Float32) -> float:
    """The centre of the peak at about 0 dB, by mean shift. Unequal looks move it up to 0.3 dB."""
    values, centre = departures[abs(departures) < 6 * _KERNEL_DB].astype(np.float64), 0.0
    for _ in range(10 if values.size else 0):
        weights = np.exp(-0.5 * ((values - centre) / (1.5 * _KERNEL_DB)) ** 2)
        centre = float(np.clip(np.average(values, weights=weights), -0.3, 0.3))
    return centre
