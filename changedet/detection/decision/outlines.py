"""Outlines: the edge of each change, half-way up its height, under a Potts prior.

One threshold cannot both place an edge and reject noise, which often reaches half-way. So this is
hysteresis: what lies above half height counts only as far as it is joined to a seed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32, box_around
from changedet.core.geometry import Box, Shape
from changedet.core.jit.decorators import inlined, kernel
from changedet.core.jit.lanes import WIDTH, Lanes, any_lane, at_least, at_most, get, put, where
from changedet.detection.cells import CELL, by_column, expand
from changedet.detection.decision.seeds import Seeds
from changedet.detection.evidence import SIMILARITIES, Quantity
from changedet.detection.parameters import BROAD_SMOOTHINGS, FINE_SMOOTHINGS, Parameters
from changedet.estimators.smoothing import dilate

OUTLINE_SMOOTHINGS = (*FINE_SMOOTHINGS, BROAD_SMOOTHINGS[0])
"""The radii of the smoothings that an outline can be drawn on."""
SWEEPS = 5
"""Each sweep carries a label one pixel, so this is also the margin that a tile needs."""
GROWTH = 20
"""Steps of one pixel by which an outline may lie from its seed."""
SEED_SHARE = 0.4
"""A pixel of a seeded cell is a seed if it lies this much of the way from the edge to the top."""


@dataclass(frozen=True)
class OutlineLevels:
    """How to outline the changes of one sign, by cell, in standard deviations of the speckle.

    Attributes:
        blend: The weight of each of ``OUTLINE_SMOOTHINGS`` in the map that the edge is drawn on.
        edge: The level of that map at which the edge lies; infinite far from any seed.
        seed: How far above the edge a pixel is a seed; infinite in a cell that has none.
    """

    blend: Float32
    edge: Float32
    seed: Float32


def outline_levels(
    seeds: Seeds, speckle: Float32, quantity: Quantity, parameters: Parameters
) -> OutlineLevels:
    """Choose the least smoothing under which each change stands clear of the ``speckle``."""
    speckle = speckle[: len(OUTLINE_SMOOTHINGS)]
    in_reach = dilate(seeds.seeded, 1 + GROWTH // CELL)

    # Only a change that is wide throughout bears more smoothing, hence the high power.
    wanted_sigmas = _by_width(seeds.width**8, parameters.outline_sigmas)
    noise = np.clip(seeds.height / wanted_sigmas, speckle[-1], speckle[0])
    # Interpolate between the two smoothings whose speckle lies either side of that noise.
    steps = np.maximum(speckle[:-1] - speckle[1:], 1e-30)
    passed = np.clip((speckle[:-1] - noise) / steps, 0, 1)
    blend = -np.diff(passed, axis=0, prepend=1, append=0) * in_reach / noise

    is_similarity = quantity in SIMILARITIES
    shares = parameters.similarity_edge_share if is_similarity else parameters.edge_share
    height = seeds.height / noise
    edge = _by_width(seeds.width, shares) * height
    return OutlineLevels(
        blend=blend.astype(np.float32),
        edge=np.where(in_reach, edge, np.inf),
        seed=np.where(seeds.seeded, SEED_SHARE * (height - edge), np.inf),
    )


def cells_in_reach(levels: OutlineLevels) -> Box:
    """The box of the cells that an outline can reach. It is empty if there is no seed."""
    return box_around(np.isfinite(levels.edge))


def outline(
    smoothed: Callable[[float], Float32],
    shape: Shape,
    sign: int,
    levels: OutlineLevels,
    beta: float,
) -> tuple[Bool, Bool]:
    """The pixels above the edge, and those that are seeds.

    ``smoothed`` gives the ``(rows, cols)`` departure at a radius. Only those in use are asked for.
    """
    above_edge = np.ascontiguousarray(expand(-levels.edge, shape))
    for radius, weight in zip(OUTLINE_SMOOTHINGS, sign * levels.blend, strict=True):
        if weight.any():
            _add_weighted(np.ascontiguousarray(smoothed(radius)), by_column(weight), above_edge)
    return potts_labels(above_edge, beta), above_edge > expand(levels.seed, shape)


def _by_width(width: Float32, ends: tuple[float, float]) -> Float32:
    return ends[0] + (ends[1] - ends[0]) * width


@kernel
def _add_weighted(values: Float32, weights: Float32, total: Float32) -> None:
    """``weights`` has a row for each row of cells, and a column for each pixel."""
    for row in range(len(total)):
        for column in range(total.shape[1]):
            total[row, column] += weights[row // CELL, column] * values[row, column]


def potts_labels(evidence: Float32, beta: float) -> Bool:
    """The likelier label of each pixel, by mean-field sweeps over its four neighbours.

    ``evidence`` is half the log-odds of change from the pixel's own data. Strong evidence
    outweighs any neighbours, which is what keeps thin features. A pixel that is NaN or minus
    infinity takes no part, and costs next to nothing.

    >>> evidence = np.full((5, 5), -1, np.float32)
    >>> evidence[0, 1], evidence[3] = 0.5, 4
    >>> potts_labels(evidence, beta=1.0).sum(axis=1)
    array([0, 0, 0, 5, 0])
    """
    rows, columns = evidence.shape
    padded = np.full((rows, columns + WIDTH), np.nan, np.float32)
    padded[:, :columns] = evidence
    old, new = np.zeros((2, rows + 2, columns + WIDTH + 2), np.float32)
    coupling = np.float32(min(beta / 2, 1e6))  # More would change nothing, and could overflow.
    for _ in range(1 + SWEEPS):
        _sweep(padded, coupling, old, new)
        old, new = new, old
    return np.asarray(old[1:-1, 1 : columns + 1] > 0)


@kernel
def _sweep(evidence: Float32, coupling: np.float32, old: Float32, new: Float32) -> None:
    """Update the expected labels, which run from -1 to 1 and have a border of zeros."""
    for row in range(evidence.shape[0]):
        for column in range(0, evidence.shape[1] - WIDTH, WIDTH):
            own = get(evidence, (row, column))
            takes_part = own > -math.inf
            if any_lane(takes_part):
                neighbours = get(old, (row, column + 1)) + get(old, (row + 2, column + 1))
                neighbours += get(old, (row + 1, column)) + get(old, (row + 1, column + 2))
                label = _tanh(own + coupling * neighbours)
                put(new, (row + 1, column + 1), where(takes_part, label, 0))


@inlined
def _tanh(value: Lanes) -> Lanes:
    """Within 0.024."""
    x = at_most(at_least(value, -3), 3)
    return x * (27 + x * x) / (27 + 9 * x * x)
