"""The common mode: what the weather, the season or a gain add to unchanged ground on one date.

Calibrated values are trusted. Land moves by a few dB at most, and ground that moved further has
changed, however much of the scene it is. Pictures and uncalibrated numbers have a free gain, and
so has a scene that moved as one. Maps are by cell and in dB, with the bands on their first axis.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32, Float64
from changedet.detection.cells import broad_mean, mode_of_similar_ground, nearby_mean
from changedet.detection.parameters import Parameters

HISTOGRAM_STEP_DB = 0.05
HISTOGRAM_LEVELS_DB = np.arange(-6000, 6001) * HISTOGRAM_STEP_DB
"""Wide enough for dates whose units differ by any factor."""
PEAK_WIDTH_DB = 0.5
"""Levels about twice as far apart as this are told apart."""

OTHER_GROUND = 0.03
"""The vote of ground of another brightness, so that one lone field is not its own weather."""
LEAST_STILL_SHARE = 0.05
"""A scene moved as one if less than this of it stayed where it was."""
LEAST_PEAK_SHARE = 0.15
"""Without calibration, ground at 0 dB is unchanged if its peak has this share of the highest."""
SINGLE_PEAK_DB = 1.6 * PEAK_WIDTH_DB
"""A peak whose half width at half height is more than this holds some change."""
ZERO_DB = 150
"""A cell this far under the brightest holds only zeros, and tells nothing of the noise floor."""
BRIGHTEST_DB = 20
"""For the noise floor, no cell counts as further above its surroundings than this."""


@dataclass(frozen=True)
class Offset:
    """How one band of a whole scene moved on one date, in dB.

    Attributes:
        commonest: The level at which most ground lies.
        typical: The common mode of most ground: the same, unless that is taken for change.
        unchanged: That which is taken for unchanged ground, before any local weather.
        gain: The part of that which is put down to calibration, and not to weather.
        is_recalibrated: Whether calibrated values needed such a gain.
    """

    commonest: float = 0.0
    typical: float = 0.0
    unchanged: float = 0.0
    gain: float = 0.0
    is_recalibrated: bool = False

    @property
    def is_change(self) -> bool:
        """Whether the move of most ground is mapped as change, since other ground stayed."""
        return self.typical != self.commonest

    @property
    def size(self) -> float:
        """How far most ground moved, either way."""
        return abs(self.commonest)

    @property
    def direction(self) -> str:
        """Which way most ground moved, as a word."""
        return "brighter" if self.commonest > 0 else "darker"


def largest(offsets: Iterable[Offset]) -> Offset:
    """That of the band in which most ground moved furthest."""
    return max(offsets, key=lambda offset: offset.size)


def histogram(decibels: Float32, weights: Float32) -> Float64:
    """Counts at ``HISTOGRAM_LEVELS_DB``, which add up over the parts of a scene."""
    used = np.isfinite(decibels) & (weights > 0)
    position = np.rint((decibels[used] - HISTOGRAM_LEVELS_DB[0]) / HISTOGRAM_STEP_DB)
    bins = np.clip(position, 0, len(HISTOGRAM_LEVELS_DB) - 1).astype(np.intp)
    return np.bincount(bins, weights[used], len(HISTOGRAM_LEVELS_DB)).astype(np.float64)


def median_of(counts: Float64) -> float:
    """The median of a ``histogram``, in dB; NaN if it is empty."""
    below = np.cumsum(counts)
    if not below[-1]:
        return math.nan
    return float(HISTOGRAM_LEVELS_DB[np.searchsorted(below, below[-1] / 2)])


def mode_of(counts: Float64) -> float:
    """The commonest level of a ``histogram``, in dB; 0 if it is empty."""
    return float(HISTOGRAM_LEVELS_DB[np.argmax(_density(counts))]) if counts.any() else 0.0


def calibrated_offset(by_cell: Float64, by_pixel: Float64, parameters: Parameters) -> Offset:
    """The offset of calibrated backscatter, from histograms of its difference from the level.

    Those of single pixels show the dykes and roads that stay dry, which cells blend away.

    >>> flood = histogram(np.float32([-12, -12, -12, 0]), np.ones(4, np.float32))
    >>> offset = calibrated_offset(flood, flood, Parameters())
    >>> offset.commonest, offset.gain
    (-12.0, 0.0)
    """
    commonest = mode_of(by_cell)
    # Ground stayed where it was if it went less than a third of the way that most ground did.
    stayed = HISTOGRAM_LEVELS_DB * np.sign(commonest) < abs(commonest) / 3
    is_weather = parameters.weather_db[0] <= commonest <= parameters.weather_db[1]
    if by_pixel[stayed].sum() >= LEAST_STILL_SHARE * by_pixel.sum():
        return Offset(commonest, commonest if is_weather else 0.0)
    if is_weather:
        return Offset(commonest, commonest, unchanged=commonest)
    return Offset(commonest, commonest, unchanged=commonest, gain=commonest, is_recalibrated=True)


def free_offset(by_cell: Float64, sign: int, parameters: Parameters) -> Offset:
    """The offset of uncalibrated values: the commonest level, unless much ground lies at 0 dB.

    If change of one ``sign`` is sought and the peak is wide, unchanged ground is on its far side.
    """
    if not by_cell.any():
        return Offset()
    density = _density(by_cell)
    peak = int(np.argmax(density))
    commonest = float(HISTOGRAM_LEVELS_DB[peak])
    if abs(commonest) > parameters.least_db:
        near_zero = np.flatnonzero(abs(HISTOGRAM_LEVELS_DB) <= 2 * PEAK_WIDTH_DB)
        still = int(near_zero[np.argmax(density[near_zero])])
        is_peak = near_zero[0] < still < near_zero[-1]
        if is_peak and density[still] > LEAST_PEAK_SHARE * density[peak]:
            peak = still
    gain = float(HISTOGRAM_LEVELS_DB[peak])
    typical = gain
    if sign:
        steps_to_half = int(np.argmin(density[peak::-sign] > density[peak] / 2))
        gain -= sign * max(HISTOGRAM_STEP_DB * steps_to_half - SINGLE_PEAK_DB, 0)
    return Offset(commonest, typical, unchanged=gain, gain=gain)


def noise_floor(decibels: Float32, calibrated: bool, parameters: Parameters) -> Float32:
    """The level under which the ratios of one band mean little, from its mean in each cell.

    It acts like a sensor's noise, and keeps zeros finite and the ripples of dark water small. It
    follows the mean amplitude around each cell, with the brightest cells held down.
    """
    radius = parameters.regional_radius / math.sqrt(2)
    valid = ~np.isnan(decibels)
    is_nonzero = decibels > np.max(decibels, initial=-np.inf, where=valid) - ZERO_DB
    known = np.nan_to_num(decibels)
    typical = nearby_mean(known, is_nonzero, radius)
    relative_db = np.clip(known - typical, -100, BRIGHTEST_DB)
    amplitude = np.exp(relative_db * np.float32(math.log(10) / 20))
    mean = np.maximum(nearby_mean(amplitude, valid, radius), np.float32(1e-5))
    depth = parameters.calibrated_floor_db if calibrated else parameters.noise_floor_db
    return np.asarray(typical + 20 * np.log10(mean) + depth, np.float32)


def local_weather(
    residual: Float32,
    weights: Float32,
    level_db: Float32,
    season: Float32,
    offset: Offset,
    parameters: Parameters,
) -> Float32:
    """What similar ground nearby did on this date, in one band, beyond the scene's gain.

    Args:
        residual: The date less the usual level and the gain, by cell.
        weights: How much each cell counts.
        level_db: The usual level that tells which ground is similar.
        season: The weather of the last dates. A dark season lowers the bound by that much.
        offset: Of the whole scene.
        parameters: The bound on the weather, and the radius.
    """
    centre = np.float32(offset.unchanged - offset.gain)
    # Ground beyond the bound votes for no weather. Left out, it would leave the vote to its rim.
    votes = residual - centre
    lowest = parameters.weather_db[0] + np.clip(season, -parameters.most_season_db, 0)
    highest = parameters.weather_db[1]
    votes[(votes < lowest) | (votes > highest)] = 0
    votes = broad_mean(votes)
    mode = mode_of_similar_ground(
        votes,
        weights,
        level_db,
        parameters.regional_radius,
        PEAK_WIDTH_DB,
        OTHER_GROUND,
    )
    return centre + mode


def _density(counts: Float64) -> Float64:
    half = round(4 * PEAK_WIDTH_DB / HISTOGRAM_STEP_DB)
    offsets = np.arange(-half, half + 1) * HISTOGRAM_STEP_DB
    return np.convolve(counts, np.exp(-0.5 * (offsets / PEAK_WIDTH_DB) ** 2), "same")
