"""The Wishart test against the paper's formula on whole complex matrices."""

import numpy as np
import pytest
from scipy import stats

from changedet.estimators.wishart import (
    log_likelihood_ratio,
    polarimetric_similarity,
    similarity_halo,
)

PAULI = np.array([[1, 0, 1], [1, 0, -1], [0, 2**0.5, 0]]) / 2**0.5


def wishart(rng, size, looks, shape=(40, 50)):
    """Complex matrices (*shape, size, size) of unequal, correlated channels."""
    mixing = np.array([[1, 0, 0], [0.1j, 0.2, 0], [0.7 - 0.3j, 0.1, 0.4]])[:size, :size]
    white = rng.normal(size=(*shape, size, looks, 2)) @ [1, 1j]
    channels = mixing @ white
    return (channels @ channels.conj().swapaxes(-1, -2) / looks).astype(np.complex64)


def planes_of(matrices):
    planes = []
    for row, column in zip(*np.triu_indices(matrices.shape[-1]), strict=True):
        element = matrices[..., row, column]
        planes += [element.real] if row == column else [element.real, element.imag]
    return np.array(planes, np.float32)


def slow_log_q(x, n, y, m):
    """Equation 14 of Conradsen and others (2003), for the sums of n and m looks."""
    size = x.shape[-1]
    x, y = n * x.astype(complex), m * y.astype(complex)
    constant = size * ((n + m) * np.log(n + m) - n * np.log(n) - m * np.log(m))
    of_x, of_y, of_sum = (np.linalg.slogdet(each)[1] for each in (x, y, x + y))
    return constant + n * of_x + m * of_y - (n + m) * of_sum


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize(("n", "m", "unit"), [(3, 3, 1), (9, 9, 1e-14), (50, 5, 1e14)])
def test_the_kernel_agrees_with_the_papers_formula(size, n, m, unit):
    rng = np.random.default_rng(size)
    x, y = unit * wishart(rng, size, n), unit * wishart(rng, size, m)
    found = (n + m) * log_likelihood_ratio(planes_of(x), planes_of(y), n / (n + m))
    np.testing.assert_allclose(found, slow_log_q(x, n, y, m), rtol=0, atol=1e-4)


@pytest.mark.parametrize("size", [2, 3])
def test_unchanged_ground_follows_the_chi_square_law(size):
    rng, looks = np.random.default_rng(0), 13
    x, y = (planes_of(wishart(rng, size, looks, (200, 200))) for _ in range(2))
    rho = 1 - (2 * size**2 - 1) / (4 * size * looks)
    statistic = -2 * rho * 2 * looks * log_likelihood_ratio(x, y)
    assert np.mean(statistic > stats.chi2.isf(0.01, size**2)) == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("diagonal", [(1, 1, 0), (1, -1, -1), (-1, -1, 1), (1, np.nan, 1)])
def test_a_matrix_that_is_not_positive_definite_has_no_ratio(diagonal):
    wrong, right = (planes_of(np.diag(each)[None, None]) for each in (diagonal, (9, 9, 9)))
    assert np.isnan(log_likelihood_ratio(wrong, right)).all()
    assert np.isnan(log_likelihood_ratio(right, wrong)).all()


def similarity(x, y):
    return polarimetric_similarity(planes_of(x)[None], planes_of(y)[None], 5)


def test_the_similarity_ignores_the_basis_and_the_brightness():
    rng = np.random.default_rng(1)
    x, y = wishart(rng, 3, 4), wishart(rng, 3, 4)
    expected = similarity(x, y)
    in_pauli_basis = similarity(PAULI @ x @ PAULI.T, PAULI @ y @ PAULI.T)
    np.testing.assert_allclose(in_pauli_basis, expected, rtol=1e-4)
    np.testing.assert_allclose(similarity(x, 1000 * y), expected, rtol=1e-4)


def test_a_bright_point_does_not_fill_its_window():
    rng = np.random.default_rng(1)
    x, y = wishart(rng, 3, 4), wishart(rng, 3, 4)
    y[20, 20] = np.diag([0, 1e4, 0])
    assert similarity(x, y)[23, 23] > 0.5


def test_the_similarity_follows_the_logarithms_of_the_changes():
    x, y = (np.full((9, 9, 2, 2), np.diag(powers)) for powers in ([1, 1], [10**0.1, 10**-0.1]))
    assert similarity(x, y)[4, 4] == pytest.approx(np.exp(-2 * np.log(10**0.1) ** 2), abs=0.002)


def test_single_looks_and_an_empty_channel_still_give_a_similarity():
    rng = np.random.default_rng(2)
    x, y = wishart(rng, 3, 1), wishart(rng, 3, 1)
    assert np.isfinite(similarity(x, y)).all()
    for matrices in (x, y):
        matrices[..., 1, :] = matrices[..., :, 1] = 0
    assert np.isfinite(similarity(x, y)).all()


def test_gaps_stay_put_and_tiles_change_nothing():
    rng = np.random.default_rng(3)
    dates = np.array([planes_of(wishart(rng, 2, 4)) for _ in range(3)])
    dates[0, :, 20, 20] = dates[1, :, 25, 25] = np.nan
    whole = polarimetric_similarity(dates[:1], dates[1:], 5)
    assert np.argwhere(np.isnan(whole)).tolist() == [[20, 20]]
    tile, halo = dates[..., 7:, 11:], similarity_halo(5)
    part = polarimetric_similarity(tile[:1], tile[1:], 5)
    np.testing.assert_array_equal(part[halo:, halo:], whole[7 + halo :, 11 + halo :])
