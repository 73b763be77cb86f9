import numpy as np
import pytest

from changedet import simulate
from changedet.estimators.correlation.estimate import estimate
from changedet.estimators.intervals import IntervalRequest, intervals
from changedet.estimators.method import Method
from tests.estimators.reference import Window, samples_at
from tests.estimators.scenes import model_of, speckle


def read(images, method, **question):
    return intervals(images, estimate(images, method), method, IntervalRequest(**question))


@pytest.mark.parametrize(
    ("flux", "looks", "r", "side"),
    [(None, 1, 0.5, 5), (5, 1, 0.7, 5), (None, 20, 0.95, 7), (None, 2, 0.1, 15)],
)
def test_one_pair_matches_a_slow_quadrature(flux, looks, r, side):
    images = speckle((side, side), looks, r, flux, dates=2)
    centre = side // 2
    window = Window(samples_at(images, centre, centre, side), looks, model_of(flux))
    p, q = window.samples.mean(axis=1) / looks
    edges = np.tanh(np.linspace(0, np.arctanh(0.999**0.5), 161)) ** 2
    grid = (edges[1:] + edges[:-1]) / 2
    loglik = np.array([window.profile(value) for value in grid])
    noise = (1 + p + q) / (p * q) if flux else 0
    mass = np.exp(loglik - loglik.max()) * np.diff(edges) / (1 - grid + noise)
    mass /= mass.sum()
    cdf, mean = np.r_[0, mass.cumsum()], mass @ grid
    expected = [*np.interp([0.1, 0.9], cdf, edges), mean, np.sqrt(mass @ (grid - mean) ** 2)]
    found = read(images, Method("ple", side, looks, model_of(flux)), level=0.8, threshold=r)
    np.testing.assert_allclose(found[:4, centre, centre], expected, atol=3e-3)
    assert found[4, centre, centre] == pytest.approx(np.interp(r, edges, cdf), abs=0.015)


def test_a_date_that_is_missing_there_changes_no_interval():
    images = speckle((12, 12), dates=4)
    images[2] = np.nan
    np.testing.assert_allclose(read(images, Method()), read(images[[0, 1, 3]], Method()), atol=1e-3)


def test_a_repeated_date_adds_no_certainty():
    pair = speckle((20, 20), dates=2)
    np.testing.assert_allclose(read(pair[[0, 1, 1]], Method()), read(pair, Method()), atol=3e-3)


@pytest.mark.parametrize("units", ["power", "counts"])
@pytest.mark.parametrize("window", [5, 7])
@pytest.mark.parametrize(("r", "later"), [(0.2, 0.04), (0.2, 0.95), (0.55, 0.31), (0.9, 0.95)])
def test_90_percent_intervals_cover_86_to_94(units, window, r, later):
    scene = {"correlation": r, "later_correlation": later, "units": units, "flux": 5}
    images, _ = simulate(size=240, change="none", texture=0, **scene)
    lower, upper = read(images, Method("ple", window, 1, units))[:2, 3:-3, 3:-3]
    assert 0.86 <= np.mean((lower <= r) & (r <= upper)) <= 0.94


def test_counts_of_under_one_look_have_no_false_peak_near_1():
    images, method = speckle((64, 80), 0.5, 0.2, 5), Method("ple", 5, 0.5, "counts")
    assert (read(images, method)[0] < estimate(images, method) + 0.2).all()


def test_undefined_estimates_have_no_interval():
    images = speckle((12, 12), flux=0.05)
    images[:, 5, 5] = np.nan
    method = Method("ml", 3, 1, "counts")
    undefined = np.isnan(estimate(images, method))
    assert 0 < undefined.mean() < 1
    for band in read(images, method, threshold=0.5):
        np.testing.assert_array_equal(np.isnan(band), undefined)
