import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from numpy.polynomial.polynomial import polyval
from scipy.special import hyp2f1

from changedet.estimators.correlation.approximations import (
    TABLE_SIDE,
    counts_table,
    power_polynomials,
    series_variable,
)


def slow_ratio(v, order):
    """v I_(order + 1)(2v) / I_order(2v), by recurrence from so far up that its start is lost."""
    k = np.zeros_like(v)
    for j in range(20_000, 0, -1):
        k = v * v / (order + j + k)
    return k


@pytest.mark.parametrize("looks", [0.05, 0.7, 1, 4.4, 33, 1000])
def test_the_fit_has_its_stated_accuracy_and_no_pole(looks):
    x = np.geomspace(1e-4, 3e3, 300)
    top, bottom = power_polynomials(looks)
    exact = slow_ratio((looks + 1) * x, looks)
    fitted = (looks + 1) * x * polyval(x, top) / polyval(x, bottom)
    assert abs((looks + exact) / (looks + fitted) - 1).max() < 4e-6 / looks + 1e-7
    assert (bottom > 0).all()


@pytest.mark.parametrize(("looks", "largest"), [(0.3, 8), (1, 40), (4.4, 63), (1000, 63)])
def test_the_table_holds_the_latent_mean_of_every_count_that_it_lists(looks, largest):
    table = counts_table(looks).reshape(TABLE_SIDE + 1, TABLE_SIDE + 1, -1)
    listed = np.isfinite(table).all(axis=2)
    assert listed[: largest + 1, : largest + 1].all()
    assert not listed[TABLE_SIDE].any()

    m, n = (counts[::7, None] for counts in np.nonzero(listed))
    z = np.geomspace(1e-6, 0.999, 25)
    derivative = m * n / looks * hyp2f1(np.minimum(1 - m, 0), np.minimum(1 - n, 0), looks + 1, z)
    exact = derivative / hyp2f1(-m, -n, looks, z)
    shift, knee, span, high = series_variable(looks)
    root = np.sqrt(z + shift)
    found = chebval(high - span / (root + knee), table[listed][::7].T) / root
    np.testing.assert_allclose(found, exact, rtol=2.5e-5 / max(looks, 1) + 1e-6)
