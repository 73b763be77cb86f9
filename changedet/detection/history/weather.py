"""Weather: the part of a date's residual that its whole district shares.

Rain, wind and the season move a district at once. So does a wide flood, but further than the
weather ever does there, which is how the two are told apart. All maps are ``(bands, rows, cols)``.
"""

from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.detection.history.district import cell_means, district_median, to_pixels

LEAST_FALL_DB, LEAST_RISE_DB, MOST_RISE_DB = 2.5, 3.0, 6.0
"""How far weather moves land. Rain lifts it more than drying lowers it."""

RISE_PER_RAIN = 3.0
"""Land that rain has lifted before may be lifted by this many times its ``rain`` more."""

RECOVERY_DB = 0.5
"""How fast a dark season ends, for each date. One day of rain does not end it."""

LAND_SWING_DB, LAND_FALL_DB = 0.7, 1.0
"""Steps that any land makes."""

WATER_APART = 8.0
"""Each dB of wind sets water this far apart from land as dark, which has other weather."""

REACH_PER_WIND = 7.0
"""A calm or a gale moves water this many times as far as the wind of an ordinary day."""

UNEVEN_WEATHER, UNEVEN_WIND, GUSTS = 0.15, 1.1, 0.25
"""By how much weather differs within a district: a share of the day's, and of the usual wind.

The second grows by ``GUSTS`` for each dB of the day's weather, since a calm comes in patches.
"""

SHARED_BY_BANDS = 1.5
"""Rain and floods move one polarisation up to this many times as far as the others."""

WIND_DATES = 16.0
"""Ground that shows no wind in this many dates is land."""

DOUBT_DATES = 6.0
"""After this many dates, the climate's word on what is water is half believed."""

LEAST_STEP_DB, MOST_STEP_DB = 0.3, 5.0
"""No date counts for less in the swing, or for more in any part of the climate."""


class Climate(NamedTuple):
    """What the weather has done at each place, in dB.

    Attributes:
        swing: The geometric mean of its steps from date to date. A few floods hardly move it.
        fall: The root mean square of its steps down. Rain does not move it.
        rain: The root mean square of its rises.
        last: The last date's. The level lags behind the seasons, and this tells by how much.
    """

    swing: Float32
    fall: Float32
    rain: Float32
    last: Float32

    @property
    def wind(self) -> Float32:
        """Its usual effect. Only water both swings on most dates and falls suddenly."""
        return np.clip(2 * (self.swing - np.float32(LAND_SWING_DB)), 0, self.fall)


FIRST_CLIMATE = {"swing": 0.9, "fall": 0.4, "rain": 0.7, "last_weather": 0.0}
FIRST_DATES = 2
"""What is expected of ground with no past, and the number of dates that this weighs as."""


def district_residuals(
    residual: Float32, level: Float32, climate: Climate, box: Box, water_apart: bool
) -> tuple[Float32, Float32]:
    """The district's median residual, and the weather: the same if it is in the weather's range."""
    cells, ground = cell_means(residual, box), cell_means(level, box)
    there = Climate(*(cell_means(plane, box) for plane in climate))
    if water_apart:
        ground -= WATER_APART * there.wind
    fall = LEAST_FALL_DB + REACH_PER_WIND * there.wind
    rise = np.minimum(LEAST_RISE_DB + RISE_PER_RAIN * there.rain, MOST_RISE_DB)
    # Cells out of range vote for no weather. Dropped, they would leave the vote to a flood's rim.
    within = np.minimum(there.last, 0) - fall, np.maximum(rise, fall)
    weather = district_median(cells, ground, within)
    return to_pixels(district_median(cells, ground), box), to_pixels(weather, box)


def unevenness(climate: Climate, weather: Float32, past: Float32) -> Float32:
    """The variance that the weather leaves behind when its median is removed."""
    wind = climate.wind * past / (past + DOUBT_DATES)  # Land that dries once is no water.
    patches = (UNEVEN_WIND + GUSTS * abs(weather)) * wind
    return np.asarray((UNEVEN_WEATHER * weather) ** 2 + patches**2)


def possible_wind(district: Float32, past: Float32) -> Float32:
    """The dB by which a district moved in one polarisation alone, while the ``past`` is short.

    Wind moves the sea by 10 dB in VV, in patches, and leaves VH at the noise floor. The climate
    takes some dates to learn that.

    >>> wind_and_flood = np.float32([[[-9, -9]], [[0, -6]]])
    >>> possible_wind(wind_and_flood, past=0 * wind_and_flood).tolist()
    [[[8.0, 0.0]], [[0.0, 0.0]]]
    """
    if len(district) == 1:
        return np.zeros_like(district)
    others = (np.delete(district, band, 0) * np.sign(own) for band, own in enumerate(district))
    shared = np.maximum([np.fmax.reduce(each) for each in others], 0)
    alone = np.fmax(abs(district) - SHARED_BY_BANDS * shared - LAND_FALL_DB, 0)
    return np.asarray(alone * np.maximum(1 - past / WIND_DATES, 0))


def next_season(last: Float32, weather: Float32) -> Float32:
    """``Climate.last`` after a date with this weather."""
    recovered = np.maximum(last, -LEAST_FALL_DB) + np.float32(RECOVERY_DB)
    return np.where(last < 0, np.minimum(weather, recovered), weather)


def with_date(climate: Climate, district: Float32, weather: Float32, dates: Float32) -> Climate:
    """Take in the results of ``district_residuals`` for the last of this many ``dates``."""
    share = 1 / (dates + FIRST_DATES)

    def root_mean_square(old: Float32, term: Float32) -> Float32:
        return np.sqrt(old**2 + share * (np.clip(term, 0, MOST_STEP_DB) ** 2 - old**2))

    # A season is far from the level but near the last date, and the day after rain the reverse.
    step = np.minimum(abs(district), abs(district - climate.last))
    drop = np.minimum(climate.last, 0) - district
    bounded = np.minimum(step + np.float32(LEAST_STEP_DB), MOST_STEP_DB)
    return Climate(
        swing=climate.swing * np.exp(share * np.log(bounded / climate.swing)),
        fall=root_mean_square(climate.fall, np.sqrt(2, dtype=np.float32) * (drop - LAND_FALL_DB)),
        rain=root_mean_square(climate.rain, district),
        last=next_season(climate.last, weather),
    )
