import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from changedet.models import pairs
from tests.models import samplers

CASES = [(2, 3, 0.6, 1.5), (0.3, 4, 0.95, 0.5), (1, 1, 0, 1), (0.2, 0.1, 0.999, 50)]


@pytest.mark.parametrize(("p", "q", "r", "looks"), CASES)
def test_mass_sums_to_one_and_has_the_models_moments(p, q, r, looks):
    m, n = np.ogrid[:160, :160]
    mass = np.exp(pairs.log_mass(m, n, p, q, r, looks))
    assert mass.sum() == pytest.approx(1, abs=1e-10)
    assert mass.sum(axis=1) == pytest.approx(stats.nbinom.pmf(m[:, 0], looks, 1 / (1 + p)))
    assert (mass * n).sum() == pytest.approx(looks * q)
    covariance = (mass * (m - looks * p) * (n - looks * q)).sum()
    assert covariance == pytest.approx(looks * p * q * r, abs=1e-8)


@pytest.mark.parametrize(("m", "n"), [(0, 9), (1, 1), (40, 700), (900, 1000), (3, 65535)])
@pytest.mark.parametrize("z", [Fraction(0), Fraction(1, 4096), Fraction(1, 3), Fraction(63, 64)])
@pytest.mark.parametrize("looks", [Fraction(1, 2), Fraction(50)])
def test_coupling_equals_the_series_in_exact_arithmetic(m, n, z, looks):
    total = Fraction(1)
    for k in reversed(range(min(m, n))):
        total = 1 + total * (m - k) * (n - k) * z / ((looks + k) * (k + 1))
    exact = math.log(total.numerator) - math.log(total.denominator)
    assert pairs.log_coupling(m, n, float(z), float(looks)) == pytest.approx(exact, abs=1e-9)


def test_mass_of_high_counts_tends_to_the_density():
    arguments = (65535, 50000, 30000, 20000, 0.7, 2.5)
    assert pairs.log_mass(*arguments) == pytest.approx(pairs.log_density(*arguments), abs=1e-3)


@pytest.mark.parametrize("looks", [0.5, 1, 4.4, 50, 300])
@pytest.mark.parametrize("r", [0.01, 0.6, 0.999])
def test_density_is_a_gamma_times_a_noncentral_chi_square(looks, r):
    x, y = samplers.sample_series(np.random.default_rng(1), (2, 200), r, looks) * [[2], [3]]
    given = stats.ncx2.logpdf(y, 2 * looks, r * x / (1 - r), scale=1.5 * (1 - r))
    expected = stats.gamma.logpdf(x, looks, scale=2) + given
    assert pairs.log_density(x, y, 2, 3, r, looks) == pytest.approx(expected, abs=1e-6)


def test_the_density_is_finite_near_zero_and_far_out():
    x = np.array([1e-30, 1e6, 1e12])
    assert np.isfinite(pairs.log_density(x, x, 1, 1, 0.999, 0.5)).all()


@pytest.mark.parametrize(("p", "q", "r", "looks"), CASES)
def test_sampled_counts_follow_the_mass(p, q, r, looks):
    rng = np.random.default_rng(2)
    m, n = rng.poisson(samplers.sample_series(rng, (2, 100_000), r, looks) * [[p], [q]])
    seen = np.histogram2d(m, n, np.arange(31) - 0.5)[0]
    expected = m.size * np.exp(pairs.log_mass(*np.ogrid[:30, :30], p, q, r, looks))
    common = expected > 10
    chi_square = ((seen - expected)[common] ** 2 / expected[common]).sum()
    assert stats.chi2.sf(chi_square, common.sum()) > 1e-3


def test_series_correlation_falls_with_the_lag():
    series = samplers.sample_series(np.random.default_rng(3), (5, 200_000), 0.8, 0.3)
    assert np.corrcoef(series)[0] == pytest.approx(0.8 ** np.arange(5), abs=0.015)


def test_full_correlation_copies_the_date():
    series = samplers.sample_series(np.random.default_rng(4), (2, 10), 1, 2)
    assert np.array_equal(series[0], series[1])
