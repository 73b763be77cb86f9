"""Products that average several complex looks: polarimetric matrices, and maps of coherence."""

import itertools
import math

import numpy as np

from changedet.core.arrays import Bool, Float64
from changedet.core.geometry import Box
from changedet.models.simulator.settings import Simulation
from changedet.models.simulator.speckle import complex_speckle

# The powers of the channels, against the first: VV and VH; or HH, root 2 times HV, and VV.
_POWERS = {2: (1.0, 0.2), 3: (1.0, 0.3, 0.8)}
_FIRST_TO_LAST_COHERENCE = 0.6
_PHASE_CHANGE = math.pi / 2
_TO_PAULI = np.array([[1, 0, 1], [1, 0, -1], [0, math.sqrt(2), 0]]) / math.sqrt(2)


def element_names(simulation: Simulation) -> list[str]:
    """The real planes of a matrix as PolSARpro lists them: the upper triangle, row by row."""
    names = []
    for row, column in _upper_triangle(simulation.matrix_size):
        name = f"{simulation.units[0].upper()}{row + 1}{column + 1}"
        names += [name] if row == column else [f"{name}_real", f"{name}_imag"]
    return names


def matrices(simulation: Simulation, box: Box, decorrelated: Bool, turned: Bool) -> Float64:
    """Complex Wishart matrices whose first channel has a mean power of 1.

    Args:
        simulation: Its ``units`` are C2, C3 or T3. One seed gives the same ground in the last two.
        box: The pixels to draw.
        decorrelated: ``(dates, rows, cols)``: where the speckle has been renewed.
        turned: The same for where the last channel's phase has turned by 90 degrees.

    Returns:
        ``(dates, size * size, rows, cols)``, in the order of `element_names`.
    """
    size, looks = simulation.matrix_size, round(simulation.looks)
    amplitudes = np.sqrt(_POWERS[size])[:, None, None, None]
    shared = _FIRST_TO_LAST_COHERENCE
    turn = np.where(turned, np.exp(1j * _PHASE_CHANGE), 1)
    total = np.zeros((size * size, *decorrelated.shape))
    for look in range(looks):
        draws = range(look * size, (look + 1) * size)
        channels = np.array([complex_speckle(simulation, box, decorrelated, n) for n in draws])
        channels[-1] = turn * (shared * channels[0] + math.sqrt(1 - shared**2) * channels[-1])
        channels *= amplitudes
        if simulation.units == "t3":
            channels = np.einsum("ij,j...->i...", _TO_PAULI, channels)
        planes = []
        for row, column in _upper_triangle(size):
            product = channels[row] * channels[column].conj()
            planes += [product.real] if row == column else [product.real, product.imag]
        total += planes
    return total.swapaxes(0, 1) / looks


def sample_coherence(simulation: Simulation, box: Box, decorrelated: Bool) -> Float64:
    """``(dates - 1, rows, cols)``: the sample coherence of each date with the next, from 0 to 1."""
    power = np.zeros(decorrelated.shape)
    product = np.zeros(power[1:].shape, np.complex128)
    for look in range(round(simulation.looks)):
        values = complex_speckle(simulation, box, decorrelated, look)
        power += abs(values) ** 2
        product += values[:-1] * values[1:].conj()
    return np.asarray(np.minimum(abs(product) / np.sqrt(power[:-1] * power[1:]), 1))


def _upper_triangle(size: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(size), 2))
