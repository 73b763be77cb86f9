"""What is usual at each place on one track, how a date departs from it, and how it is learnt.

    date = usual level + common mode + drift + speckle + change        (in dB)

A baseline has a fixed size and takes in one date at a time. A pair has a baseline of one date.

The changes of the polarisations are combined into *channels*. The first is their mean, the
brightness. The others are contrasts, which catch what would cancel in the mean, as when VV rises
while VH falls.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float32, Model
from changedet.core.jit.decorators import inlined, kernel
from changedet.core.jit.logarithm import log
from changedet.detection.cells import CELL, by_column, expand, quotient, summarise
from changedet.detection.conditions import Conditions
from changedet.detection.parameters import TRACKING_SMOOTHING, Parameters
from changedet.estimators.ratio import local_amplitude, mean_of_valid
from changedet.estimators.smoothing import dilate, local_mean, smooth

LOWEST_DB, HIGHEST_DB = -250.0, 250.0
"""What a zero reads as, and the most that a level can hold."""
MOST_CHANGE_DB = 30.0
"""So that one blinding pixel does not pass for the dominant change."""
KNEE_DB = 12.0
"""The noise floor damps values up to this far above it, much as added noise would."""
SEASON_DATES = 3
"""The season is the mean weather of about so many dates."""
WATER_MARGIN = 5
"""Pixels by which open water is widened."""
LEAST_TRUST = 0.1
"""A pixel that is trusted less adds nothing to the variance."""
OWN_FACTOR = 1.5
UNCHECKED_DB = 0.5
"""A change is at most this many times the pixel's own move, or else no more than noise."""

_DB_PER_NEPER = np.float32(10 / math.log(10))
_LEAST_POWER, _MOST_POWER = np.float32(10 ** (LOWEST_DB / 10)), np.float32(10 ** (HIGHEST_DB / 10))


class PastVariance(NamedTuple):
    """How much a place has varied on earlier dates.

    Attributes:
        variance: ``(channels, cell rows, cell cols)``, that of its changes under the tracking
            smoothing, scaled to what a pair would show.
        dates: ``(cell rows, cell cols)``, the number of dates that this rests on.
    """

    variance: Float32
    dates: Float32


@dataclass(frozen=True)
class Baseline:
    """All that is kept of a track's past in a box.

    Attributes:
        level: ``(bands, rows, cols)``, the usual backscatter in dB; NaN where there is no past.
        dates: ``(bands, rows, cols)``, the number of dates that the level rests on.
        past: How much each cell has varied.
        season: ``(bands, cell rows, cell cols)``, the mean weather of the last few dates in dB.
    """

    level: Float32
    dates: Float32
    past: PastVariance
    season: Float32


class Departure(NamedTuple):
    """One date beside its baseline, in dB. NaN where either has no value.

    Attributes:
        bands: ``(bands, rows, cols)``, the date less the level and the common mode.
        change: ``(channels, rows, cols)``, the part of that which counts as evidence.
        smoothed: The same under the tracking smoothing.
    """

    bands: Float32
    change: Float32
    smoothed: Float32

    def with_channels(self, channels: int) -> "Departure":
        """With unknown contrasts added, for runs that have more from other tracks."""
        return self._replace(
            change=padded(self.change, channels, np.nan),
            smoothed=padded(self.smoothed, channels, np.nan),
        )


def padded(planes: Float32, count: int, fill: float) -> Float32:
    """``(planes, rows, cols)``, and after them as many that hold ``fill`` as make up ``count``."""
    if len(planes) >= count:
        return planes
    lacking = np.full((count - len(planes), *planes.shape[1:]), fill, np.float32)
    return np.concatenate([planes, lacking])


def channel_count(bands: int) -> int:
    """Two polarisations have a single contrast, and more have one each."""
    return bands if bands <= 2 else 1 + bands


