"""Quick, seeded parts of the published simulations. The benchmark runs them in full."""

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


def test_table_2_at_100_series(rng):
    ours = series.spread(2, 100, 200, rng)
    assert ours.failures == 0
    assert ours.pairwise[1] == pytest.approx(0.0301, rel=0.15)
    assert ours.moments[[0, 2]] == pytest.approx([0.448, 0.457], rel=0.15)
    assert ours.sandwich == pytest.approx(ours.pairwise, rel=0.15)
    # The published 0.233 and 0.281 are below what any unbiased estimator can reach.
    least = np.sqrt(np.diag(np.linalg.inv(100 * series.information(4000, rng))))
    assert (least[[0, 2]] > 1.2 * np.array([0.233, 0.281])).all()
    assert ours.pairwise == pytest.approx(least, rel=0.2)


def test_the_variance_is_least_near_a_largest_lag_of_5(rng):
    variances = series.variance_by_lag(10_000, rng)
    assert variances.argmin() + 1 in (4, 5)
    assert variances[0] > variances[-1] > 1.05 * variances.min()


def test_variogram_intervals_cover(rng):
    fits = fields.variogram_fits(150, rng)
    assert 0.91 < fields.coverage([f.details["intervals"]["rate"] for f in fits], 1) < 0.99


def test_the_markov_field_s_limit_covariance(rng):
    draws = sample_markov((5000, 20, 20), fields.MARKOV, rng, sweeps=30)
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
