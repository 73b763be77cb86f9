"""What is usual at each place on one track, how a date departs from it, and how it is learnt.

    date = usual level + common mode + drift + speckle + change        (in dB)

A baseline has a fixed size and takes in one date at a time. A pair has a baseline of one date.

The changes of the polarisations are combined into *channels*. The first is their mean, the
brightness. The others are contrasts, which catch what would cancel in the mean, as when VV rises
while VH falls.
"""

import math
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32, Model
from changedet.detection.cells import expand, quotient, summarise
from changedet.detection.parameters import TRACKING_SMOOTHING, Parameters
from changedet.estimators.ratio import local_amplitude, mean_of_valid
from changedet.estimators.smoothing import local_mean, smooth

LOWEST_DB, HIGHEST_DB = -250.0, 250.0
"""What a zero reads as, and the most that a level can hold."""
MOST_CHANGE_DB = 30.0
"""So that one blinding pixel does not pass for the dominant change."""
OWN_FACTOR = 1.5
UNCHECKED_DB = 0.5
"""A change is at most this many times the pixel's own move, or else no more than noise."""

_NEPERS_PER_DB = np.float32(math.log(10) / 10)


@dataclass(frozen=True)
class Baseline:
    """All that is kept of a track's past in a box.

    Attributes:
        level: ``(bands, rows, cols)``, the usual backscatter in dB; NaN where there is no past.
        dates: ``(bands, rows, cols)``, the number of dates that the level rests on.
        variance: ``(channels, cell rows, cell cols)``, that of past changes under the tracking
            smoothing, scaled to what a pair would show.
        variance_dates: ``(cell rows, cell cols)``, the number of dates that this rests on.
    """

    level: Float32
    dates: Float32
    variance: Float32
    variance_dates: Float32


@dataclass(frozen=True)
class Conditions:
    """What holds for all the ground around each cell on one date.

    Attributes:
        gain: ``(bands, 1, 1)``, the dB that calibration has added.
        weather: ``(bands, cell rows, cell cols)``, the rest of the common mode.
        floor: ``(bands, cell rows, cell cols)``, the noise floor in the level's dB.
        variance: ``(cell rows, cell cols)``, that of the speckle in the smoothed brightness.
        calibrated: Whether the values are backscatter, so that water can be told by its level.
    """

    gain: Float32
    weather: Float32
    floor: Float32
    variance: Float32
    calibrated: bool


@dataclass(frozen=True)
class Departure:
    """One date beside its baseline, in dB. NaN where either has no value.

    Attributes:
        bands: ``(bands, rows, cols)``, the date less the level and the common mode.
        change: ``(channels, rows, cols)``, the part of that which counts as evidence.
        smoothed: The same under the tracking smoothing.
    """

    bands: Float32
    change: Float32
    smoothed: Float32


def channel_count(bands: int) -> int:
    """Two polarisations have a single contrast, and more have one each."""
    return bands if bands <= 2 else 1 + bands


def to_channels(bands: Float32) -> Float32:
    """The mean of ``(bands, rows, cols)`` changes, and then each against the others.

    >>> to_channels(np.float32([[[4, 4]], [[-2, np.nan]]])).tolist()
    [[[1.0, 4.0]], [[6.0, nan]]]
    """
    channels = [mean_of_valid(bands)]
    for band in range(channel_count(len(bands)) - 1):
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
    """``(bands, rows, cols)`` power or counts as lightly despeckled dB."""
    amplitude = np.stack([local_amplitude(band[None], [1.0], model) for band in power])
    if model == "counts":
        amplitude = np.sqrt(amplitude**2 + np.float32(0.5))  # Half a count keeps zeros in range.
    decibels: Float32 = np.log(np.maximum(amplitude, np.float32(1e-30)))
    decibels *= 2 / _NEPERS_PER_DB
    return np.clip(decibels, LOWEST_DB, HIGHEST_DB, out=decibels)


def precision_of(later_dates: Float32 | float, earlier_dates: Float32) -> Float32:
    """How many times less speckle the difference of two means has than that of a pair."""
    return np.sqrt(
        2
        / (
            1 / np.maximum(later_dates, np.float32(1))
            + 1 / np.maximum(earlier_dates, np.float32(1))
        )
    )


def compare(
    level: Float32, decibels: Float32, conditions: Conditions, parameters: Parameters
) -> Departure:
    """Set a date's ``(bands, rows, cols)`` dB beside the usual ``level``."""
    shape = level.shape[-2:]
    floor = expand(conditions.floor, shape)
    weather = expand(conditions.weather, shape)
    observed = decibels - conditions.gain
    bands = _over_floor(observed - weather, floor) - _over_floor(level, floor)
    np.clip(bands, -MOST_CHANGE_DB, MOST_CHANGE_DB, out=bands)

    evidence = bands
    if conditions.calibrated and len(bands) > 1:
        evidence = _without_wind(bands, level, observed, parameters)
    change = to_channels(evidence)
    smoothed = np.stack([smooth(channel, TRACKING_SMOOTHING) for channel in change])

    # A pixel changed only if it moved both in itself and against the common mode, the same way.
    relative = smoothed[0]
    own = relative + mean_of_valid(weather + 0 * evidence)
    most = np.maximum(OWN_FACTOR * own * np.sign(relative), UNCHECKED_DB)
    agreed = np.clip(relative, -most, most)
    change[0] += agreed - relative
    smoothed[0] = agreed
    return Departure(bands, change, smoothed)


