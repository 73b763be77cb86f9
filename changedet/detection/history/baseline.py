"""What is usual at each place, for one track, and how far a new date departs from it.

A date's residual is its backscatter less the usual level. Rain, wind and the season move a whole
district at once, so the district's median residual is taken as weather and removed, unless it is
more than the weather ever does there. What remains is the change, and its past size is its spread.

A baseline has a fixed size and takes in one date at a time. All maps are ``(bands, rows, cols)``.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from changedet.core.arrays import Bool, Float32, Int16, Model, UInt8
from changedet.core.geometry import Box, Shape
from changedet.detection.history.district import REACH, cell_means, district_median, to_pixels
from changedet.detection.history.level import EMPTY, median_level, shifted, with_newest
from changedet.estimators.ratio import AMPLITUDE_SIGMA, local_amplitude
from changedet.estimators.smoothing import local_mean, reach

LEVEL_DATES = 9
"""The level is the median of this many dates: four may be outliers, and it lags by five."""

SPREAD_DATES = 20
"""The spreads are means over all dates up to this many. Beyond, older dates fade."""

WANDER_SIGMA, POOLING_SIGMA = 2.0, 3.0
"""Pixels. Spreads are those of the residual smoothed by the first, and pooled over the second."""

SPECKLE_TO_SPREAD = 0.55
"""The spread to expect of ground with no past, for each dB of speckle.

