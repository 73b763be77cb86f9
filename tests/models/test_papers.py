"""The published simulations that one large sample settles. The surveys repeat the others."""

import numpy as np
import pytest

from changedet.models.series.fit import fit_series, moment_estimate
from tests.models.papers import series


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
