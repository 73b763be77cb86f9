import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from changedet.core.rounding import CORRELATION_STEP
from changedet.estimators.correlation.estimate import ESTIMATORS, estimate, estimate_all_pairs
from changedet.estimators.method import Method
from tests.estimators.reference import Window, estimate_at, samples_at
from tests.estimators.scenes import model_of, speckle

PUBLISHED = json.loads(Path(__file__).with_name("windows.json").read_text())


def assert_matches_reference(images, method, pixels):
    found = estimate(images, method)
    expected = [estimate_at(images, row, column, method) for row, column in pixels]
    np.testing.assert_allclose([found[pixel] for pixel in pixels], expected, atol=1e-3)


@pytest.mark.parametrize("estimator", ["ple", "ml"])
def test_windows_with_known_maximisers(estimator):
    for case in PUBLISHED:
        side = math.isqrt(len(case["I"]))
        images = np.array([case[date] for date in "IJK"], np.float32).reshape(3, side, side)
        r = estimate(images, Method(estimator, side, case["looks"], case["units"]))
        expected = case[estimator]["r"] if case[estimator] else np.nan
        np.testing.assert_allclose(r[side // 2, side // 2], expected, atol=1e-3, err_msg=str(case))


@pytest.mark.parametrize("flux", [None, 0.7, 5, 80])
@pytest.mark.parametrize(("looks", "r"), [(0.5, 0.3), (1, 0.66), (4.4, 0.1), (50, 0.95)])
def test_corners_edges_and_holes_match_the_reference(flux, looks, r):
    images = speckle((6, 7), looks, r, flux)
    images[:, 2, 2] = np.nan
    pixels = [(0, 0), (5, 3), (2, 2), (3, 3)]
    assert_matches_reference(images, Method("ple", 5, looks, model_of(flux)), pixels)


@pytest.mark.parametrize("flux", [None, 5])
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(("dates", "window"), [(2, 3), (5, 7), (3, 31)])
def test_any_number_of_dates_and_any_window(flux, estimator, dates, window):
    images = speckle((20, 20), 2, 0.5, flux, dates)
    assert_matches_reference(images, Method(estimator, window, 2, model_of(flux)), [(9, 9)])


@pytest.mark.parametrize("flux", [None, 5])
def test_the_higher_of_two_peaks_wins(flux):
    # Data smoother than the stated looks, and negatively correlated, peak at 0 and further up.
    images = speckle((12, 12), 4, 0.1, flux)
    centred = [samples_at(images, *pixel, 3) for pixel in np.ndindex(12, 12)]
    covariance = [np.cov(window / window.mean(1, keepdims=True))[0, 1:].sum() for window in centred]
    pixels = [divmod(int(i), 12) for i in np.flatnonzero(np.less(covariance, -0.02))[:14]]
    method = Method("ple", 3, 1, model_of(flux))
    winners = np.array([estimate(images, method)[pixel] for pixel in pixels])
    assert (winners == 0).any()
    assert (winners > 0.3).any()
    assert_matches_reference(images, method, pixels)


@pytest.mark.parametrize(
    "counts",
    [
        ["110100121", "520121211", "000111001"],
        ["112110110", "011313212", "000120110"],
        ["010110111", "001010021", "110113010"],
        ["011411111", "110011210", "001102110"],
    ],
)
def test_small_counts_that_peak_at_0_and_higher_at_1(counts):
    images = np.array([list(date) for date in counts]).astype(np.float32).reshape(3, 3, 3)
    method = Method("ple", 3, 1, "counts")
    assert estimate(images, method)[1, 1] > 0.99
    assert_matches_reference(images, method, [(1, 1)])


@pytest.mark.parametrize("dates", [[0], [1], [0, 1, 2]])
def test_a_pixel_60_db_up_affects_only_its_own_windows(dates):
    images = speckle((9, 40))
    bright = images.copy()
    bright[dates, 4, 4] *= 1e6
    method = Method()
    assert_matches_reference(bright, method, [(4, 4), (2, 6)])
    for name in ESTIMATORS:
        plain, found = (estimate(i, Method(name)) for i in (images, bright))
        np.testing.assert_array_equal(found[:, 7:], plain[:, 7:])


def test_counts_up_to_65535():
    images = np.minimum(speckle((3, 3), 3, 0.7, 30_000), 65_535)
    assert images.max() > 50_000
    method = Method("ple", 3, 3, "counts")
    window = Window(samples_at(images, 0, 0, 3), 3, "counts")
    assert estimate(images, method)[0, 0] == pytest.approx(window.maximiser([0.5])[0], abs=1e-3)


@pytest.mark.parametrize("flux", [None, 20])
@pytest.mark.parametrize("looks", [0.5, 1, 50])
def test_identical_and_constant_images(flux, looks):
    method = Method("ple", 3, looks, model_of(flux))
    identical = np.repeat(speckle((5, 5), looks, flux=flux)[:1], 3, axis=0)
    np.testing.assert_allclose(estimate(identical, method)[1:-1, 1:-1], 0.999, atol=1e-3)
    constant = np.full((3, 5, 5), 7, np.float32)
    assert_matches_reference(constant, method, [(2, 2)])
    assert np.isnan(estimate(constant, Method("moments", 3, looks, model_of(flux)))).all()


@pytest.mark.parametrize("flux", [None, 5])
def test_zero_dates(flux):
    images, model = speckle((6, 6), flux=flux), model_of(flux)
    ple, ml = Method("ple", 5, 1, model), Method("ml", 5, 1, model)
    for zeroed in ([0], [1, 2]):
        assert np.isnan(estimate(images * ~np.isin(range(3), zeroed)[:, None, None], ple)).all()
    images[1] = 0
    assert np.isnan(estimate(images, ml)).all()
    np.testing.assert_allclose(estimate(images, ple), estimate(images[[0, 2]], ml), atol=1e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_nan_where_the_centre_is_invalid_or_too_few_pixels_are_left(estimator):
    images = speckle((30, 30))
    valid = np.random.default_rng(1).random((30, 30)) < 0.45
    images[:, ~valid] = np.nan
    sizes = np.reshape([samples_at(images, *p, 3).shape[1] for p in np.ndindex(30, 30)], (30, 30))
    undefined = np.isnan(estimate(images, Method(estimator, 3)))
    np.testing.assert_array_equal(undefined, ~valid | (sizes < 4))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(-25, 25), min_size=3, max_size=3), st.sampled_from(ESTIMATORS))
def test_power_does_not_depend_on_the_gain_of_a_date(exponents, estimator):
    images, method = speckle((12, 12), 2), Method(estimator, 5, 2)
    scaled = images * (10 ** np.array(exponents, np.float32))[:, None, None]
    error = abs(estimate(scaled, method) - estimate(images, method))
    # A value that lies midway between two steps of the map may round either way.
    assert error.max() <= CORRELATION_STEP
    assert np.mean(error > 1e-4) < 0.03


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 20), st.integers(0, 50), st.sampled_from([None, 3, 30]))
def test_a_pixel_is_the_same_in_any_crop(top, left, flux):
    images, method = speckle((30, 90), 3, 0.3, flux), Method("ple", 3, 1, model_of(flux))
    crop = estimate(images[:, top:, left:], method)[1:, 1:]
    np.testing.assert_array_equal(crop, estimate(images, method)[top + 1 :, left + 1 :])


