"""Samples of the models that ``fit`` estimates, at known parameters."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from changedet.core.arrays import Float64, Int8, Int64
from changedet.models.pairs import sample_correlated


def sample_potts(
    shape: tuple[int, int, int], theta: Float64, rng: np.random.Generator, sweeps: int = 200
) -> Int64:
    """Independent fields ``(fields, rows, cols)`` of the colours ``0 .. theta.size - 1``.

    ``theta`` holds the terms of all colours but the first, then ``beta``. Swendsen and Wang's
    sweeps recolour whole clusters, so they still mix where ``beta`` is near its critical value.

    >>> sample_potts((1, 3, 4), np.array([0.0, 0.5]), np.random.default_rng(0)).shape
    (1, 3, 4)
    """
    terms, beta = np.append(0.0, theta[:-1]), theta[-1]
    index = np.arange(np.prod(shape)).reshape(shape)
    first = np.append(index[:, 1:], index[:, :, 1:])
    second = np.append(index[:, :-1], index[:, :, :-1])
    colours = rng.integers(terms.size, size=index.size)
    for _ in range(sweeps):
        bonded = (colours[first] == colours[second]) & (rng.random(first.size) > np.exp(-beta))
        links = (np.ones(bonded.sum()), (first[bonded], second[bonded]))
        _, cluster = connected_components(coo_array(links, (index.size,) * 2), directed=False)
        odds = np.outer(np.bincount(cluster), terms)
        colours = (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)[cluster]
    return colours.reshape(shape)


def sample_markov(
    shape: tuple[int, int, int], theta: Float64, rng: np.random.Generator, sweeps: int = 100
) -> Int8:
    """Independent fields ``(fields, rows, cols)``, by Gibbs sweeps over a chessboard's colours."""
    padded = np.zeros((shape[0], shape[1] + 2, shape[2] + 2), np.int8)
    fields = padded[:, 1:-1, 1:-1]
    fields[:] = rng.integers(2, size=shape)
    chances = 1 / (1 + np.exp(-theta[0] - theta[1] * np.arange(5)))
    black = np.indices(shape[1:]).sum(axis=0) % 2 == 0
    for squares in (black, ~black) * sweeps:
        ones = (
            padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1] + padded[:, 1:-1, :-2] + padded[:, 1:-1, 2:]
        )
        np.copyto(fields, rng.random(shape) < chances[ones], where=squares)
    return fields.copy()


def sample_series(
    rng: np.random.Generator, shape: tuple[int, ...], rho: ArrayLike, looks: float
) -> Float64:
    """Intensities ``(dates, ...)`` of scale 1, with correlation ``rho ** lag`` between dates.

    >>> series = sample_series(np.random.default_rng(0), (3, 100_000), rho=0.8, looks=2.5)
    >>> np.corrcoef(series)[0].round(1)
    array([1. , 0.8, 0.6])
    """
    series = np.empty(shape)
    series[0] = rng.standard_gamma(looks, shape[1:])
    for date in range(1, shape[0]):
        series[date] = sample_correlated(rng, series[date - 1], rho, looks)
    return series


def sample_sinar(shape: tuple[int, int, int], theta: Float64, rng: np.random.Generator) -> Int64:
    """Stationary fields ``(fields, rows, cols)``. ``theta`` is the three alphas, then lambda.

    >>> fields = sample_sinar((1, 200, 200), np.array([0.3, 0.1, 0.1, 2]), np.random.default_rng(0))
    >>> round(float(fields.mean()), 1)
    4.0
    """
    alphas, innovation = theta[:3], theta[3]
    # The first row and column are a guess, whose influence falls by sum(alphas) at each step.
    margin = math.ceil(5 / (1 - alphas.sum()))
    rows, columns = shape[1] + margin, shape[2] + margin
    counts = rng.poisson(innovation / (1 - alphas.sum()), (shape[0], rows, columns))
    # The pixels of one antidiagonal depend only on earlier antidiagonals.
    for total in range(2, rows + columns - 1):
        i = np.arange(max(1, total - columns + 1), min(rows, total))
        j = total - i
        parents = np.stack([counts[:, i - 1, j], counts[:, i, j - 1], counts[:, i - 1, j - 1]], -1)
        survivors = rng.binomial(parents, alphas).sum(axis=-1)
        counts[:, i, j] = survivors + rng.poisson(innovation, survivors.shape)
    return counts[:, margin:, margin:]
