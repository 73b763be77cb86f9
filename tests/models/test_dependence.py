import json

import numpy as np
import pytest
from scipy import ndimage

from changedet.models.dependence import spatial_dependence
from tests.models.samplers import sample_sinar

SHAPE = (256, 256)


def smooth_noise(rng, sigma):
    noise = ndimage.gaussian_filter(rng.normal(size=SHAPE), sigma, mode="wrap")
    return noise / noise.std()


def speckle(rng, looks, sigma=0.0):
    return np.mean([smooth_noise(rng, sigma) ** 2 for _ in range(2 * looks)], axis=0)


def ground(rng, kind):
    if kind == "fields":
        return np.kron(10 ** rng.uniform(-0.7, 0.7, (13, 13)), np.ones((20, 20)))[:256, :256]
    return np.exp(smooth_noise(rng, 6)) if kind == "texture" else 1


@pytest.mark.parametrize("model", ["power", "counts"])
@pytest.mark.parametrize("looks", [1, 4])
@pytest.mark.parametrize("kind", ["flat", "texture", "fields"])
def test_overdispersion_texture_and_edges_are_not_dependence(model, looks, kind):
    rng = np.random.default_rng(0)
    image = 5 * speckle(rng, looks) * ground(rng, kind)
    image = rng.poisson(image) if model == "counts" else image
    found = spatial_dependence([image.astype(np.float32)], model, 5)
    assert (found.independent, found.samples) == (True, 25)


@pytest.mark.parametrize("sigma", [0.75, 1.1])
@pytest.mark.parametrize("looks", [1, 4])
@pytest.mark.parametrize("kind", ["flat", "fields"])
def test_correlated_speckle_is_measured(sigma, looks, kind):
    rng = np.random.default_rng(1)
    clean = speckle(rng, looks, sigma)
    image = np.where(rng.random(SHAPE) < 0.05, np.nan, clean * ground(rng, kind))
    found = spatial_dependence([image[:100], image[100:]], "power", 5)
    assert found.independent is False
    assert found.up == pytest.approx(np.exp(-0.5 / sigma**2), abs=0.04)
    worth = clean.var() / ndimage.uniform_filter(clean, 5, mode="wrap").var()
    assert found.samples == pytest.approx(worth, rel=0.12)


@pytest.mark.parametrize("alphas", [(0.3, 0, 0), (0.1, 0.1, 0.1), (0, 0, 0.3)])
def test_thinned_counts_give_back_their_alphas(alphas):
    counts = sample_sinar((1, *SHAPE), np.array([*alphas, 2]), np.random.default_rng(2))[0]
    found = spatial_dependence([counts.astype(float)], "counts", 5)
    assert found.independent is False
    assert list(found.sinar.values()) == pytest.approx(alphas, abs=0.06)
    assert found.samples < 20
    assert json.loads(json.dumps(found.describe()))["independent"] is False


@pytest.mark.parametrize("model", ["power", "counts"])
@pytest.mark.parametrize(
    "patches",
    [[], [np.zeros((50, 50))], [np.full((50, 50), np.nan)], [np.eye(5)], [np.arange(900.0)[None]]],
)
def test_too_little_data_gives_no_verdict(patches, model):
    found = spatial_dependence(patches, model, 5)
    assert json.loads(json.dumps(found.describe(), allow_nan=False))["independent"] is None
