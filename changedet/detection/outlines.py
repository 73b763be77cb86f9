"""Outlines: the edge of each change, half-way up its height, under a Potts prior.

One threshold cannot both place an edge and reject noise, which often reaches half-way. So this is
hysteresis: what lies above half height counts only as far as it is joined to a seed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.jit.decorators import inlined, kernel
from changedet.detection import tuning
from changedet.detection.background import Background
from changedet.detection.cells import CELL
from changedet.detection.seeds import Seeds

SWEEPS = 5
"""Each sweep carries a label one pixel, so this is also the margin that a tile needs."""


@dataclass(frozen=True)
class Guide:
    """How to outline the changes of one sign, in each cell.

    Attributes:
        seeded, height: As in ``Seeds``.
        blend: The weight of each of ``tuning.SCALES`` in the map that the edge is drawn on.
        noise: The standard deviation of that map's speckle.
    """

    seeded: Float32
    height: Float32
    blend: Float32
    noise: Float32


def guide_for(seeds: Seeds, background: Background) -> Guide:
    """Choose the least smoothing under which the change stands clear of the speckle."""
    speckle = background.speckle[: len(tuning.SCALES)]
    noise = np.clip(seeds.height / np.float32(tuning.CLARITY), speckle[-1], speckle[0])
    steps = np.maximum(speckle[:-1] - speckle[1:], np.float32(1e-30))
    passed = np.clip((speckle[:-1] - noise) / steps, 0, 1)
    blend = -np.diff(passed, axis=0, prepend=np.float32(1), append=np.float32(0))
    return Guide(seeds.seeded.astype(np.float32), seeds.height, blend, noise)


def outline(smoothed: Sequence[Float32], sign: int, guide: Guide, beta: float) -> tuple[Bool, Bool]:
    """The pixels above half height, and those that are seeds, from the departure at each scale."""
    finest, middle, widest = smoothed
    edge = np.where(guide.height > 0, np.float32(tuning.EDGE) * guide.height, np.float32(np.inf))
    top = np.where(guide.seeded > 0, np.float32(tuning.SEEDPIX) * guide.height, np.float32(np.inf))
    blend, edge, top, over_noise = (
        each.repeat(CELL, -1)
        for each in (sign * guide.blend, edge, top, np.reciprocal(guide.noise))
    )
    odds, seeds = np.empty(finest.shape, np.float32), np.empty(finest.shape, np.bool_)
    _weigh(finest, middle, widest, blend, edge, top, over_noise, odds, seeds)
    return potts_labels(odds, beta), seeds


@kernel
def _weigh(
    finest: Float32,
    middle: Float32,
    widest: Float32,
    blend: Float32,
    edge: Float32,
    top: Float32,
    over_noise: Float32,
    odds: Float32,
    seeds: Bool,
) -> None:
    """The maps of cells have a row for each row of cells, and a column for each pixel."""
    for row in range(len(odds)):
        cell = row // CELL
        for column in range(odds.shape[1]):
            departure = (
                blend[0, cell, column] * finest[row, column]
                + blend[1, cell, column] * middle[row, column]
                + blend[2, cell, column] * widest[row, column]
            )
            odds[row, column] = (departure - edge[cell, column]) * over_noise[cell, column]
            seeds[row, column] = departure > top[cell, column]


def potts_labels(evidence: Float32, beta: float) -> Bool:
    """The likelier label of each pixel, by mean-field sweeps over its four neighbours.

    ``evidence`` is half the log-odds of change from the pixel's own data, or NaN. Strong evidence
    outweighs any neighbours, which is what keeps thin features.

    >>> evidence = np.full((5, 5), -1, np.float32)
    >>> evidence[0, 1], evidence[3] = 0.5, 4
    >>> potts_labels(evidence, beta=1.0).sum(axis=1)
    array([0, 0, 0, 5, 0])
    """
    rows, columns = evidence.shape
    old, new = np.zeros((2, rows + 2, columns + 2), np.float32)
    coupling = np.float32(min(beta / 2, 1e6))  # More would change nothing, and could overflow.
    for _ in range(1 + SWEEPS):
        _sweep(evidence, coupling, old, new)
        old, new = new, old
    return np.asarray(old[1:-1, 1:-1] > 0)


@kernel
def _sweep(evidence: Float32, coupling: np.float32, old: Float32, new: Float32) -> None:
    """Update the expected labels, which run from -1 to 1 and have a border of zeros."""
    for row in range(evidence.shape[0]):
        above, here, below, out = old[row], old[row + 1], old[row + 2], new[row + 1]
        for column in range(evidence.shape[1]):
            neighbours = above[column + 1] + below[column + 1] + here[column] + here[column + 2]
            field = evidence[row, column] + coupling * neighbours
            out[column + 1] = np.float32(0) if math.isnan(field) else _tanh(field)


@inlined
def _tanh(value: np.float32) -> np.float32:
    """Within 0.024, in a form that vectorises."""
    x = min(max(value, np.float32(-3)), np.float32(3))
    return x * (np.float32(27) + x * x) / (np.float32(27) + np.float32(9) * x * x)