def to_channels(bands: Float32) -> Float32:
    """The mean of ``(bands, rows, cols)`` changes, and then each against the others.

    >>> to_channels(np.float32([[[4, 4]], [[-2, np.nan]]])).tolist()
    [[[1.0, 4.0]], [[6.0, nan]]]
    """
    if len(bands) == 1:
        return bands.copy()
    channels = [mean_of_valid(bands)]
    if len(bands) == 2:
        return np.stack([*channels, bands[0] - bands[1]])
    for band in range(len(bands)):
        others = mean_of_valid(np.delete(bands, band, axis=0))
        channels.append(bands[band] - others)
    return np.stack(channels)


def to_bands(channels: Float32, bands: int) -> Float32:
    """The inverse of ``to_channels``. A contrast that is not known counts as 0."""
    contrasts = np.nan_to_num(channels[1 : channel_count(bands)])
    if bands == 1:
        return channels[:1]
    if bands == 2:
        contrasts = np.concatenate([contrasts, -contrasts])
    return np.asarray(channels[0] + contrasts * np.float32((bands - 1) / bands))


def to_decibels(power: Float32, model: Model) -> Float32:
    """``(bands, rows, cols)`` power or counts as lightly despeckled dB.

    All dates are taken to have one look, so multilooked ones read up to 1 dB high. That cancels in
    a change.
    """
    decibels = np.empty(power.shape, np.float32)
    # Half a count keeps zeros in range.
    added = np.float32(0.5 if model == "counts" else 0)
    for band, out in zip(power, decibels, strict=True):
        _in_decibels(local_amplitude(band[None], [1.0], model).ravel(), added, out.ravel())
    return decibels


def precision_of(later_dates: Float32, earlier_dates: Float32) -> Float32:
    """How many times less speckle the difference of two means has than that of a pair.

    >>> precision_of(np.float32([1, 4]), np.float32([1, 4]))
    array([1., 2.], dtype=float32)
    """
    precision = np.empty(later_dates.shape, np.float32)
    _precision(later_dates.ravel(), earlier_dates.ravel(), precision.ravel())
    return precision


def departure_of(
    level: Float32, decibels: Float32, conditions: Conditions, parameters: Parameters
) -> Departure:
    """Set a date's ``(bands, rows, cols)`` dB beside the usual ``level``."""
    level, decibels = np.ascontiguousarray(level), np.ascontiguousarray(decibels)
    common_mode = conditions.gain + conditions.weather
    bands = np.empty_like(level)
    _difference(decibels, level, by_column(common_mode), by_column(conditions.floor), bands)

    evidence = bands
    if conditions.calibrated and len(bands) > 1:
        evidence = _without_wind(bands, level, decibels - conditions.gain, parameters)
    change = to_channels(evidence)
    smoothed = np.stack([smooth(channel, TRACKING_SMOOTHING) for channel in change])

    weather = by_column(conditions.weather)
    lines = np.empty((2, level.shape[-1]), np.float32)
    _limit_to_own_move(evidence, weather, lines, change[0], smoothed[0])
    return Departure(bands, change, smoothed)


def spread_of(past: PastVariance, conditions: Conditions, parameters: Parameters) -> Float32:
    """By cell, the standard deviation of the smoothed brightness of a pair on unchanged ground."""
    total = past.dates * past.variance[0] + parameters.prior_dates * conditions.variance
    return np.asarray(np.sqrt(total / (past.dates + parameters.prior_dates)))


def begin(baseline: Baseline, decibels: Float32) -> Baseline:
    """An empty baseline with its first date, ``(bands, rows, cols)`` dB."""
    return replace(baseline, level=decibels, dates=np.isfinite(decibels).astype(np.float32))


