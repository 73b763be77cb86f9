"""A step along a straight line gets a warning, and the ground's own edges do not."""

import re
from datetime import datetime

import numpy as np
import pytest

from changedet import detect
from tests.io.files import power
from tests.outputs import warnings_of
from tests.scenes.coast import write_series

SHAPE = (128, 160)
ROW, COLUMN = np.indices(SHAPE)
DAYS = [datetime(2024, 1, 1 + day) for day in range(9)]


def seams_in(dates, **options):
    return " ".join(text for text in warnings_of(detect(dates, **options)) if "seam" in text)


@pytest.mark.parametrize("degrees", [0, 20, 45, 90, 112, 160])
@pytest.mark.parametrize("width", [24, 1000])
def test_a_straight_step_is_named_as_a_seam_or_a_strip(degrees, width):
    dates = power(SHAPE)
    across = (ROW - 60) * np.sin(np.radians(degrees)) + (COLUMN - 70) * np.cos(np.radians(degrees))
    dates[1][(across > 0) & (across < width)] *= 2
    assert "seam of a mosaic or a strip of noise" in seams_in(dates)


@pytest.mark.parametrize("width", [80, 2000])
def test_a_large_scene_with_a_flood_has_its_seam_or_strip_named(width):
    dates = power((1100, 1000))
    rows, columns = np.indices(dates.shape[1:])
    across = columns - 0.2 * rows - 500
    dates[1][(across > 0) & (across < width)] *= 1.6
    dates[1][np.hypot(rows - 600, columns - 250) < 170] /= 6
    size = re.search(r"steps by ([\d.]+) dB", seams_in(dates, evidence="brightness"))
    assert float(size[1]) == pytest.approx(10 * np.log10(1.6), abs=0.2)


def test_an_event_names_the_date_of_its_seam(tmp_path):
    dates = power(SHAPE, dates=9)
    dates[3, :, 70:] *= 2
    files = write_series(tmp_path, dates[None], DAYS)
    assert seams_in(files, event="2024-01-03").startswith("On 2024-01-04, the change from its")


def test_an_area_counts_its_own_columns_and_not_a_seam_in_its_margin():
    dates = power((128, 300))
    dates[1, :, 200:] *= 2
    columns = np.broadcast_to(np.arange(300), (128, 300))
    assert not seams_in(dates, aoi=columns < 190)
    ends = re.findall(r"column (\d+)", seams_in(dates, aoi=columns >= 120))
    assert list(map(int, ends)) == pytest.approx([80, 80], abs=6)


@pytest.mark.parametrize(
    "changed",
    [
        (ROW > 30) & (COLUMN > 50),
        np.hypot(ROW, COLUMN - 80) < 90,
        60 + 10 * np.sin(COLUMN / 12) < ROW,
        abs(ROW - 60) < 2,
    ],
)
def test_corners_curves_and_roads_are_no_seams(changed):
    dates = power(SHAPE)
    dates[1][changed] /= 4
    assert not seams_in(dates)


def test_a_straight_shore_is_no_seam():
    dates = power(SHAPE)
    dates[:, :, 90:] *= [[[0.05]], [[0.2]]]
    assert not seams_in(dates)


def test_a_shore_that_wind_hides_in_one_polarisation_is_no_seam(tmp_path):
    vv, vh = power(SHAPE, seed=1), power(SHAPE, seed=2)
    vv[0, :, 90:] *= 0.1
    vh[:, :, 90:] *= 0.1
    assert "seam" in seams_in(vv)
    assert not seams_in(write_series(tmp_path, np.stack([vv, vh]), DAYS[:2]))


def test_a_steep_slope_of_the_change_is_no_seam():
    dates = power(SHAPE)
    dates[1] *= 10 ** (0.5 * np.tanh((COLUMN - 120) / 9))
    assert not seams_in(dates)


@pytest.mark.parametrize(("on_reference", "is_noise"), [(1, True), (1.6, False)])
def test_a_narrow_strip_is_noise_unless_both_dates_show_it(on_reference, is_noise):
    dates = power(SHAPE)
    dates[0, :, 70:82] *= on_reference
    dates[1, :, 70:82] *= 2.5 * on_reference
    assert ("strip of noise" in seams_in(dates)) == is_noise
