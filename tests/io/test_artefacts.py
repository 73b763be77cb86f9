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
