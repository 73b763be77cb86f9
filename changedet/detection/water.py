"""Open water in calibrated backscatter: which of it is new, and which is usually there.

Smooth water reflects the radar away, so it is darker than nearly all land. Wind brightens it by up
to 10 dB in VV or HH, but hardly at all in VH or HV, so a cross polarisation is used if there is
one. A flood is ground that has darkened, is now as dark as water, and usually is not.
"""

from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64
from changedet.estimators.smoothing import dilate

DRY, FLOODED, USUAL = 0, 1, 2
WATER_NAMES = {DRY: "dry", FLOODED: "flooded", USUAL: "usual water"}

SMOOTHING = 1.0
"""The radius, in pixels, over which levels are averaged before they are compared."""
SHORE = 1
"""Smoothing blends so many pixels at the edge of a flood with the land. They count as water."""
LEAST_FALL_DB = 3.0
STEEPEST_DEGREES = 5.0
"""Water lies flat. This allows for the errors of a DEM of 30 m."""

BIN_EDGES_DB = np.arange(-40, 0.25, 0.5)
# The commonest bright land is above this in VV and HH, and below it in VH and HV.
_BRIGHT_LAND_DB = -12.0
# A histogram has two modes if it dips to this share of the lower, which holds so many pixels.
_DEEP_VALLEY, _FEWEST_IN_MODE = 0.7, 50


@dataclass(frozen=True)
class WaterLevels:
    """Backscatter in dB under which ground is water, for one kind of polarisation.

    Attributes:
        usual: For the earlier dates. It is higher than ``now``, since their mean takes in windy
            days, and so that ground which hovers around one level is no flood.
        now: For the later ones, unless the scene shows a better level.
        bounds: Between which that may lie.
    """

    usual: float
    now: float
    bounds: tuple[float, float]


CROSS_POLARISED = WaterLevels(usual=-21.0, now=-22.0, bounds=(-24.0, -20.0))
CO_POLARISED = WaterLevels(usual=-13.0, now=-15.0, bounds=(-18.0, -14.0))


def histogram(decibels: Float32) -> Float64:
    """Counts of the known values in `BIN_EDGES_DB`. Those beyond it go to its ends."""
    known = np.clip(decibels[~np.isnan(decibels)], BIN_EDGES_DB[0], BIN_EDGES_DB[-1])
    return np.histogram(known, BIN_EDGES_DB)[0].astype(np.float64)


def quantile(counts: Float64, share: float) -> float:
    """The dB under which this share of a `histogram` lies."""
    return float(BIN_EDGES_DB[1 + np.searchsorted(np.cumsum(counts), share * counts.sum())])


def looks_cross_polarised(usual: Float64) -> bool:
    """From the `histogram` of a band's usual level, for files that name no polarisation."""
    return quantile(usual, 0.75) < _BRIGHT_LAND_DB


def fitted_level(counts: Float64, levels: WaterLevels) -> float:
    """The valley between water and land in a `histogram`, or the default if there is none.

    >>> random = np.random.default_rng(0)
    >>> land, lake = random.normal(-16, 1.5, 50_000), random.normal(-25, 1.5, 50_000)
    >>> fitted_level(histogram(np.append(land, lake)), CROSS_POLARISED) > -21
    True
    >>> fitted_level(histogram(land), CROSS_POLARISED)
    -22.0
    """
    smoothed = np.convolve(counts, np.array([1, 2, 3, 2, 1]) / 9, "same")
    centres = (BIN_EDGES_DB[:-1] + BIN_EDGES_DB[1:]) / 2
    allowed = np.flatnonzero((centres > levels.bounds[0]) & (centres < levels.bounds[1]))
    # Of an empty stretch between the modes, the bin nearest to the default is taken.
    valley = allowed[np.lexsort((np.abs(centres[allowed] - levels.now), smoothed[allowed]))[0]]
    lower_mode = min(smoothed[:valley].max(), smoothed[valley:].max())
    if lower_mode < _FEWEST_IN_MODE or smoothed[valley] > _DEEP_VALLEY * lower_mode:
        return levels.now
    return float(centres[valley])


def is_new_water(usual: Float32, now: Float32, levels: WaterLevels) -> Bool:
    """From smoothed ``(rows, cols)`` dB. What is not known is not water."""
    has_fallen = (usual >= levels.usual) & (usual - now >= LEAST_FALL_DB)
    return dilate(has_fallen & (now < levels.now), SHORE, within=has_fallen)