def learn(
    baseline: Baseline,
    decibels: Float32,
    departure: Departure,
    conditions: Conditions,
    parameters: Parameters,
    earlier_dates: int,
    trust: Float32 | None = None,
) -> Baseline:
    """Take a date into the baseline.

    Args:
        baseline: As it was before the date.
        decibels: The date, ``(bands, rows, cols)``.
        departure: What ``departure_of`` made of the two.
        conditions: Of the date.
        parameters: The engine's constants.
        earlier_dates: Of the track. The level takes over the common mode as one more of them.
        trust: ``(rows, cols)`` from 0 to 1: how surely each pixel is unchanged, if the date was
            judged. Otherwise a vote decides. An outlier is not learnt but halves the dates that
            the level rests on, and replaces it when none is left. So one flood does not move the
            level, and a lasting change in the past becomes it.
    """
    shape = baseline.level.shape[-2:]
    spread = spread_of(baseline.past, conditions, parameters)
    precision = precision_of(np.ones(shape, np.float32), baseline.dates.max(axis=0))
    scaled = departure.smoothed * precision
    is_outlier = np.zeros(shape, np.bool_)
    if trust is None:
        limit = np.maximum(parameters.outlier_sigmas * spread, 2 * parameters.least_db)
        is_outlier = abs(scaled[0]) > expand(limit, shape)
        trust = (~is_outlier).astype(np.float32)
    else:
        scaled[:, trust < LEAST_TRUST] = np.nan

    common_rate = 1 / min(earlier_dates + 1, parameters.memory_dates)
    level, dates = baseline.level.copy(), baseline.dates.copy()
    _learn_level(
        level,
        dates,
        np.ascontiguousarray(decibels),
        np.ascontiguousarray(departure.bands),
        np.ascontiguousarray(trust, np.float32),
        is_outlier,
        by_column(conditions.gain + conditions.weather),
        by_column(conditions.floor),
        np.float32(common_rate),
        np.float32(parameters.memory_dates),
    )
    past = _learn_variance(baseline.past, scaled, spread, parameters)
    season = baseline.season + (conditions.weather - baseline.season) / np.float32(SEASON_DATES)
    return Baseline(level, dates, past, season)


def forget(baseline: Baseline, where: Bool) -> Baseline:
    """Drop the level of ``(rows, cols)`` pixels, so that the next date begins a new one."""
    if not where.any():
        return baseline
    level = np.where(where, np.float32(np.nan), baseline.level)
    return replace(baseline, level=level, dates=baseline.dates * ~where)


def _learn_variance(
    past: PastVariance, scaled: Float32, spread: Float32, parameters: Parameters
) -> PastVariance:
    """The running mean square in each cell. No date counts for more than an outlier would."""
    summaries = [summarise(channel) for channel in scaled]
    share = summaries[0].valid
    dates = np.minimum(past.dates + share, np.float32(parameters.memory_dates))
    rate = quotient(share, dates)
    variances = []
    for channel, (summary, earlier) in enumerate(zip(summaries, past.variance, strict=True)):
        # A contrast has twice the speckle of the brightness.
        usual = spread**2 if channel == 0 else np.maximum(4 * spread**2, earlier)
        power = np.minimum(summary.power, parameters.outlier_sigmas**2 * usual)
        variances.append(earlier + rate * (summary.valid > 0) * (power - earlier))
    return PastVariance(np.stack(variances), dates)


def _without_wind(
    bands: Float32, level: Float32, observed: Float32, parameters: Parameters
) -> Float32:
    """Keep only the darkest polarisation on what is open water both usually and now.

    Wind moves the sea by 10 dB in VV, in patches, and leaves VH at the noise floor.
    """
    brighter = np.maximum(level, observed)
    if not (brighter < parameters.water_db).any():
        return bands
    smoothed = np.stack([local_mean(band, 2 * TRACKING_SMOOTHING) for band in brighter])
    darkest = np.fmin.reduce(smoothed)
    is_water = darkest < parameters.water_db
    if not is_water.any():
        return bands
    # The smoothing spreads the land's brightness over the water beside it.
    is_water = dilate(is_water, WATER_MARGIN)
    is_windy = is_water & (smoothed > darkest)
    return np.where(is_windy, np.float32(np.nan), bands)


@inlined
def _over_floor(height: np.float32) -> np.float32:
    """A height above the noise floor in dB, bent smoothly to 0 below it."""
    knee = np.float32(KNEE_DB)
    bent = min(max(height + knee, np.float32(0)), knee + knee)
    return bent * bent / (np.float32(4) * knee) + max(height - knee, np.float32(0))


