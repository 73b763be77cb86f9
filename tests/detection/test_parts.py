"""The numerical parts of the decision, against SciPy and plain loops."""

import functools
import itertools

import numpy as np
import pytest
from scipy import ndimage

from changedet.detection.accumulate import CONTRAST_WEIGHT, accumulate, run_of
from changedet.detection.baseline import Departure, to_decibels
from changedet.detection.cells import nearby_sum, summarise
from changedet.detection.common_mode import calibrated_offset, free_offset, histogram
from changedet.detection.decision.outlines import potts_labels
from changedet.detection.decision.score import exceeded_by
from changedet.detection.parameters import Parameters
from changedet.estimators.ratio import MAX_RATIO_DB, local_amplitude, window_ratio
from changedet.estimators.smoothing import dilate, local_mean, reach, smooth


@pytest.mark.parametrize("sigma", [0.6, 2.0, 6.0])
@pytest.mark.parametrize("shape", [(0, 5), (1, 1), (3, 50), (50, 1), (41, 37)])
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


@pytest.mark.parametrize("shape", [(1, 300), (2, 300), (50, 60), (40, 200)])
def test_dilation_agrees_with_scipy(rng, shape):
    mask, within = rng.random(shape) < 0.02, rng.random(shape) < 0.55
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


@pytest.mark.parametrize("shape", [(1, 1), (8, 16), (19, 30)])
def test_cells_against_a_plain_loop(rng, shape):
    image = rng.normal(size=shape).astype(np.float32)
    image[rng.random(shape) < 0.3] = image[8:16, :8] = np.nan
    found = np.array(summarise(image))
    for row, column in np.ndindex(found.shape[1:]):
        cell = image[8 * row : 8 * row + 8, 8 * column : 8 * column + 8]
        x = cell[~np.isnan(cell)]
        expected = [x.size / 64, x.mean(), np.mean(x**2), x.max(), x.min()] if x.size else [0] * 5
        np.testing.assert_allclose(found[:, row, column], expected, atol=1e-5)


@pytest.mark.parametrize("sigma", [8, 48, 128])
def test_wide_sums_are_near_a_gaussian_filter(rng, sigma):
    cells = ndimage.gaussian_filter(rng.random((90, 101)) < 0.3, 2, output=np.float32)
    expected = ndimage.gaussian_filter(cells, sigma / 8, mode="constant")
    assert abs(nearby_sum(cells, sigma) - expected).mean() < 0.05 * expected.mean()


@pytest.mark.parametrize(
    ("levels", "shares", "free", "calibrated"),
    [
        ((3, -5), (0.75, 0.25), 3, 0),
        ((0.4, -8), (0.2, 0.8), 0.4, 0),
        ((0.4, -8), (0.02, 0.98), -8, -8),
        ((0, 6), (0.55, 0.45), 0, 0),
    ],
)
def test_the_gain_prefers_ground_near_zero(rng, levels, shares, free, calibrated):
    values = rng.normal(rng.choice(levels, 20_000, p=shares), 0.5).astype(np.float32)
    counts = histogram(values, np.ones_like(values))
    assert free_offset(counts, 0, Parameters()).gain == pytest.approx(free, abs=0.1)
    gain = calibrated_offset(counts, counts, Parameters()).gain
    assert gain == pytest.approx(calibrated, abs=0.1)


@pytest.mark.parametrize("model", ["power", "counts"])
def test_decibels_agree_with_numpy_over_the_whole_range(model):
    power = np.float32([0, np.nan, *np.geomspace(1e-30, 1e30, 997)])
    # Each value lies alone in its plane, so the despeckling leaves it as it is.
    found = to_decibels(power[:, None, None], model).ravel()
    mean_power = power + 0.5 if model == "counts" else power / (np.pi / 4)
    expected = 10 * np.log10(np.clip(mean_power.astype(float), 1e-25, 1e25))
    np.testing.assert_allclose(found, expected, atol=1e-4)


def run_by_plain_loop(changes, spread, allowance):
    """The dates of one pixel's last run, from its ``(dates, channels)`` changes."""
    weights = np.array([1, CONTRAST_WEIGHT])
    run = []
    for number, change in enumerate(changes):
        if np.isnan(change[0]):
            continue
        goes_on = False
        if run:
            mean, extended = changes[run].mean(axis=0), changes[[*run, number]].mean(axis=0)
            size = np.sqrt(weights @ mean**2)
            holds = size > allowance and weights @ (extended * mean) > allowance * size
            is_sudden = weights @ change**2 > (len(run) + 1) * (weights @ extended**2) + spread**2
            goes_on = holds and not is_sudden
        run = [*run, number] if goes_on else [number]
    return run


def test_runs_against_a_plain_loop(rng):
    changes = rng.normal(rng.normal(0, 2, (1, 2, 7, 9)), 1.5, (12, 2, 7, 9)).astype(np.float32)
    changes += np.where(rng.random((12, 1, 7, 9)) < 0.2, np.nan, 0).astype(np.float32)
    spread, parameters = np.full((7, 9), 0.8, np.float32), Parameters()
    dates = [
        run_of(Departure(change, change, change), np.ones_like(spread), number)
        for number, change in enumerate(changes, 1)
    ]
    runs = functools.reduce(lambda run, date: accumulate(run, date, spread, parameters), dates)

    assert runs.dates.min() == 1 < 8 < runs.dates.max()
    for row, column in np.ndindex(spread.shape):
        own = changes[..., row, column]
        run = run_by_plain_loop(own, 0.8, parameters.least_db / 2)
        assert (runs.onset[row, column], runs.dates[row, column]) == (run[0] + 1, len(run))
        np.testing.assert_allclose(runs.change[:, row, column], own[run].mean(axis=0), atol=1e-5)
