"""Speckle that is correlated between dates and, if asked, between neighbours.

The later dates descend from one hidden date, which descends from the reference. Correlations
multiply along that chain, so each later date is tied to the hidden one by the square root of
their mutual correlation, and the hidden one to the reference by what is left.
"""

import math

import numpy as np
from scipy import ndimage

from changedet.core.arrays import Float32, Float64
from changedet.core.geometry import Box
from changedet.models.pairs import sample_correlated
from changedet.models.simulator.lattice import Stream, assemble, cells, generator
from changedet.models.simulator.settings import Simulation

_NOISE_CELL = 64


def speckle(simulation: Simulation, rng: np.random.Generator, box: Box, r: Float64) -> Float64:
    """Intensities ``(dates, rows, cols)`` of mean 1, whose later dates correlate at ``r``."""
    later_link = math.sqrt(simulation.between_later)
    hidden_link = np.minimum(r / later_link, 1) if later_link else r
    total = np.zeros((simulation.dates, *box.shape))

    # Gamma variables add. Whole half-looks can be filtered as Gaussian fields; the rest cannot.
    for component in range(round(2 * simulation.filtered_looks)):
        fields = _filtered_fields(simulation, box, component)
        hidden = np.sqrt(hidden_link) * fields[0] + np.sqrt(1 - hidden_link) * fields[-1]
        total[0] += fields[0] ** 2 / 2
        later = math.sqrt(later_link) * hidden + math.sqrt(1 - later_link) * fields[1:-1]
        total[1:] += later**2 / 2
    if looks := simulation.looks - simulation.filtered_looks:
        reference = rng.standard_gamma(looks, box.shape)
        hidden = sample_correlated(rng, reference, hidden_link, looks)
        total[0] += reference
        for date in total[1:]:
            date += sample_correlated(rng, hidden, later_link, looks)
    return total / simulation.looks


def _filtered_fields(simulation: Simulation, box: Box, component: int) -> Float32:
    """Independent Gaussian fields ``(dates + 1, rows, cols)`` of variance 1."""

    def white_noise(cell: Box) -> Float32:
        rng = generator(simulation.seed, Stream.FIELDS, component, cell.top, cell.left)
        return rng.standard_normal((simulation.dates + 1, *cell.shape), np.float32)

    share = simulation.filtered_looks / simulation.looks
    taps = _taps(math.sqrt(simulation.speckle_correlation / share))
    halo = len(taps) // 2
    padded = Box(box.top, box.left, box.bottom + 2 * halo, box.right + 2 * halo)
    fields = assemble(padded, cells(padded, _NOISE_CELL), white_noise)
    for axis in (1, 2):
        fields = ndimage.correlate1d(fields, taps, axis)
    return fields[:, halo:-halo, halo:-halo]


def _taps(neighbours: float) -> Float64:
    """A Gaussian filter that gives white noise this correlation between neighbours."""
    halo = math.ceil(3 * math.sqrt(-0.25 / math.log(neighbours)))
    squares = np.arange(-halo, halo + 1) ** 2
    # The sampled filter is not the continuous one, so its decay is read off a table.
    decays = np.linspace(0, 1, 1001)
    filters = decays[:, None] ** squares
    reached = (filters[:, 1:] * filters[:, :-1]).sum(axis=1) / (filters**2).sum(axis=1)
    rising = slice(int(reached.argmax()) + 1)
    taps = np.interp(neighbours, reached[rising], decays[rising]) ** squares
    return np.asarray(taps / np.sqrt((taps**2).sum()))
