"""What is usual at each place, for one track, and how far a new date departs from it.

    residual = backscatter - usual level
    change   = residual - weather

and the size of past changes is the spread against which a new one is judged. A baseline has a
fixed size and takes in one date at a time. All maps are ``(bands, rows, cols)``, in dB.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from changedet.core.arrays import Bool, Float32, Int16, Model, UInt8
from changedet.core.geometry import Box, Shape
from changedet.detection.evidence import WANDER_SIGMA
from changedet.detection.history import weather as weathers
from changedet.detection.history.district import REACH, cell_means, to_pixels
from changedet.detection.history.level import EMPTY, median_level, shifted, with_newest
from changedet.estimators.ratio import AMPLITUDE_SIGMA, local_amplitude
from changedet.estimators.smoothing import local_mean, reach

LEVEL_DATES = 9
"""The level is the median of this many dates: four may be outliers, and it lags by five."""

SPREAD_DATES = 20
"""The spread and the climate are means over this many dates. Beyond, older dates fade."""

POOLING_SIGMA = 3.0
"""Pixels. One date tells the spread of a pixel poorly, and that of its surroundings well."""

SPECKLE_TO_SPREAD = 0.55
"""The spread to expect of ground with no past, for each dB of speckle. It weighs as one date.

It suits Sentinel-1, whose neighbouring pixels are alike, and errs high for independent ones.
"""

OUTLIER_SPREADS = 2.0
"""No date counts for more than this many spreads, so that one flood does not hide the next."""

MAX_RESIDUAL_DB, LEAST_SPREAD_DB = 30.0, 0.05
"""Zeros, and dates that are equal, have no ratio or spread of their own."""

HALO = reach(AMPLITUDE_SIGMA) + REACH + reach(POOLING_SIGMA)
"""A departure is exact this many pixels inside the edges at which its box was cut."""


@dataclass(frozen=True)
class Baseline:
    """All that is kept of the past.

    Attributes:
        recent: ``(bands, LEVEL_DATES, rows, cols)``, the values that give the level.
        spread: The mean size of past changes, had the level no error of its own.
        swing, fall, rain, last_weather: The climate; see ``weather.Climate``.
        residuals: How many dates these rest on, up to ``SPREAD_DATES``.
    """

    recent: Int16
    spread: Float32
    swing: Float32
    fall: Float32
    rain: Float32
    last_weather: Float32
    residuals: UInt8

    @property
    def climate(self) -> weathers.Climate:
        return weathers.Climate(self.swing, self.fall, self.rain, self.last_weather)


@dataclass(frozen=True)
class Departure:
    """One date beside its baseline. NaN where the date, or the past, has no value.

    Attributes:
        decibels: The date, lightly despeckled.
        level: What is usual.
        weather: The part of ``decibels - level`` that is put down to the weather.
        change: The rest.
        spread: The standard deviation of ``change``, once smoothed, on unchanged ground.
        district: The median of ``decibels - level`` in the district, weather or not.
        size: What this date adds to the baseline's spread.
        past: How many earlier residuals the spread rests on.
    """

    decibels: Float32
    level: Float32
    weather: Float32
    change: Float32
    spread: Float32
    district: Float32
    size: Float32
    past: Float32

    def crop(self, box: Box) -> "Departure":
        return Departure(*(maps[box.index].copy() for maps in vars(self).values()))


def join_bands(departures: Sequence[Departure]) -> Departure:
    """One departure from those of each polarisation."""
    return Departure(
        *map(np.concatenate, zip(*(vars(d).values() for d in departures), strict=True))
    )


def empty_baseline(bands: int, shape: Shape) -> Baseline:
    planes = bands, *shape
    return Baseline(
        recent=np.full((bands, LEVEL_DATES, *shape), EMPTY, np.int16),
        spread=np.zeros(planes, np.float32),
        residuals=np.zeros(planes, np.uint8),
        **{name: np.full(planes, db, np.float32) for name, db in weathers.FIRST_CLIMATE.items()},
    )


def to_decibels(power: Float32, model: Model = "power") -> Float32:
    """Lightly despeckled backscatter. Zero reads as -200 dB."""
    amplitude = np.array([local_amplitude(band[None], [1.0], model) for band in power])
    return np.asarray(20 / math.log(10) * np.log(np.maximum(amplitude, 1e-10)))


def depart(
    baseline: Baseline, power: Float32, box: Box, model: Model = "power", water_apart: bool = False
) -> Departure:
    """Set a date beside the baseline. ``box`` says where both lie in the scene.

    ``water_apart`` keeps windy water out of the districts of land. That reads the climate of the
    whole halo, so the baseline must be a stored one, not one that was learnt within this box.
    """
    return depart_decibels(baseline, to_decibels(power, model), box, water_apart)


def depart_decibels(
    baseline: Baseline, decibels: Float32, box: Box, water_apart: bool = False
) -> Departure:
    """The same for backscatter in dB, or for any map that is scaled to vary as much."""
    level, dates = median_level(baseline.recent)
    residual = np.clip(decibels - level, -MAX_RESIDUAL_DB, MAX_RESIDUAL_DB)
    district, weather = weathers.district_residuals(
        residual, level, baseline.climate, box, water_apart
    )

    smoothed = _smoothed(residual, WANDER_SIGMA)
    speckle = cell_means(abs(residual - smoothed), box)
    expected = to_pixels(SPECKLE_TO_SPREAD * speckle + LEAST_SPREAD_DB, box)
    # A median of few dates has an error of its own, which adds to that of the new date.
    widening = np.sqrt(1 + np.float32(1.2) / np.maximum(dates, 1))
    past = baseline.residuals.astype(np.float32)
    usual = (past * baseline.spread * widening + expected) / (past + 1)
    spread = np.sqrt(usual**2 + weathers.unevenness(baseline.climate, weather, past))

    size = np.sqrt(_smoothed((smoothed - district) ** 2, POOLING_SIGMA))
    size = np.minimum(size, OUTLIER_SPREADS * usual) / widening
    return Departure(decibels, level, weather, residual - weather, spread, district, size, past)


def learn(baseline: Baseline, departure: Departure, skip: Bool | None = None) -> Baseline:
    """Take a date in, except at the ``(rows, cols)`` pixels to ``skip``. It needs no halo."""
    seen = np.isfinite(departure.decibels)
    if skip is not None:
        seen &= ~skip
    known = seen & np.isfinite(departure.change)
    dates = baseline.residuals + np.float32(1)
    spread = baseline.spread + (departure.size - baseline.spread) / dates
    climate = weathers.with_date(baseline.climate, departure.district, departure.weather, dates)
    return Baseline(
        recent=with_newest(baseline.recent, departure.decibels, seen),
        spread=np.where(known, spread, baseline.spread),
        swing=np.where(known, climate.swing, baseline.swing),
        fall=np.where(known, climate.fall, baseline.fall),
        rain=np.where(known, climate.rain, baseline.rain),
        last_weather=np.where(known, climate.last, baseline.last_weather),
        residuals=np.minimum(baseline.residuals + known, SPREAD_DATES),
    )


def follow_season(baseline: Baseline, departure: Departure) -> Baseline:
    """Take in only a date's weather, so that a season which comes step by step is no change."""
    season = weathers.next_season(baseline.last_weather, departure.weather)
    return replace(baseline, last_weather=np.where(np.isnan(season), baseline.last_weather, season))


def shift(baseline: Baseline, decibels: Float32) -> Baseline:
    """Move the usual level by this much, which makes a lasting change the new normal."""
    return replace(baseline, recent=shifted(baseline.recent, decibels))


def _smoothed(bands: Float32, sigma: float) -> Float32:
    return np.array([local_mean(band, sigma) for band in bands])
