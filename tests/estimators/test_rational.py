import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval

from changedet.estimators.correlation.rational import fit_fraction


def slow_ratio(v, order):
    """v I_(order + 1)(2v) / I_order(2v), by recurrence from so far up that its start is lost."""
    k = np.zeros_like(v)
    for j in range(20_000, 0, -1):
        k = v * v / (order + j + k)
    return k


@pytest.mark.parametrize("looks", [0.05, 0.7, 1, 4.4, 33, 1000])
def test_the_fit_has_its_stated_accuracy_and_no_pole(looks):
    x = np.geomspace(1e-4, 3e3, 300)
    top, bottom = fit_fraction(looks)
    exact = slow_ratio((looks + 1) * x, looks)
    fitted = (looks + 1) * x * polyval(x, top) / polyval(x, bottom)
    assert abs((looks + exact) / (looks + fitted) - 1).max() < 4e-6 / looks + 1e-7
    assert (bottom > 0).all()
