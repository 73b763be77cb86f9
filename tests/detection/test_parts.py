"""The numerical parts of the decision, against SciPy and plain loops."""

import itertools

import numpy as np
import pytest
from scipy import ndimage, stats

from changedet.core.geometry import tiles
from changedet.detection.features import Imaging, extract_features, feature_halo
from changedet.detection.prior import WEAKEST, fit_strength, potts_labels
from changedet.detection.steps import _unchanged_share
from changedet.detection.unchanged import bulk, exceeded_by
from changedet.estimators.ratio import MAX_RATIO_DB, local_amplitude, window_ratio
from changedet.estimators.smoothing import dilate, local_mean, reach, smooth


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("sigma", [0.6, 2.0, 6.0])
@pytest.mark.parametrize("shape", [(1, 1), (3, 50), (41, 37)])
def test_local_mean_is_a_normalised_gaussian_filter(rng, sigma, shape):
    image = rng.random(shape, np.float32)
    valid = rng.random(shape) < 0.8
    total, weight = (
        ndimage.gaussian_filter(each, sigma, mode="constant", radius=reach(sigma))
        for each in (image * valid, 1.0 * valid)
    )
    ours = local_mean(np.where(valid, image, np.nan), sigma)
    np.testing.assert_allclose(ours[valid], total[valid] / weight[valid], rtol=1e-5)
    assert np.isnan(ours[~valid]).all()


def test_smoothed_noise_is_no_larger_at_the_edge(rng):
    smoothed = smooth(rng.standard_normal((30, 20_000), np.float32), 3.0)
    assert smoothed[0].std() == pytest.approx(smoothed[15].std(), rel=0.1)


def test_dilation_agrees_with_scipy(rng):
    mask, within = rng.random((50, 60)) < 0.01, rng.random((50, 60)) < 0.55
    expected = ndimage.binary_dilation(mask & within, np.ones((3, 3)), 7, mask=within)
    np.testing.assert_array_equal(dilate(mask, 7, within), expected)


def test_window_ratio_against_a_plain_loop(rng):
    images = rng.exponential(size=(3, 12, 14)).astype(np.float32)
    images[:, 4, 5] = np.nan
    ratio = window_ratio(images, (1, 1, 3), 5)
    for row, column in np.argwhere(np.isfinite(images[0])):
        window = images[:, max(row - 2, 0) : row + 3, max(column - 2, 0) : column + 3]
        first, second, third = np.nanmean(window, axis=(1, 2))
        expected = 10 * np.log10((second + 3 * third) / 4 / first)
        assert ratio[row, column] == pytest.approx(expected, abs=1e-4)
    assert np.isnan(ratio[4, 5])


def test_window_ratio_of_zeros_is_finite():
    ratios = [
        window_ratio(np.float32(pair).reshape(2, 1, 1), (1, 1), 3)
        for pair in ([0, 0], [0, 1], [1, 0])
    ]
    assert np.ravel(ratios).tolist() == [0, MAX_RATIO_DB, -MAX_RATIO_DB]


@pytest.mark.parametrize("looks", [1, 4.4])
def test_amplitude_does_not_depend_on_the_looks(rng, looks):
    power = 9 * rng.gamma(looks, 1 / looks, (1, 300, 300)).astype(np.float32)
    assert local_amplitude(power, [looks], "power").mean() == pytest.approx(3, rel=0.005)


@pytest.mark.parametrize("window", [3, 9])
def test_features_leave_no_seams(rng, window):
    stack = rng.exponential(size=(2, 3, 40, 45)).astype(np.float32)
    r = rng.random((2, 40, 45), np.float32)
    acquisition = Imaging("power", 1, (1, 2, 3), window)
    whole = extract_features(stack, r, acquisition)
    for box in tiles((40, 45), (13, 17)):
        outer = box.grown(feature_halo(acquisition), (40, 45))
        part = extract_features(stack[outer.index], r[outer.index], acquisition)
        np.testing.assert_array_equal(part.planes[box.within(outer).index], whole.planes[box.index])
        np.testing.assert_array_equal(part.ratio[box.within(outer).index], whole.ratio[box.index])


def test_students_tail_agrees_with_scipy():
    spreads = np.linspace(0, 8, 30)
    np.testing.assert_allclose(_unchanged_share(spreads), stats.t.sf(spreads, 20), rtol=1e-6)


def test_bulk_ignores_change_on_both_sides(rng):
    values = rng.normal(5, 2, 20_000) + rng.choice([-14, 0, 14], 20_000, p=[0.1, 0.7, 0.2])
    found = bulk(values.astype(np.float32))
    assert (found.centre, found.spread) == pytest.approx((5, 2), abs=0.08)


def test_quantiles_beyond_the_sample_follow_an_exponential_tail(rng):
    values = rng.exponential(size=100_000).astype(np.float32)
    assert exceeded_by(1e-7, values) == pytest.approx(-np.log(1e-7), rel=0.1)


def test_mean_field_agrees_with_exact_marginals(rng):
    beta, agreements = 0.5, []
    states = np.array(list(itertools.product([-1, 1], repeat=12))).reshape(-1, 3, 4)
    equal = sum((np.diff(states, axis=axis) == 0).sum(axis=(1, 2)) for axis in (1, 2))
    for _ in range(50):
        evidence = rng.normal(0, 0.8, (3, 4)).astype(np.float32)
        weights = np.exp((states * evidence).sum(axis=(1, 2)) + beta * equal)
        exact = np.tensordot(weights, states, 1) > 0
        agreements.append(
            [np.mean(each == exact) for each in (potts_labels(evidence, beta), evidence > 0)]
        )
    smoothed, alone = np.mean(agreements, axis=0)
    assert smoothed > 0.97 > alone


def test_overlapping_windows_do_not_pass_for_smooth_ground(rng):
    labels = ndimage.uniform_filter(rng.normal(size=(300, 300)), 5) > 0
    valid = np.ones(labels.shape, bool)
    assert fit_strength(labels, valid, spacing=1) > 2 * WEAKEST
    assert fit_strength(labels, valid, spacing=5) == WEAKEST
