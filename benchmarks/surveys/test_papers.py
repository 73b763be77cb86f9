"""The published simulations, each over some hundred seeded runs."""

import numpy as np
import pytest

from tests.models.papers import fields, series, sinar
from tests.models.samplers import sample_markov


def test_table_1_at_100_series(rng):
    ours = series.spread(1, 100, 300, rng)
    assert ours.failures == 0
    assert ours.pairwise[:2] == pytest.approx([0.144, 0.0315], rel=0.15)
    assert ours.moments[:2] == pytest.approx([0.145, 0.108], rel=0.15)
    assert ours.sandwich[:2] == pytest.approx(ours.pairwise[:2], rel=0.15)


def test_variogram_intervals_cover(rng):
    fits = fields.variogram_fits(150, rng)
    assert 0.91 < fields.coverage([f.details["intervals"]["rate"] for f in fits], 1) < 0.99


def test_the_markov_field_s_limit_covariance(rng):
    draws = sample_markov((2000, 20, 20), fields.MARKOV, rng, sweeps=30)
    for covariance in fields.markov_covariances(draws):
        assert covariance == pytest.approx(fields.MARKOV_PUBLISHED, rel=0.15)


@pytest.mark.parametrize("name", sinar.SETS)
def test_sinar_means(name, rng):
    found = sinar.estimates(name, 30, 100, rng)
    # The published means are of 300 runs, and have their own error.
    error = found.std(axis=1) * np.sqrt(1 / 100 + 1 / 300)
    assert (abs(found.mean(axis=1) - sinar.PUBLISHED[name, 30]) < 3.5 * error).all()
    likelihood, moments = abs(found.mean(axis=1) - sinar.SETS[name])
    if name != "iii":
        assert (likelihood[2:] < moments[2:]).all()
