"""Speckle that is correlated between dates and, if asked, between neighbours.

The later dates descend from one hidden date, which descends from the reference. Correlations
multiply along that chain, so each later date is tied to the hidden one by the square root of
their mutual correlation, and the hidden one to the reference by what is left. In a series
whose changes begin later or pass, there is one hidden date for the ground as it was, and one that
descends from it for the ground while it is changed.
"""

import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from changedet.core.arrays import Bool, Float32, Float64
from changedet.core.geometry import Box, tiles_meeting
from changedet.models.pairs import sample_correlated
from changedet.models.simulator.randomness import Stream, generator, mosaic
from changedet.models.simulator.settings import Simulation

_NOISE_BLOCK = (64, 64)
_UNBOUNDED = (sys.maxsize, sys.maxsize)
"""The shape of the noise, which goes on past the scene so that its edge can be filtered."""


def speckle(
    simulation: Simulation, rng: np.random.Generator, box: Box, decorrelated: Bool
) -> Float64:
    """Intensities of mean 1. They and ``decorrelated`` are ``(dates, rows, cols)``."""
    total = np.zeros(decorrelated.shape)
    # Gamma variables add. Whole half-looks can be filtered as Gaussian fields; the rest cannot.
    for component in range(round(2 * simulation.filtered_looks)):
        for date, field in enumerate(_gaussian_dates(simulation, box, decorrelated, component)):
            total[date] += field**2 / 2
    if looks := simulation.looks - simulation.filtered_looks:
        reference = rng.standard_gamma(looks, box.shape)
        descend = functools.partial(sample_correlated, rng, looks=looks)
        for date, intensity in enumerate(_dates(simulation, reference, descend, decorrelated)):
            total[date] += intensity
    return total / simulation.looks


def complex_speckle(
    simulation: Simulation, box: Box, decorrelated: Bool, draw: int = 0
) -> NDArray[np.complex128]:
    """Circular Gaussian values ``(dates, rows, cols)``, whose intensities are as `speckle`'s.

    Each ``draw`` is independent of the others: one look of one polarisation.
    """
    real, imaginary = (
        np.array(list(_gaussian_dates(simulation, box, decorrelated, component)))
        for component in (2 * draw, 2 * draw + 1)
    )
    return np.asarray((real + 1j * imaginary) / math.sqrt(2))


def _dates(
    simulation: Simulation, reference: Any, descend: Callable[[Any, Any], Any], decorrelated: Bool
) -> Iterator[Float64]:
    """Each date in turn. ``descend(x, r)`` draws one whose intensity correlates with x's at r."""
    usual, changed = simulation.correlation, simulation.changed_correlation
    link = math.sqrt(simulation.between_later)

    def remaining(part: Any, whole: float) -> Any:
        """The correlation that, multiplied by ``whole``, gives ``part``."""
        return np.minimum(part / whole, 1) if whole else part

    if simulation.is_staggered:
        before = descend(reference, remaining(usual, link))
        during = descend(before, remaining(changed, usual))
    else:
        with_reference = np.where(decorrelated[1], changed, usual)
        before = during = descend(reference, remaining(with_reference, link))
    yield reference
    for mask in decorrelated[1:]:
        yield descend(np.where(mask, during, before), link)


def _gaussian_dates(
    simulation: Simulation, box: Box, decorrelated: Bool, component: int
) -> Iterator[Float64]:
    """One real part of each date's speckle. Two such ``component``s make a look."""
    fields = _fields(simulation, box, component)
    fresh = iter([*fields[simulation.dates :], *fields[1 : simulation.dates]])

    def descend(parent: Float64, r: Any) -> Any:
        return r**0.5 * parent + (1 - r) ** 0.5 * next(fresh)

    return _dates(simulation, fields[0], descend, decorrelated)


def _fields(simulation: Simulation, box: Box, component: int) -> Float32:
    """Independent Gaussian fields of variance 1: one for each date, then for each hidden one."""
    count = simulation.dates + (2 if simulation.is_staggered else 1)

    def white_noise(block: Box) -> Float32:
        rng = generator(simulation.seed, Stream.FIELDS, component, block.top, block.left)
        return rng.standard_normal((count, *block.shape), np.float32)

    if not simulation.speckle_correlation:
        return mosaic(box, tiles_meeting(box, _NOISE_BLOCK, _UNBOUNDED), white_noise)
    share = simulation.filtered_looks / simulation.looks
    taps = _taps(math.sqrt(simulation.speckle_correlation / share))
    halo = len(taps) // 2
    padded = Box(box.top, box.left, box.bottom + 2 * halo, box.right + 2 * halo)
    fields = mosaic(padded, tiles_meeting(padded, _NOISE_BLOCK, _UNBOUNDED), white_noise)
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
