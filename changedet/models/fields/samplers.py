"""Draws from the Potts model and from the two-state field."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from changedet.core.arrays import Float64, Int8, Int64
from changedet.core.errors import InputError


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
    if beta < 0:
        raise InputError(f"beta is {beta:g}, but clusters can only be drawn for beta >= 0.")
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