It suits Sentinel-1, whose neighbouring pixels are alike, and errs high for independent ones.
"""

FIRST_SWING_DB = 1.2
"""The swing to expect of ground with no past. It weighs as much as one date."""

WEATHER_SWINGS = 3.5
LEAST_RISE_DB, LEAST_FALL_DB = 3.5, 2.5
"""Weather reaches this many swings, and at least these dB. Rain brightens more than it darkens."""

UNEVEN_WEATHER = 0.1
"""The share of the weather by which it differs within a district."""

OUTLIER_SPREADS = 2.5
"""No date counts for more than this many spreads, so that one flood does not hide the next."""

MAX_RESIDUAL_DB, LEAST_SPREAD_DB = 30.0, 0.05
"""Zeros, and dates that are equal, have no ratio or spread of their own."""

HALO = reach(AMPLITUDE_SIGMA) + REACH + reach(POOLING_SIGMA)
"""A departure is exact this many pixels inside the edges at which its box was cut."""


@dataclass(frozen=True)
class Baseline:
    """Spreads and swings are in dB, as they would be about a level that had no error itself.

    Attributes:
        recent: ``(bands, LEVEL_DATES, rows, cols)``, the values that give the level.
        spread: The mean size of past changes.
        swing: The root mean square of past residuals, weather included.
        fall_swing: The same from the falls alone, as if each had a rise to match.
        residuals: How many dates these rest on, up to ``SPREAD_DATES``.
    """

    recent: Int16
    spread: Float32
    swing: Float32
    fall_swing: Float32
    residuals: UInt8


@dataclass(frozen=True)
class Departure:
    """One date beside its baseline, in dB. NaN where the date, or the past, has no value.

    Attributes:
        decibels: The date, lightly despeckled.
        level: What is usual.
        weather: The part of ``decibels - level`` that the district shares.
        change: The rest.
        spread: The standard deviation of ``change``, once smoothed, on unchanged ground.
        spread_term: What this date adds to the baseline's spread.
        swing_term: What it adds to the swings, with its sign.
    """

    decibels: Float32
    level: Float32
    weather: Float32
    change: Float32
    spread: Float32
    spread_term: Float32
    swing_term: Float32


def empty_baseline(bands: int, shape: Shape) -> Baseline:
    return Baseline(
        recent=np.full((bands, LEVEL_DATES, *shape), EMPTY, np.int16),
        spread=np.zeros((bands, *shape), np.float32),
        swing=np.full((bands, *shape), FIRST_SWING_DB, np.float32),
        fall_swing=np.full((bands, *shape), FIRST_SWING_DB, np.float32),
        residuals=np.zeros((bands, *shape), np.uint8),
    )


def to_decibels(power: Float32, model: Model = "power") -> Float32:
    """Lightly despeckled backscatter. Zero reads as -200 dB."""
    amplitude = np.array([local_amplitude(band[None], [1.0], model) for band in power])
    return np.asarray(20 / math.log(10) * np.log(np.maximum(amplitude, 1e-10)))


def depart(baseline: Baseline, power: Float32, box: Box, model: Model = "power") -> Departure:
    """Set a date beside the baseline. ``box`` says where both lie in the scene."""
    decibels = to_decibels(power, model)
    level, dates = median_level(baseline.recent)
    residual = np.clip(decibels - level, -MAX_RESIDUAL_DB, MAX_RESIDUAL_DB)
    smoothed = _smoothed(residual, WANDER_SIGMA)
    # A median of few dates has an error of its own, which adds to that of the new date.
    widening = np.sqrt(1 + np.float32(1.2) / np.maximum(dates, 1))
    rise = np.maximum(WEATHER_SWINGS * baseline.swing * widening, LEAST_RISE_DB)
    fall = np.maximum(WEATHER_SWINGS * baseline.fall_swing * widening, LEAST_FALL_DB)
    weather = _weather(residual, level, -fall, rise, box)

    speckle = to_pixels(cell_means(abs(residual - smoothed), box), box)
    expected = SPECKLE_TO_SPREAD * speckle + LEAST_SPREAD_DB
    past = baseline.residuals.astype(np.float32)
    usual = (past * baseline.spread * widening + expected) / (past + 1)
    size = np.sqrt(_smoothed((smoothed - weather) ** 2, POOLING_SIGMA))
    return Departure(
        decibels,
        level,
        weather,
        change=residual - weather,
        spread=np.sqrt(usual**2 + UNEVEN_WEATHER**2 * (weather**2 + baseline.swing**2)),
        spread_term=np.minimum(size, OUTLIER_SPREADS * usual) / widening,
        swing_term=np.minimum(np.maximum(smoothed, -fall), rise) / widening,
    )


def learn(baseline: Baseline, departure: Departure, skip: Bool | None = None) -> Baseline:
    """Take a date in, except at the ``(rows, cols)`` pixels to ``skip``. It needs no halo."""
    seen = np.isfinite(departure.decibels)
    if skip is not None:
        seen &= ~skip
    known = seen & np.isfinite(departure.change)
    count = baseline.residuals + np.float32(1)

    def mean(old: Float32, term: Float32, terms: Float32) -> Float32:
        return np.where(known, old + (term - old) / terms, old)

    falls = 2 * np.minimum(departure.swing_term, 0) ** 2
    return Baseline(
        recent=with_newest(baseline.recent, departure.decibels, seen),
        spread=mean(baseline.spread, departure.spread_term, count),
        swing=np.sqrt(mean(baseline.swing**2, departure.swing_term**2, count + 1)),
        fall_swing=np.sqrt(mean(baseline.fall_swing**2, falls, count + 1)),
        residuals=np.minimum(baseline.residuals + known, SPREAD_DATES),
    )


def shift(baseline: Baseline, decibels: Float32) -> Baseline:
    """Move the usual level by this much, which makes a lasting change the new normal."""
    return replace(baseline, recent=shifted(baseline.recent, decibels))


def _weather(residual: Float32, level: Float32, low: Float32, high: Float32, box: Box) -> Float32:
    """The district's median residual. A cell beyond the weather's range votes for no weather."""
    cells = cell_means(residual, box)
    cells[(cells < cell_means(low, box)) | (cells > cell_means(high, box))] = 0
    return to_pixels(district_median(cells, cell_means(level, box)), box)


def _smoothed(bands: Float32, sigma: float) -> Float32:
    return np.array([local_mean(band, sigma) for band in bands])
