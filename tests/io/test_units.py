import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import changedet
from changedet.core.errors import InputError
from tests.io.files import counts, pixels, power, said, save_dates, scene_of, units
from tests.io.forms import decibels


@pytest.mark.parametrize("mean", [0.003, 0.2, 5, 60, 3e4, 1e9])
@pytest.mark.parametrize("looks", [1, 4, 12])
def test_untagged_floats_are_told_apart(looks, mean):
    dates = power((160, 160), looks, mean)
    for expected, stored in [("power", dates), ("amplitude", dates**0.5), ("db", decibels(dates))]:
        scene = scene_of(stored)
        assert units(scene) == [expected] * 2
        assert "--units" in said(scene)


@pytest.mark.parametrize("seed", range(20))
def test_small_power_images_are_never_taken_for_anything_else(seed):
    random = np.random.default_rng(seed)
    shape, looks = random.integers(5, 60, 2), np.exp(random.uniform(-0.7, 3.9))
    dates = power(tuple(shape), looks, 10 ** random.uniform(-3, 3), seed)
    assert units(scene_of(dates)) == ["power"] * 2


@pytest.mark.parametrize("dtype", ["uint16", "int32", "float32"])
@pytest.mark.parametrize(
    ("mean", "looks"), [(0.05, 1), (0.5, 1), (5, 1), (5, 30), (20, 4), (20, 8), (100, 2), (3000, 1)]
)
def test_counts_are_recognised_and_keep_their_zeros(mean, looks, dtype):
    stored = counts(mean, looks).astype(dtype)
    scene = scene_of(stored)
    assert scene.model == "counts"
    assert_array_equal(pixels(scene), stored)


@pytest.mark.parametrize("mean", [3, 30, 70])
def test_counts_in_eight_bits_are_counts(mean):
    assert scene_of(np.minimum(counts(mean), 255).astype(np.uint8)).model == "counts"


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
@pytest.mark.parametrize(("level", "looks"), [(40, 4.4), (300, 1), (20_000, 4.4)])
def test_whole_amplitudes_are_squared_without_overflow_and_lose_their_border(level, looks, dtype):
    stored = np.ceil(np.sqrt(power(looks=looks, mean=level**2))).astype(dtype)
    stored[:, :, :83] = 0
    expected = np.where(stored > 0, stored.astype(float) ** 2, np.nan)
    assert_allclose(pixels(scene_of(stored)), expected, rtol=1e-6)


@pytest.mark.parametrize("dtype", ["uint8", "float64"])
def test_a_picture_that_is_mostly_black_water_is_amplitude_with_its_zeros(dtype):
    grey = np.minimum(np.sqrt(power(looks=2, mean=130**2)), 255).astype(np.uint8)
    grey[:, :70] = counts(0.3)[:, :70]
    assert_array_equal(pixels(scene_of(grey.astype(dtype))), grey.astype(float) ** 2)


@pytest.mark.parametrize("water", [0.003, 0.01, 0.05])
def test_amplitudes_that_are_mostly_water_are_not_counts(water):
    dates = power()
    dates[:, :85] *= water
    assert units(scene_of(np.round(600 * np.sqrt(dates)).astype(np.uint16))) == ["amplitude"] * 2


def test_a_sea_that_is_mostly_below_the_noise_is_still_power():
    dates = power()
    dates[:, :85] *= 0.002
    dates -= 3e-4
    assert_array_equal(pixels(scene_of(dates)), np.maximum(dates, 0))


def test_a_date_of_zero_counts_follows_the_others():
    stored = counts().astype(np.float32)
    stored[1] = 0
    assert_array_equal(pixels(scene_of(stored)), stored)


@pytest.mark.parametrize(("mean", "noise"), [(0.1, 0.02), (5, 1), (3e4, 3e3), (1e-3, 8e-4)])
def test_negatives_from_noise_removal_are_clamped_and_counted(mean, noise):
    dates = power(looks=1, mean=mean) - np.float32(noise)
    scene = scene_of(dates)
    assert_array_equal(pixels(scene), np.maximum(dates, 0))
    assert scene.describe()["images"][1]["clamped_negatives"] == (dates[1] < 0).sum()
    assert "negative" in said(scene)


