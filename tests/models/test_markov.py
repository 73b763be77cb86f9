import itertools

import numpy as np
import pytest
from scipy import ndimage, special, stats

from changedet.core.errors import InputError
from changedet.models.fields.markov import fit_markov, markov_conditionals
from tests.models.samplers import sample_markov

THETA = np.array([-0.21, 0.38])


def test_the_sampler_agrees_with_enumeration():
    images = np.array(list(itertools.product(range(2), repeat=6))).reshape(-1, 2, 3)
    pairs = [(x[1:] * x[:-1]).sum() + (x[:, 1:] * x[:, :-1]).sum() for x in images]
    chances = special.softmax(THETA @ [images.sum(axis=(1, 2)), pairs])
    draws = sample_markov((20_000, 2, 3), THETA, np.random.default_rng(0), sweeps=10)
    seen = np.bincount(draws.reshape(-1, 6) @ 2 ** np.arange(6)[::-1], minlength=len(images))
    assert stats.chisquare(seen, chances * len(draws)).pvalue > 0.01


def test_the_contrast_is_a_logistic_regression_on_the_neighbours():
    image = np.random.default_rng(1).integers(2, size=(7, 9))
    ones = ndimage.convolve(image, [[0, 1, 0], [1, 0, 1], [0, 1, 0]], mode="constant")
    expected = -stats.bernoulli.logpmf(image, special.expit(THETA[0] + THETA[1] * ones)).sum()
    conditionals = markov_conditionals(image)
    assert conditionals.contrast(THETA).value == pytest.approx(expected)
    assert conditionals.values(THETA[None]) == pytest.approx([expected])


def test_the_intervals_of_a_large_field_are_the_sandwich_s():
    fit = fit_markov(sample_markov((1, 100, 100), THETA, np.random.default_rng(2))[0], level=0.9)
    for name, interval in fit.details["intervals"].items():
        expected = stats.norm(fit.estimates[name], fit.stderr[name]).interval(0.9)
        assert interval == pytest.approx(expected, abs=0.05 * fit.stderr[name])


def test_other_labels():
    assert not fit_markov(np.arange(400).reshape(20, 20) // 200).converged
    with pytest.raises(InputError, match="two values, not 3"):
        fit_markov(np.arange(9).reshape(3, 3) % 3)
