import numpy as np
import pytest

from changedet.evaluation.usual_range import usual_range


@pytest.mark.parametrize("dates", [6, 8, 30, 200])
def test_the_range_holds_about_95_percent_of_later_dates(dates):
    values = np.random.default_rng(dates).normal(-12, 0.7, (4000, dates + 1))
    level, reach = usual_range(values[:, :-1])
    assert np.mean(np.abs(values[:, -1] - level) < reach) == pytest.approx(0.95, abs=0.025)
