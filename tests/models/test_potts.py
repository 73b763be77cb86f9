import itertools
import json

import numpy as np
import pytest
from scipy import special, stats

from changedet.core.errors import InputError
from changedet.models.contrast import by_differences
from changedet.models.fields.potts import canonical_statistics, fit_potts, potts_conditionals
from tests.models.samplers import sample_potts

THETA = np.array([0.3, -0.2, 0.7])


def energy(image, theta):
    total = 0.0
    for (row, column), colour in np.ndenumerate(image):
        total += theta[colour - 1] if colour else 0
        total += theta[-1] * (row > 0 and image[row - 1, column] == colour)
        total += theta[-1] * (column > 0 and image[row, column - 1] == colour)
    return total


def enumerated_likelihood(image, theta, width):
    total = 0.0
    for row in range(image.shape[0]):
        for left in range(0, image.shape[1] - width + 1, width):
            energies = []
            for filling in itertools.product(range(theta.size), repeat=width):
                other = image.copy()
                other[row, left : left + width] = filling
                energies.append(energy(other, theta))
            total += energy(image, theta) - special.logsumexp(energies)
    return total


@pytest.mark.parametrize("shape", [(3, 4), (2, 5), (1, 2)])
@pytest.mark.parametrize(("windows", "width"), [("pixels", 1), ("pairs", 2)])
def test_the_likelihood_and_its_derivatives_agree_with_enumeration(shape, windows, width):
    image = np.random.default_rng(1).integers(3, size=shape)
    assert canonical_statistics(image, 3)[1:] @ THETA == pytest.approx(energy(image, THETA))
    slow = by_differences(lambda theta: -enumerated_likelihood(image, theta, width), 1e-3)(THETA)
    fast = potts_conditionals(image, 3, windows).contrast(THETA)
    for found, expected in zip(fast, slow, strict=True):
        assert found == pytest.approx(expected, abs=1e-4)


def test_the_sampler_agrees_with_enumeration():
    images = np.array(list(itertools.product(range(3), repeat=6))).reshape(-1, 2, 3)
    chances = special.softmax([energy(image, THETA) for image in images])
    draws = sample_potts((40_000, 2, 3), THETA, np.random.default_rng(2), sweeps=15)
    seen = np.bincount(draws.reshape(-1, 6) @ 3 ** np.arange(6)[::-1], minlength=len(images))
    assert stats.chisquare(seen, chances * len(draws)).pvalue > 0.01


@pytest.fixture(scope="module")
def critical_fields():
    return sample_potts((80, 32, 32), np.array([0, 0, 0, np.log(3)]), np.random.default_rng(3), 120)


@pytest.mark.parametrize("windows", ["pixels", "pairs"])
def test_both_estimators_centre_on_the_truth(critical_fields, windows):
    fits = [fit_potts(field, windows) for field in critical_fields]
    assert all(fit.converged for fit in fits)
    estimates = np.array([list(fit.estimates.values()) for fit in fits])
    error_of_mean = estimates.std(axis=0) / np.sqrt(len(fits))
    assert (abs(estimates.mean(axis=0) - [0, 0, 0, np.log(3)]) < 3 * error_of_mean).all()
    stderr = np.mean([fit.stderr["beta"] for fit in fits])
    assert stderr == pytest.approx(estimates[:, -1].std(), rel=0.2)


def test_ignored_pixels_do_not_bias_the_fit():
    rng = np.random.default_rng(4)
    field = sample_potts((1, 200, 200), np.array([0.0, 0.6]), rng, sweeps=30)[0]
    fit = fit_potts(np.where(rng.random(field.shape) < 0.15, -1, 255 * field))
    assert list(fit.estimates) == ["colour_255", "beta"]
    assert fit.samples == pytest.approx(field.size * 0.85**5, rel=0.05)
    assert abs(fit.estimates["beta"] - 0.6) < 3 * fit.stderr["beta"] < 0.05


@pytest.mark.parametrize("windows", ["pixels", "pairs"])
@pytest.mark.parametrize(
    "labels",
    [
        np.zeros((9, 9)),
        np.full((9, 9), -1),
        np.indices((40, 40))[0] > 20,
        np.hypot(*np.indices((99, 99)) - 50) < 20.5,
        np.indices((8, 8)).sum(axis=0) % 2,
        np.array([[0, -1, 1]]),
        np.array([[0], [1]]),
    ],
)
def test_labels_with_no_estimate_say_so(labels, windows):
    fit = fit_potts(labels.astype(np.int8), windows)
    assert not fit.converged
    assert fit.notes
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["stderr"]["beta"] is None


def test_a_grey_image_is_refused():
    with pytest.raises(InputError, match="too many"):
        fit_potts(np.arange(400).reshape(20, 20))
