"""The Potts prior on the mask: neighbours tend to agree."""

import math

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.jit.decorators import inlined, kernel
from changedet.models.fields.potts import fit_potts

SWEEPS = 5
"""Each sweep carries a label one pixel, so this is also the margin that a tile needs."""

WEAKEST, STRONGEST = 0.4, 1.5
"""Bounds on a fitted strength. Labels with no change in them, or no noise, do not determine one."""


def fit_strength(labels: Bool, valid: Bool, spacing: int) -> float:
    """Fit ``beta`` by composite likelihood to labels that were decided pixel by pixel.

    Labels closer than ``spacing`` share their speckle and agree for that reason alone, so the fit
    sees only a lattice of that spacing.
    """
    lattice = np.where(valid, labels, -1)[::spacing, ::spacing].astype(np.int8)
    beta = fit_potts(lattice).estimates["beta"]
    return min(max(beta, WEAKEST), STRONGEST) if math.isfinite(beta) else WEAKEST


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
