"""What the radar and its processor leave in an image: border noise, stripes, a noise floor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import changedet
from changedet.core.geometry import tiles
from tests.io.files import pixels, power, said, scene_of, units
from tests.outputs import notes_of

SHAPE = (128, 160)
ROW, COLUMN = np.indices(SHAPE)


def decibels(values):
    with np.errstate(divide="ignore"):
        return 10 * np.log10(values)


def assert_tiles_agree(stack):
    whole = pixels(stack)
    for box in tiles(SHAPE, (37, 11)):
        assert_array_equal(stack.read(box)[0], whole[box.index])


@pytest.mark.parametrize("margin", [COLUMN < 14, COLUMN > 150, ROW < 12, ROW > 110])
def test_border_noise_is_left_out_on_any_side(margin):
    dates = decibels(power(SHAPE))
    dates[1][margin] = np.random.default_rng(0).normal(-42, 4, margin.sum())
    stack = scene_of(dates)
    assert_array_equal(np.isnan(pixels(stack)[1]), margin)
    assert "border noise" in said(stack, "warning")
    assert_tiles_agree(stack)
    assert not np.isnan(pixels(scene_of(dates, nodata="none"))).any()


def test_calm_water_at_the_edge_is_not_border_noise():
    dates = power(SHAPE)
    dates[1][:, :30] /= 100
    assert_array_equal(pixels(scene_of(dates)), dates)


@pytest.mark.parametrize("convert", [np.array, np.sqrt, decibels])
def test_zeros_of_dark_water_are_data_and_those_of_the_margin_are_fill(convert):
    dates = power(SHAPE, mean=0.03)
    dates[1, 30:80, 40:100] /= 10
    dates = np.maximum(dates - 0.002, 0)
    dates[..., :10] = 0
    stack = scene_of(convert(dates), units="amplitude" if convert is np.sqrt else "auto")
    assert np.mean(dates[1, 30:80, 40:100] == 0) > 0.25
    assert_allclose(pixels(stack), np.where(COLUMN < 10, np.nan, dates), rtol=1e-5)
    assert_tiles_agree(stack)


@pytest.mark.parametrize(
    ("bright", "is_interference"),
    [
        (ROW % 30 < 2, True),
        (ROW % 6 < 2, True),
        ((ROW + 0.2 * COLUMN) % 40 < 6, True),
        (abs(ROW - 60) < 2, False),
        ((ROW % 64 < 40) & (COLUMN > 20), False),
    ],
)
def test_stripes_are_told_from_a_road_and_from_fields(bright, is_interference):
    dates = power(SHAPE, mean=0.02)
    dates[1][bright] *= 6
    assert ("stripes cross image 2" in said(scene_of(dates), "warning")) == is_interference


@pytest.mark.parametrize("degrees", [0, 20, 45, 90, 112, 160])
@pytest.mark.parametrize("width", [24, 1000])
def test_a_straight_step_is_named_as_a_seam_or_a_strip(degrees, width):
    dates = power(SHAPE)
    across = (ROW - 60) * np.sin(np.radians(degrees)) + (COLUMN - 70) * np.cos(np.radians(degrees))
    dates[1][(across > 0) & (across < width)] *= 2
    assert "seam of a mosaic or a strip of noise" in said(scene_of(dates), "warning")


def test_a_seam_is_found_in_a_scene_that_is_only_sampled():
    dates = power((1100, 1000))
    rows, columns = np.indices(dates.shape[1:])
    dates[0][columns > 400 + 0.2 * rows] *= 1.6
    assert "steps by 2.0 dB" in said(scene_of(dates), "warning")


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
    assert not said(scene_of(dates), "warning")


def test_a_straight_shore_is_no_seam():
    dates = power(SHAPE)
    dates[:, :, 90:] *= [[[0.05]], [[0.2]]]
    assert not said(scene_of(dates), "warning")


def test_a_shore_that_wind_hides_in_one_polarisation_is_no_seam():
    vv, vh = power(SHAPE, seed=1), power(SHAPE, seed=2)
    vv[0, :, 90:] *= 0.1
    vh[:, :, 90:] *= 0.1
    assert "seam" in said(scene_of(vv), "warning")
    dates = [np.array(bands) for bands in zip(vv, vh, strict=True)]
    assert not said(scene_of(dates, bands=(1, 2)), "warning")


def test_a_steep_slope_of_the_change_is_no_seam():
    dates = power(SHAPE)
    dates[1] *= 10 ** (0.5 * np.tanh((COLUMN - 120) / 9))
    assert not said(scene_of(dates), "warning")


@pytest.mark.parametrize(("on_reference", "is_noise"), [(1, True), (1.6, False)])
def test_a_narrow_strip_is_noise_unless_both_dates_show_it(on_reference, is_noise):
    dates = power(SHAPE)
    dates[0, :, 70:82] *= on_reference
    dates[1, :, 70:82] *= 2.5 * on_reference
    assert ("strip of noise" in said(scene_of(dates), "warning")) == is_noise


RESAMPLINGS = {
    "repeated": lambda dates: dates.repeat(4, axis=1).repeat(4, axis=2),
    "bilinear": lambda dates: ndimage.zoom(dates, (1, 3, 3), order=1),
    "cubic": lambda dates: ndimage.zoom(dates, (1, 3, 3), order=3),
    "boxcar": lambda dates: ndimage.uniform_filter(dates, (1, 5, 5)),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("resampling", RESAMPLINGS)
def test_resampled_power_is_neither_amplitude_nor_shifted(resampling, seed):
    stack = scene_of(RESAMPLINGS[resampling](power((80, 90), seed=seed)))
    assert (units(stack), said(stack, "warning")) == (["power"] * 2, "")


def test_the_blurred_edge_of_a_change_in_filtered_images_is_not_decorrelated():
    texture = np.exp(4 * ndimage.gaussian_filter(np.random.default_rng(1).normal(size=SHAPE), 3))
    dates = power(SHAPE) * texture
    dates[1][np.hypot(ROW - 60, COLUMN - 70) < 25] /= 4
    found = changedet.detect(ndimage.uniform_filter(dates, (1, 9, 9)), units="power")
    assert set(np.unique(found.kind)) == {0, 2}
    assert "speckle-filtered" in notes_of(found)
