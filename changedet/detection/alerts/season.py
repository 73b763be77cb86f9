"""Keep a baseline in step with the seasons. All maps are ``(bands, rows, cols)``, in dB.

A median of past dates lags by months. That lag would use up the range that is allowed to weather,
and the first dry date of autumn would then flag a whole district.
"""

from dataclasses import replace

import numpy as np

from changedet.core.arrays import Float32
from changedet.detection.history.baseline import Baseline, Departure
from changedet.detection.history.weather import LEAST_FALL_DB, Climate

SEASON_DB_PER_DAY = 0.06
"""The steepest season: a yearly sine of 3.5 dB either way. What rises faster is rain."""

LONGEST_DAYS = 24
"""After a longer gap, one date cannot tell the season from its own weather."""

CATCH_UP = 0.4
"""The share of its lag that the level makes up on each date."""

WATER_WIND_DB = 0.5
"""Ground that the wind moves this much has no season to follow."""

FALL_PER_RAIN, MOST_FALL_DB = 3.5, 4.0
"""Land that rain lifts may dry by this many times its ``rain``, and by this much at most."""

DRIFT_DB = 0.35
"""How far a field's own season takes it from its district's, which a short past does not show."""


def season_step(climate: Climate, weather: Float32, days: float) -> tuple[Float32, Float32]:
    """By how much to move the level after a date, and the lag that the date showed."""
    most = np.float32(SEASON_DB_PER_DAY * min(days, LONGEST_DAYS))
    is_land, seen = climate.wind < WATER_WIND_DB, np.isfinite(weather)
    lag = np.where(is_land, np.minimum(weather, climate.last + most), weather)
    step = np.where(is_land & seen, np.clip(CATCH_UP * lag, -most, most), 0)
    return step, np.where(seen, lag, climate.last)


def with_room_to_dry(baseline: Baseline) -> Baseline:
    """A wet spell lifts the level itself. Over years, its end would pass for a lasting fall."""
    room = np.minimum(FALL_PER_RAIN * baseline.rain, MOST_FALL_DB) - LEAST_FALL_DB
    last = np.minimum(baseline.last_weather, 0) - np.maximum(room, 0)
    return replace(baseline, last_weather=last)


def with_drift(departure: Departure) -> Departure:
    """Flagged ground stays out of the baseline, so a flag on mere drift would confirm itself."""
    return replace(departure, spread=np.sqrt(departure.spread**2 + DRIFT_DB**2))
