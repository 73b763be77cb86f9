import numpy as np
import pytest
from scipy.spatial.distance import pdist

from changedet.core.errors import InputError
from changedet.models.contrast import by_differences
from changedet.models.variogram.fit import LeastSquares, fit_variogram
from changedet.models.variogram.semivariances import sample_exponential_field


def test_the_sample_variogram_agrees_with_a_list_of_all_pairs():
    rng = np.random.default_rng(0)
    image = np.where(rng.random((9, 13)) < 0.3, np.nan, rng.normal(50, 3, (9, 13)))
    valid = np.isfinite(image)
    distances, halves = pdist(np.argwhere(valid)), pdist(image[valid][:, None]) ** 2 / 2
    found = fit_variogram(image, max_distance=10).details["variogram"]
    assert found["distance"] == pytest.approx(np.unique(distances[distances <= 10]))
    expected = [halves[np.isclose(distances, h)].mean() for h in found["distance"]]
    assert found["value"] == pytest.approx(expected)


def test_the_derivatives_agree_with_differences():
    squares = LeastSquares(np.array([1, 2, 3.0]), np.array([0.5, 0.9, 1.1]), pixels=100)
    slow = by_differences(lambda rate: squares.values(rate[None]).item(), 1e-4)(np.ones(1))
    for found, expected in zip(squares.contrast(np.ones(1)), slow, strict=True):
        assert found == pytest.approx(expected, rel=1e-5)


def test_simulated_fields_have_the_exponential_covariance():
    fields = sample_exponential_field(20_000, (6, 5), 0.7, np.random.default_rng(1))
    expected = np.exp(-0.7 * np.hypot(*np.indices((6, 5))))
    assert (fields * fields[:, :1, :1]).mean(axis=0) == pytest.approx(expected, abs=0.03)


@pytest.fixture(scope="module")
def squared_fields():
    """Their rate is 1, since squaring doubles it."""
    return sample_exponential_field(60, (320, 320), 0.5, np.random.default_rng(2)) ** 2


@pytest.mark.parametrize("sill", [None, 2.0])
def test_tiles_give_the_spread_of_a_large_field_that_is_not_gaussian(squared_fields, sill):
    fits = [fit_variogram(field, sill, max_distance=5) for field in squared_fields]
    rates = np.array([fit.estimates["rate"] for fit in fits])
    assert abs(rates.mean() - 1) < 3 * rates.std() / np.sqrt(rates.size)
    assert np.mean([fit.stderr["rate"] for fit in fits]) == pytest.approx(rates.std(), rel=0.25)
    posterior, curvature = fits[0].details["posterior"], fits[0].details["curvature"]
    assert posterior["curvature"] == pytest.approx(curvature, rel=0.1)
    width = np.ptp(posterior["rescaled_interval"])
    assert width == pytest.approx(2 * 1.96 * fits[0].stderr["rate"], rel=0.1)


def test_uncorrelated_pixels_rest_on_the_boundary():
    fit = fit_variogram(np.indices((20, 20)).sum(axis=0) % 2.0)
    assert (fit.estimates["rate"], fit.to_dict()["stderr"]["rate"]) == (4, None)
    assert "no correlation" in fit.notes[-1].text


def test_texture_is_reported_as_a_poor_fit():
    noise = np.random.default_rng(3).normal(size=(320, 320))
    fit = fit_variogram(noise + np.arange(320) / 80)
    assert "uniform ground" in fit.notes[-1].text


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.ones((9, 9)), "constant"),
        (np.eye(4), "needs 25"),
        (np.where(np.arange(1000) % 20, np.nan, np.arange(1000))[None], "no two valid"),
    ],
)
def test_data_that_the_model_cannot_take(image, message):
    with pytest.raises(InputError, match=message):
        fit_variogram(image)


def test_heavy_tails_in_a_small_image_are_reported():
    field = sample_exponential_field(1, (40, 40), 0.5, np.random.default_rng(4))[0]
    assert fit_variogram(field).notes == ()
    assert "heavy tails" in fit_variogram(field**2).notes[-1].text
