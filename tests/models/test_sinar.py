import numpy as np
import pytest
from scipy import stats

from changedet.core.errors import InputError
from changedet.models.contrast import by_differences
from changedet.models.sinar.fit import fit_sinar
from changedet.models.sinar.likelihood import Transitions
from tests.models.samplers import sample_sinar


def draw(theta, shape, seed=0):
    return sample_sinar(shape, np.array(theta), np.random.default_rng(seed)).astype(float)


def slow_contrast(planes, theta):
    total = 0.0
    for count, *parents in planes.T.astype(int):
        k = np.arange(count + 1)
        law = stats.poisson.pmf(k, theta[-1])
        for parent, alpha in zip(parents, theta[:-1], strict=True):
            law = np.convolve(law, stats.binom.pmf(k, parent, alpha))
        total -= np.log(law[count])
    return total


@pytest.mark.parametrize("theta", [[0.3, 0.2, 0.15, 1.4], [0.1, 0.6, 2.0]])
def test_score_and_information_agree_with_differences_of_a_slow_likelihood(theta):
    theta = np.array(theta)
    planes = np.random.default_rng(0).poisson(2.5, (theta.size, 25)).astype(float)
    slow = by_differences(lambda point: slow_contrast(planes, point), 1e-4)(theta)
    for found, expected in zip(Transitions.of(planes).contrast(theta), slow, strict=True):
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("method", ["cml", "yule-walker"])
def test_standard_errors_match_the_spread(method):
    fits = [fit_sinar(field, method) for field in draw([0.3, 0.2, 0.2, 1], (150, 40, 40))]
    spread = np.std([list(fit.estimates.values()) for fit in fits], axis=0)
    stderr = np.mean([list(fit.stderr.values()) for fit in fits], axis=0)
    assert stderr == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize("method", ["cml", "yule-walker"])
def test_missing_counts_do_not_bias_the_fit(method):
    theta = [0.4, 0.1, 0.2, 1.5]
    image = draw(theta, (1, 300, 300))[0]
    image[np.random.default_rng(1).random(image.shape) < 0.2] = np.nan
    fit = fit_sinar(image, method)
    for name, truth in zip(fit.estimates, theta, strict=True):
        assert abs(fit.estimates[name] - truth) < 3 * fit.stderr[name]
    assert fit.notes == ()


def test_the_yeast_grid(real_data):
    image = np.genfromtxt(real_data / "yeast" / "counts.csv", delimiter=",")[1:, 1:]
    published = [0.0403, 0.0125, 4.4266]
    assert list(fit_sinar(image, diagonal=False).estimates.values()) == pytest.approx(
        published, abs=1e-4
    )
    moments = fit_sinar(image, "yule-walker", diagonal=False).estimates
    assert list(moments.values()) == pytest.approx([0.033, 0.018, 4.440], abs=1e-3)


def test_an_alpha_on_the_boundary_gives_the_smaller_model():
    image = draw([0.3, 0.3, 0, 1], (1, 30, 30))[0]
    image[::2, ::2] += 2
    image[1::2, ::2] += 2
    full, smaller = fit_sinar(image), fit_sinar(image, diagonal=False)
    assert "alpha_diagonal" in full.details["on_boundary"]
    assert full.estimates == pytest.approx(smaller.estimates | {"alpha_diagonal": 0}, abs=1e-5)
    assert full.stderr["alpha_up"] == pytest.approx(smaller.stderr["alpha_up"], rel=1e-3)
    assert full.to_dict()["stderr"]["alpha_diagonal"] is None


def test_overdispersion_is_named_and_not_taken_for_dependence():
    rng = np.random.default_rng(2)
    fit = fit_sinar(rng.poisson(rng.gamma(1, 4, (200, 200))).astype(float))
    assert max(list(fit.estimates.values())[:3]) < 0.01
    assert fit.details["dispersion"] == pytest.approx(5, rel=0.05)
    assert "vary" in fit.notes[-1].text


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.eye(9) / 2, "0.5 is not a count"),
        (-np.eye(9), "-1 is not a count"),
        (np.full((9, 9), 3.0), "constant"),
        (np.eye(3), "needs 16"),
        (np.eye(9) * 5000, "too long"),
        (np.pad([[200.0]], 30), "all but impossible"),
    ],
)
def test_data_that_the_model_cannot_take(image, message):
    with pytest.raises(InputError, match=message):
        fit_sinar(image)