def test_chosen_pixels_are_those_of_the_whole_map():
    images, method = speckle((20, 50), flux=4), Method(model="counts")
    images[:, 5:9] = np.nan
    chosen = np.random.default_rng(0).random((20, 50)) < 0.3
    expected = np.where(chosen, estimate(images, method), np.nan)
    np.testing.assert_array_equal(estimate(images, method, chosen), expected)


@pytest.mark.parametrize("flux", [None, 5])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_gap_in_one_date_costs_only_its_own_pair(flux, estimator):
    images = speckle((8, 20), 2, 0.6, flux, dates=4)
    method = Method(estimator, 5, 2, model_of(flux))
    images[2, :, 7:] = images[1, ::2, :5] = images[0, 3, 3] = images[1:, 5, 5] = np.nan
    assert_matches_reference(images, method, [(0, 0), (2, 2), (3, 3), (5, 5), (4, 7), (0, 8)])
    without = estimate(images[[0, 1, 3]], method)
    np.testing.assert_allclose(estimate(images, method)[:, 9:], without[:, 9:], atol=3e-4)


@pytest.mark.parametrize("flux", [None, 5])
def test_a_thousand_dates(flux):
    images, method = speckle((5, 5), 1, 0.6, flux), Method("ple", 5, 1, model_of(flux))
    repeated = images[[0, *[1, 2] * 499]]
    np.testing.assert_allclose(estimate(repeated, method), estimate(images, method), atol=5e-4)


@pytest.mark.parametrize(("flux", "dates"), [(None, 3), (6, 3), (None, 4)])
def test_all_pairs_match_the_reference(flux, dates):
    images = speckle((5, 6), 2, 0.7, flux, dates, seed=3)
    images[-1, 3:] = np.nan
    found = estimate_all_pairs(images, Method("ple", 5, 2, model_of(flux)))
    for pixel in [(0, 0), (2, 3)]:
        window = Window(samples_at(images, *pixel, 5), 2, model_of(flux), all_pairs=True)
        np.testing.assert_allclose(found[:, *pixel], window.maximiser([0.1, 0.9]), atol=1e-3)


def test_r_after_tells_new_stable_ground_from_water():
    stable = speckle((40, 40), r=0.85)
    renewed = np.stack([speckle((40, 40), seed=1)[0], stable[0], stable[1]])
    water = speckle((40, 40), r=0)
    medians = [np.median(estimate_all_pairs(i, Method(window=7)), (1, 2)) for i in (renewed, water)]
    np.testing.assert_allclose(medians, [[0, 0.85], [0, 0]], atol=0.06)