@pytest.mark.parametrize(
    "label",
    [
        {"tags": {"UNITS": "Amplitude"}},
        {"tags": {"radiometric_scale": "magnitude"}},
        {"attributes": {"units": ["amplitude"]}},
        {"attributes": {"descriptions": ["Amplitude_VV"]}},
    ],
)
def test_tags_come_before_values_and_the_option_before_tags(tmp_path, label):
    paths = save_dates(tmp_path, power(), **label)
    assert units(scene := scene_of(paths)) == ["amplitude"] * 2
    assert "--units" not in said(scene)
    assert units(scene_of(paths, units="power")) == ["power"] * 2


def test_a_tag_about_something_else_is_not_taken_for_the_units(tmp_path):
    assert units(scene_of(save_dates(tmp_path, power(), tags={"noise_units": "dB"})))[0] == "power"


def test_a_tag_that_the_values_contradict_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"negative, so it cannot be power \(tag units"):
        scene_of(save_dates(tmp_path, decibels(power()), tags={"units": "intensity"}))
    with pytest.raises(InputError, match=r"not like decibels.*\n?.*--units"):
        scene_of(save_dates(tmp_path, power(), tags={"units": "dB"}))


@pytest.mark.parametrize("option", ["auto", "db"])
@pytest.mark.parametrize(("mean", "looks"), [(0.1, 4), (0.005, 1), (1.2, 4), (0.1, 50)])
@pytest.mark.parametrize("factor", [10, 100])
def test_decibels_packed_into_integers_are_unpacked_and_announced(factor, mean, looks, option):
    dates = power((64, 80), looks, mean)
    scene = scene_of(np.round(factor * decibels(dates)).astype(np.int16), units=option)
    assert_allclose(pixels(scene), dates, rtol=0.12 / factor)
    assert f"dB times {factor}," in said(scene, "guess")


@pytest.mark.parametrize(("value", "fault"), [(0.5, "fraction 0.5"), (-2, "negative value -2")])
def test_counts_refuse_fractions_and_negatives_even_outside_the_sample(value, fault):
    stored = counts(shape=(700, 1100)).astype(np.float32)
    stored[1, 0, 0] = value
    with pytest.raises(InputError, match=f"image 2 holds the {fault}"):
        pixels(scene_of(stored, units="counts"))


def test_the_power_of_complex_integers_is_power():
    dates = power(looks=1, mean=2000)
    assert units(scene_of([dates[0], np.round(dates[1])])) == ["power"] * 2
    assert units(scene_of(np.round(20 * dates))) == ["power"] * 2


def test_counts_are_not_mixed_with_power():
    with pytest.raises(InputError, match=r"image 1 holds counts.*image 2 holds power"):
        scene_of([counts()[0], power(mean=5)[0]])


def test_dates_at_very_different_levels_get_a_warning():
    dates = power()
    assert "30 dB brighter" in said(scene_of([dates[0], 1000 * dates[1]]), "warning")


def test_a_nodata_tag_of_zero_on_counts_gets_a_warning(tmp_path):
    scene = scene_of(save_dates(tmp_path, counts().astype(np.uint16), nodata=0))
    assert "--nodata none" in said(scene, "warning")


@pytest.mark.parametrize("options", [{"units": "watts"}, {"looks": 0}, {"nodata": "zero"}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        scene_of(power(), **options)


@pytest.mark.parametrize("looks", [4, 8])
def test_power_with_its_noise_removed_is_not_amplitude(looks):
    dates = np.random.default_rng(0).gamma(looks, 0.1 / looks, (2, 200, 200))
    found = changedet.inspect(dates - np.quantile(dates, 0.005))
    assert [image["units"] for image in found["images"]] == ["power", "power"]


def test_more_looks_and_a_gain_do_not_make_a_date_amplitude():
    random = np.random.default_rng(0)
    dates = [random.gamma(1, 0.1, (200, 200)), random.gamma(4, 0.075, (200, 200))]
    assert [image["units"] for image in changedet.inspect(dates)["images"]] == ["power", "power"]


def test_nodata_none_keeps_saturated_counts_and_nodata_repeats():
    counts = np.random.default_rng(0).poisson(5, (2, 50, 50)).astype(np.uint16)
    counts[:, :6, :6] = 65_535
    assert np.isfinite(changedet.correlate(counts, units="counts", nodata="none")).all()
    r = changedet.correlate(counts, units="counts", nodata=[3, 7, "none"])
    assert np.isnan(r[np.isin(counts, [3, 7]).any(axis=0)]).all()