@kernel
def _in_decibels(amplitude: Float32, added_power: np.float32, out: Float32) -> None:
    for index in range(len(out)):
        power = amplitude[index] * amplitude[index] + added_power
        bounded = min(max(power, _LEAST_POWER), _MOST_POWER)
        out[index] = power if math.isnan(power) else _DB_PER_NEPER * log(bounded)


@kernel
def _precision(later_dates: Float32, earlier_dates: Float32, out: Float32) -> None:
    one = np.float32(1)
    for index in range(len(out)):
        n, m = max(later_dates[index], one), max(earlier_dates[index], one)
        out[index] = np.sqrt(np.float32(2) * n * m / (n + m))


@kernel
def _difference(
    decibels: Float32, level: Float32, common_mode: Float32, floor: Float32, out: Float32
) -> None:
    most = np.float32(MOST_CHANGE_DB)
    for band in range(out.shape[0]):
        for row in range(out.shape[1]):
            common, lowest = common_mode[band, row // CELL], floor[band, row // CELL]
            for column in range(out.shape[2]):
                now = decibels[band, row, column] - common[column] - lowest[column]
                usual = level[band, row, column] - lowest[column]
                change = min(max(_over_floor(now) - _over_floor(usual), -most), most)
                out[band, row, column] = np.float32(np.nan) if math.isnan(now + usual) else change


@kernel
def _limit_to_own_move(
    bands: Float32, weather: Float32, lines: Float32, change: Float32, smoothed: Float32
) -> None:
    """Limit ``change`` and ``smoothed``, in place, by how far each pixel's own value moved.

    They are measured against the weather, so a pixel that kept its value would otherwise seem to
    have moved the other way. The dry dykes of a flooded plain, or a town that the frost leaves
    alone, did not brighten.
    """
    zero, one = np.float32(0), np.float32(1)
    total, count = lines[0], lines[1]
    for row in range(change.shape[0]):
        for column in range(change.shape[1]):
            total[column] = count[column] = zero
        for band in range(bands.shape[0]):
            for column in range(change.shape[1]):
                is_used = not math.isnan(bands[band, row, column])
                added = weather[band, row // CELL, column]
                total[column] += added if is_used else zero
                count[column] += one if is_used else zero
        for column in range(change.shape[1]):
            relative = smoothed[row, column]
            own = relative + total[column] / count[column]
            along = own if relative > 0 else -own
            most = max(np.float32(OWN_FACTOR) * along, np.float32(UNCHECKED_DB))
            limited = min(max(relative, -most), most)
            change[row, column] += limited - relative
            smoothed[row, column] = limited


@kernel
def _learn_level(
    level: Float32,
    dates: Float32,
    decibels: Float32,
    change: Float32,
    trust: Float32,
    is_outlier: Bool,
    common_mode: Float32,
    floor: Float32,
    common_rate: np.float32,
    memory: np.float32,
) -> None:
    """Update ``level`` and ``dates`` in place: a running mean, weighted by the trust."""
    one = np.float32(1)
    for band in range(level.shape[0]):
        for row in range(level.shape[1]):
            common, lowest = common_mode[band, row // CELL], floor[band, row // CELL]
            for column in range(level.shape[2]):
                now, usual = decibels[band, row, column], level[band, row, column]
                earlier = dates[band, row, column]
                kept = np.float32(0.5) * earlier if is_outlier[row, column] else earlier
                count = min(kept + trust[row, column], memory)
                # Far under the floor nothing shows as a change, so a level would never rise.
                mean = max(usual, lowest[column] - np.float32(KNEE_DB))
                mean += change[band, row, column] * trust[row, column] / max(count, one)
                mean += common_rate * common[column]

                begins = math.isnan(usual) | (count < one)
                first = now - (one - common_rate) * common[column]
                is_seen = not math.isnan(now)
                level[band, row, column] = (first if begins else mean) if is_seen else usual
                dates[band, row, column] = (one if begins else count) if is_seen else earlier
