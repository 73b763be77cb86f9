"""Quick, seeded parts of the published simulations. The benchmark runs them in full."""

import numpy as np
import pytest

from changedet.models.series.fit import fit_series, moment_estimate
from tests.models.papers import fields, series, sinar
from tests.models.samplers import sample_markov


def test_table_1_at_100_series(rng):
    ours = series.spread(1, 100, 300, rng)
    assert ours.failures == 0
    assert ours.pairwise[:2] == pytest.approx([0.144, 0.0315], rel=0.15)
    assert ours.moments[:2] == pytest.approx([0.145, 0.108], rel=0.15)
    assert ours.sandwich[:2] == pytest.approx(ours.pairwise[:2], rel=0.15)


def test_table_2_at_100_series(rng):
    """The spread of the pairwise estimates is taken from the sandwich of one large sample."""
    fit = fit_series(series.draw(10_000, rng), "counts")
    assert fit.converged
    assert fit.estimates == pytest.approx({"scale": 2**0.5, "rho": 0.8, "looks": 4}, rel=0.04)
    pairwise = np.sqrt(10_000 / 100) * np.array(list(fit.stderr.values()))
    pairwise[0] *= 2 * fit.estimates["scale"]  # The table gives the square of the scale.
    assert pairwise[1] == pytest.approx(0.0301, rel=0.15)

    moments = [moment_estimate(series.draw(100, rng), "counts", None) for _ in range(400)]
    assert np.std([each.scale**2 for each in moments]) == pytest.approx(0.448, rel=0.15)
    assert np.std([each.looks for each in moments]) == pytest.approx(0.457, rel=0.15)

    # The published 0.233 and 0.281 are below what any unbiased estimator can reach.
    least = np.sqrt(np.diag(np.linalg.inv(100 * series.information(4000, rng))))
    assert (least[[0, 2]] > 1.2 * np.array([0.233, 0.281])).all()
    assert pairwise == pytest.approx(least, rel=0.2)


def test_the_variance_is_least_near_a_largest_lag_of_5(rng):
    variances = series.variance_by_lag(10_000, rng)
    assert variances.argmin() + 1 in (4, 5)
    assert variances[0] > variances[-1] > 1.05 * variances.min()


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