def spread_of(baseline: Baseline, conditions: Conditions, parameters: Parameters) -> Float32:
    """By cell, the standard deviation of the smoothed brightness of a pair on unchanged ground."""
    dates = baseline.variance_dates
    total = dates * baseline.variance[0] + parameters.prior_dates * conditions.variance
    return np.asarray(np.sqrt(total / (dates + parameters.prior_dates)))


def learn(
    baseline: Baseline,
    decibels: Float32,
    departure: Departure,
    conditions: Conditions,
    parameters: Parameters,
    common_rate: float,
    trust: Float32 | None = None,
) -> Baseline:
    """Take a date into the baseline.

    Args:
        baseline: As it was before the date.
        decibels: The date, ``(bands, rows, cols)``.
        departure: What ``compare`` made of the two.
        conditions: Of the date.
        parameters: The engine's constants.
        common_rate: The share of the common mode that the level takes over.
        trust: ``(rows, cols)`` from 0 to 1: how surely each pixel is unchanged, if the date was
            judged. Otherwise a vote decides. An outlier is not learnt but halves the dates that
            the level rests on, and replaces it when none is left. So one flood does not move the
            level, and a lasting change in the past becomes it.
    """
    shape = baseline.level.shape[-2:]
    spread = spread_of(baseline, conditions, parameters)
    scaled = departure.smoothed * precision_of(1.0, baseline.dates.max(axis=0))
    is_seen = ~np.isnan(departure.bands)
    dates = baseline.dates
    if trust is None:
        limit = np.maximum(parameters.outlier_sigmas * spread, 2 * parameters.least_db)
        is_outlier = abs(scaled[0]) > expand(limit, shape)
        dates = np.where(is_outlier & is_seen, dates / 2, dates)
        weight = (is_seen & ~is_outlier).astype(np.float32)
    else:
        weight = is_seen * trust
        scaled = np.where(trust > 0.1, scaled, np.float32(np.nan))

    dates = np.minimum(dates + weight, np.float32(parameters.memory_dates))
    # A level far under the floor would take for ever to rise, since changes there are damped.
    level = np.maximum(baseline.level, expand(conditions.floor - 10, shape))
    level += np.where(is_seen, departure.bands, 0) * weight / np.maximum(dates, 1)
    common_mode = expand(conditions.gain + conditions.weather, shape)
    level += np.float32(common_rate) * common_mode * is_seen

    begins = ~np.isnan(decibels) & (np.isnan(level) | (dates < 1))
    level = np.where(begins, decibels - np.float32(1 - common_rate) * common_mode, level)
    dates = np.where(begins, np.float32(1), dates)
    return Baseline(level, dates, *_learn_variance(baseline, scaled, spread, parameters))


def forget(baseline: Baseline, where: Bool) -> Baseline:
    """Drop the level of ``(rows, cols)`` pixels, so that the next date begins a new one."""
    if not where.any():
        return baseline
    level = np.where(where, np.float32(np.nan), baseline.level)
    return Baseline(level, baseline.dates * ~where, baseline.variance, baseline.variance_dates)


def _learn_variance(
    baseline: Baseline, scaled: Float32, spread: Float32, parameters: Parameters
) -> tuple[Float32, Float32]:
    """The running mean square in each cell. No date counts for more than an outlier would."""
    summaries = [summarise(channel) for channel in scaled]
    share = summaries[0].valid
    dates = np.minimum(baseline.variance_dates + share, np.float32(parameters.memory_dates))
    rate = quotient(share, dates)
    variances = []
    for channel, (summary, earlier) in enumerate(zip(summaries, baseline.variance, strict=True)):
        usual = spread**2 if channel == 0 else np.maximum(4 * spread**2, earlier)
        power = np.minimum(summary.power, parameters.outlier_sigmas**2 * usual)
        variances.append(earlier + rate * (summary.valid > 0) * (power - earlier))
    return np.stack(variances), dates


def _over_floor(decibels: Float32, floor: Float32) -> Float32:
    """``10 log10(1 + power / floor)``, from both in dB."""
    values: Float32 = np.clip(decibels - floor, -100, 300)
    values *= _NEPERS_PER_DB
    np.exp(values, out=values)
    values += 1
    np.log(values, out=values)
    values /= _NEPERS_PER_DB
    return values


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
    is_windy = (darkest < parameters.water_db) & (smoothed > darkest)
    return np.where(is_windy, np.float32(np.nan), bands)
