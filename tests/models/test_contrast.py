import numpy as np
import pytest
from scipy import optimize, stats

from changedet.models.contrast import Expansion, ParameterBounds, by_differences, minimise
from changedet.models.posterior import Posterior


def rosenbrock(x):
    return Expansion(optimize.rosen(x), optimize.rosen_der(x), optimize.rosen_hess(x))


def test_a_contrast_that_is_not_convex():
    minimum = minimise(
        rosenbrock, np.array([-1.2, 3]), ParameterBounds(np.full(2, -5), np.full(2, 5))
    )
    assert minimum.converged
    assert minimum.point == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_bounded_least_squares_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(6, 4)) + 1, 2 * rng.normal(size=6)

    def squares(x):
        residual = design @ x - target
        return Expansion(residual @ residual / 2, design.T @ residual, design.T @ design)

    minimum = minimise(squares, rng.random(4), ParameterBounds(np.zeros(4), np.ones(4)))
    expected = optimize.lsq_linear(design, target, (0, 1), method="bvls")
    assert minimum.converged
    assert minimum.point == pytest.approx(expected.x, abs=1e-5)
    assert list(minimum.free) == list(expected.active_mask == 0)


def test_a_contrast_with_no_minimum_does_not_converge():
    def falling(x):
        return Expansion(-np.log(x[0]), -1 / x, np.diag(x**-2))

    minimum = minimise(falling, np.ones(1), ParameterBounds(np.ones(1), np.full(1, np.inf)))
    assert not minimum.converged
    assert np.isnan(minimum.sandwich(np.eye(1))).all()


def test_differences_agree_with_closed_derivatives():
    point = np.array([0.3, -0.7, 1.4])
    for found, exact in zip(
        by_differences(optimize.rosen, 1e-4)(point), rosenbrock(point), strict=True
    ):
        assert found == pytest.approx(exact, abs=1e-3)


def test_the_sandwich_of_a_mean_is_its_usual_variance():
    sample = np.random.default_rng(0).gamma(2, 3, 500)

    def squares(x):
        return Expansion(((x - sample) ** 2).sum(), 2 * (x - sample).sum(keepdims=True), hessian)

    hessian = np.array([[2.0 * sample.size]])
    minimum = minimise(squares, np.zeros(1), ParameterBounds(np.zeros(1), np.full(1, 99)))
    scores = 2 * (minimum.point - sample)
    assert minimum.sandwich(np.array([[scores @ scores]])) == pytest.approx(sample.var() / 500)


def test_a_likelihood_and_a_prior_give_the_classical_posterior():
    posterior = Posterior.of(
        lambda p: -stats.binom.logpmf(3, 20, p[:, 0]) - stats.beta.logpdf(p[:, 0], 2, 2),
        [np.linspace(1e-4, 1 - 1e-4, 4000)],
    )
    assert posterior.interval(0.9) == pytest.approx(stats.beta(5, 19).interval(0.9), abs=1e-4)
    assert posterior.mode == pytest.approx(4 / 22, abs=3e-4)


def test_curvature_marginals_and_rescaling_of_a_normal_posterior():
    hessian = np.array([[4.0, 1.5], [1.5, 2.0]])
    axis = np.linspace(-8, 8, 161)
    posterior = Posterior.of(lambda x: ((x - 1) @ hessian * (x - 1)).sum(axis=1) / 2, [axis, axis])
    assert posterior.curvature() == pytest.approx(hessian)
    marginal = posterior.marginal(1)
    assert 1 / marginal.curvature().item() == pytest.approx(np.linalg.inv(hessian)[1, 1])
    expected = stats.norm(1, 1.5).interval(0.9)
    assert marginal.rescaled(1.5**2).interval(0.9) == pytest.approx(expected, abs=0.005)
