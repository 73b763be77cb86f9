import dataclasses

import numpy as np
import pytest

from changedet.core.geometry import Box, tiles
from changedet.detection.history import district
from changedet.detection.history.baseline import (
    HALO,
    LEVEL_DATES,
    depart,
    empty_baseline,
    follow_season,
    learn,
    shift,
)
from changedet.detection.history.level import EMPTY, STEPS_PER_DB, median_level
from changedet.detection.history.merge import merged_change
from changedet.estimators.smoothing import local_mean, smooth

SHAPE = (120, 160)
WHOLE = Box.whole(SHAPE)
PATCH = Box(40, 60, 70, 90).index


def speckle(dates, seed=0, shape=SHAPE):
    """(dates, bands, rows, cols) power of five looks."""
    return np.random.default_rng(seed).gamma(5, 0.02, (dates, 2, *shape)).astype(np.float32)


def departure_of_last(dates, box=WHOLE):
    baseline = empty_baseline(2, box.shape)
    for power in dates[box.index]:
        departure = depart(baseline, power, box)
        baseline = learn(baseline, departure)
    return departure


def sigmas(departure):
    change, spread = merged_change(departure)
    return smooth(change, 2.0) / spread


def test_the_level_is_the_median_of_the_values_there_are():
    rng = np.random.default_rng(1)
    recent = rng.integers(-4000, 4000, (2, LEVEL_DATES, 7, 37)).astype(np.int16)
    recent[rng.random(recent.shape) < np.linspace(0, 1, 37)] = EMPTY
    level, count = median_level(recent)
    values = np.ma.masked_equal(recent, EMPTY) / STEPS_PER_DB
    np.testing.assert_array_equal(level, np.ma.median(values, axis=1).filled(np.nan))
    np.testing.assert_array_equal(count, values.count(axis=1))


def test_the_district_median_agrees_with_sorting():
    rng = np.random.default_rng(2)
    values, level = rng.normal(0, 4, (2, 1, 15, 19)).astype(np.float32)
    values[rng.random(values.shape) < 0.2] = np.nan
    found = district.district_median(values, level)
    assert (np.isnan(found) == np.isnan(values)).all()
    for row, column in np.argwhere(np.isfinite(values[0])):
        near = Box(row, column, row + 1, column + 1).grown(district.RADIUS, (15, 19)).index
        known = np.isfinite(values[near])
        gap = (level[near][known] - level[0, row, column]) / district.ALIKE_DB
        weights = np.maximum(1 / (1 + gap**2), district.LEAST_WEIGHT)
        wanted = np.quantile(values[near][known], 0.5, weights=weights, method="inverted_cdf")
        assert found[0, row, column] == pytest.approx(wanted, abs=0.01)


def test_a_tile_with_its_halo_gives_the_same_bits():
    shape = (70, 260)
    dates = speckle(4, shape=shape) * np.linspace(0.2, 5, 260, dtype=np.float32)
    dates[1, :, :, 100:] *= 2
    dates[2, 0, 20:50, 70:140] = np.nan
    whole = departure_of_last(dates, Box.whole(shape))
    for box in tiles(shape, (70, 83)):
        outer = box.grown(HALO, shape)
        part = departure_of_last(dates, outer)
        for name, values in dataclasses.asdict(part).items():
            wanted = getattr(whole, name)[box.index]
            np.testing.assert_array_equal(values[box.within(outer).index], wanted, name)


@pytest.mark.parametrize("past", [3, 8, 25])
def test_the_spread_is_that_of_unchanged_ground(past):
    departure = departure_of_last(speckle(past + 1))
    assert 0.75 < np.std(local_mean(departure.change[0], 2.0) / departure.spread[0]) < 1.15


def test_rain_is_weather_and_a_patch_in_it_is_change():
    dates = speckle(8)
    dates[-1] *= 10**0.25
    dates[-1][PATCH] *= 10**-0.4
    departure = departure_of_last(dates)
    assert np.mean(departure.weather) == pytest.approx(2.5, abs=0.2)
    assert np.mean(departure.change[PATCH]) == pytest.approx(-4, abs=0.3)


@pytest.mark.parametrize("past", [1, 8])
def test_a_wide_flood_is_no_weather_and_its_island_is_unchanged(past):
    dates = speckle(past + 1)
    island = dates[-1][PATCH].copy()
    dates[-1] *= 10**-0.8
    dates[-1][PATCH] = island
    found = sigmas(departure_of_last(dates))
    assert found[:30].max() < -8
    assert abs(found[46:64, 66:84]).max() < 4


@pytest.mark.parametrize("flooded", [[0], [1], [4, 5], [9]])
@pytest.mark.parametrize("where", [PATCH, WHOLE.index])
def test_an_earlier_flood_does_not_hide_a_weaker_one(flooded, where):
    dates = speckle(11)
    for date in flooded:
        dates[date][where] *= 10**-1.2
    assert abs(sigmas(departure_of_last(dates))).max() < 4.5
    dates[-1][PATCH] *= 10**-0.4
    assert sigmas(departure_of_last(dates))[46:64, 66:84].max() < -4.5


def test_skipped_and_missing_pixels_teach_nothing():
    dates, skip = speckle(3), np.zeros(SHAPE, bool)
    skip[PATCH] = True
    dates[2, :, :10] = np.nan
    before = empty_baseline(2, SHAPE)
    for power in dates[:2]:
        before = learn(before, depart(before, power, WHOLE))
    after = learn(before, depart(before, dates[2], WHOLE), skip)
    skip[:10] = True
    for name, values in dataclasses.asdict(after).items():
        np.testing.assert_array_equal(values[..., skip], getattr(before, name)[..., skip])
    assert (after.residuals[..., ~skip] == 2).all()


def test_a_shift_moves_the_level_and_fills_no_slot():
    baseline = empty_baseline(2, SHAPE)
    baseline = learn(baseline, depart(baseline, speckle(1)[0], WHOLE))
    level, count = median_level(shift(baseline, np.full((2, *SHAPE), -3, np.float32)).recent)
    np.testing.assert_array_equal(level, median_level(baseline.recent)[0] - 3)
    assert (count == 1).all()


def test_a_dark_season_that_comes_step_by_step_is_weather_through_a_wet_day():
    dates = speckle(14, shape=(32, 32))
    box, baseline = Box.whole((32, 32)), empty_baseline(2, (32, 32))
    for power in dates[:8]:
        baseline = learn(baseline, depart(baseline, power, box))
    sudden = depart(baseline, dates[8] * np.float32(10**-0.45), box)
    assert sudden.change.mean() == pytest.approx(-4.5, abs=0.3)
    for power, decibels in zip(dates[8:], (-1, -2, -3, 0, -3.5, -4.5), strict=True):
        departure = depart(baseline, power * np.float32(10 ** (decibels / 10)), box)
        baseline = follow_season(baseline, departure)
        assert abs(departure.change.mean()) < 0.3
