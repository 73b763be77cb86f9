import itertools

import numpy as np
import pytest

from changedet.core.errors import InputError
from changedet.models.pairs import log_density, log_mass
from changedet.models.series.fit import fit_series
from changedet.models.series.likelihood import LagPairs, SeriesParameters
from tests.models.samplers import sample_series


def draw(model, series, shape, seed=0):
    rng = np.random.default_rng(seed)
    power = series.scale * sample_series(rng, shape, series.rho, series.looks)
    return power if model == "power" else rng.poisson(power).astype(float)


@pytest.mark.parametrize(("model", "law"), [("counts", log_mass), ("power", log_density)])
def test_histograms_give_the_weighted_sum_over_pairs(model, law):
    sample, weights = draw(model, SeriesParameters(2, 0.7, 3), (4, 500)), np.array([1, 0, 0.25])
    expected = sum(
        weights[j - i - 1] * law(sample[i], sample[j], 1.5, 1.5, 0.6 ** (j - i), 2.5)
        for i, j in itertools.combinations(range(4), 2)
    )
    pairs, series = LagPairs.of(sample, model, weights), SeriesParameters(1.5, 0.6, 2.5)
    assert pairs.total(series) == pytest.approx(expected.sum(), rel=1e-5)
    assert pairs.each(series) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("model", "series"),
    [
        ("power", SeriesParameters(1e-6, 0.9, 1)),
        ("power", SeriesParameters(1e6, 0.99, 60)),
        ("power", SeriesParameters(1, 0.3, 0.4)),
        ("counts", SeriesParameters(0.5, 0.6, 1)),
        ("counts", SeriesParameters(10, 0.8, 2.5)),
    ],
)
@pytest.mark.parametrize("known", [True, False])
def test_the_truth_is_recovered(model, series, known):
    held = series.looks if known else None
    fit = fit_series(draw(model, series, (5, 5000)), model, held)
    assert (fit.converged, fit.notes) == (True, ())
    for name in SeriesParameters._fields[: 2 if known else 3]:
        truth = getattr(series, name)
        assert abs(fit.estimates[name] - truth) < 3.5 * fit.stderr[name] < 0.25 * truth
    assert list(fit.details["moments"].values()) == pytest.approx(series, rel=0.15)


def test_the_sandwich_matches_the_spread_for_power():
    samples = draw("power", SeriesParameters(2, 0.7, 2), (4, 100, 150)).swapaxes(0, 1)
    fits = [fit_series(sample, "power") for sample in samples]
    spread = np.std([list(fit.estimates.values()) for fit in fits], axis=0)
    stderr = np.mean([list(fit.stderr.values()) for fit in fits], axis=0)
    assert stderr == pytest.approx(spread, rel=0.2)


def test_copies_within_groups_add_no_information():
    sample = draw("counts", SeriesParameters(2, 0.7, 2), (3, 400))
    once = fit_series(sample, "counts")
    copied = fit_series(sample.repeat(4, 1), "counts", groups=np.arange(1600) // 4)
    assert copied.stderr == pytest.approx(once.stderr, rel=1e-3)


def test_the_largest_lag_is_a_choice_of_weights():
    sample = draw("counts", SeriesParameters(2, 0.7, 2), (5, 300))
    options = {"max_lag": 2}, {"weights": [3, 3]}, {}
    by_lag, by_weights, in_full = (fit_series(sample, "counts", **o).estimates for o in options)
    assert by_lag == by_weights != in_full


def test_dates_that_do_not_correlate_rest_on_the_boundary():
    sample = np.sort(draw("power", SeriesParameters(1, 0, 2), (2, 500)))
    fit = fit_series(np.array([sample[0], sample[1, ::-1]]), "power")
    assert (fit.estimates["rho"], fit.to_dict()["stderr"]["rho"]) == (0, None)
    assert fit.stderr["looks"] > 0
    assert "boundary" in fit.notes[0].text


def test_zeros_and_unequal_dates_are_reported():
    sample = draw("power", SeriesParameters(1, 0.5, 2), (2, 900)) * [[1], [2]]
    sample[0, :3], sample[1, 3] = 0, np.nan
    fit = fit_series(sample, "power")
    assert fit.samples == 896
    assert "3 series" in fit.notes[0].text
    assert "dates 2 and 1" in fit.notes[1].text


@pytest.mark.parametrize(
    ("sample", "model", "message"),
    [
        (np.eye(20) / 2, "counts", "not a count"),
        (-np.eye(20), "power", "negative"),
        (np.ones((3, 20)), "power", "constant"),
        (np.eye(5), "counts", "needs 10"),
        (np.arange(20.0)[None], "power", "two dates"),
        (draw("counts", SeriesParameters(1e4, 0.5, 2), (4, 5000)), "counts", "--units power"),
        (np.eye(20) * 1e12, "counts", "--units power"),
    ],
)
def test_data_that_the_model_cannot_take(sample, model, message):
    with pytest.raises(InputError, match=message):
        fit_series(sample, model)
