import numpy as np
import pytest
from scipy import ndimage

from changedet.models.looks import looks_of, speckle_contrast

SHAPE = (3, 400, 400)


def estimate(dates, model="power"):
    return looks_of([speckle_contrast(date[None].astype(np.float32), model) for date in dates])


def speckle(looks, seed=0):
    return np.random.default_rng(seed).gamma(looks, 1 / looks, SHAPE)


def fields():
    """Plots some 30 pixels wide and up to 15 dB apart, on rolling texture."""
    random = np.random.default_rng(1)
    rows, columns = np.indices(SHAPE[1:])
    plots = random.choice([0.3, 1, 4, 10], (20, 20))[rows // 29, columns // 37]
    return plots * np.exp(5 * ndimage.gaussian_filter(random.normal(size=SHAPE[1:]), 10))


@pytest.mark.parametrize("looks", [0.5, 1, 2.7, 10, 50])
def test_power(looks):
    assert estimate(speckle(looks)) == pytest.approx(looks, rel=0.015)


@pytest.mark.parametrize("looks", [0.5, 1, 4, 50])
def test_edges_texture_targets_and_fill_hardly_matter(looks):
    dates = speckle(looks) * fields()
    dates[:, ::41, ::37] *= 1e6
    dates[:, :70], dates[:, :, :55] = np.nan, 0
    assert estimate(dates) == pytest.approx(looks, rel=0.04)


@pytest.mark.parametrize(
    ("looks", "mean"), [(0.5, 0.5), (1, 0.5), (1, 5), (4, 2), (10, 5), (4, 1000), (50, 100)]
)
def test_counts(looks, mean):
    counts = np.random.default_rng(2).poisson(mean * speckle(looks))
    counts[:, :50] = 0
    assert estimate(counts, "counts") == pytest.approx(looks, rel=0.04)


@pytest.mark.parametrize("looks", [1, 4])
@pytest.mark.parametrize("blur", [0.6, 1.2])
def test_correlated_neighbours_do_not_pass_for_more_looks(looks, blur):
    normal = np.random.default_rng(3).normal(size=(2 * looks, *SHAPE))
    dates = np.square(ndimage.gaussian_filter(normal, (0, 0, blur, blur))).sum(axis=0)
    assert estimate(dates) == pytest.approx(looks, rel=0.03)


def test_the_scale_of_a_date_is_irrelevant():
    dates = speckle(3) * fields()
    assert estimate(dates * np.reshape([1e-12, 7, 1e20], (3, 1, 1))) == estimate(dates)


@pytest.mark.parametrize("model", ["power", "counts"])
@pytest.mark.parametrize("value", [0, 3, np.nan])
def test_no_speckle_gives_no_estimate(value, model):
    assert estimate(np.full((1, 30, 30), value), model) is None
