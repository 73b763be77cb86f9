"""The smooth parts of a simulated scene: its texture, its seasons and its fringes."""

import numpy as np

from changedet.core.arrays import Float64
from changedet.core.geometry import Box
from changedet.models.simulator.randomness import Stream, generator
from changedet.models.simulator.settings import Simulation

_WAVES = 16
_YEAR = 365.25


def brightness(simulation: Simulation, box: Box) -> Float64:
    """The ground's mean power ``(rows, cols)``, which is log-normal."""
    if not simulation.texture:
        return np.full(box.shape, float(simulation.flux))
    field = _waves(generator(simulation.seed, Stream.TEXTURE), box, shortest=30, longest=400)
    spread = simulation.texture * np.log(10) / 10
    return np.asarray(simulation.flux * np.exp(spread * field - spread**2 / 2))


def seasonal_gain(simulation: Simulation, box: Box) -> Float64:
    """Factors ``(dates, rows, cols)`` on the power: a yearly sine in dB, stronger in places."""
    field = _waves(generator(simulation.seed, Stream.SEASON), box, shortest=100, longest=1000)
    amplitude = simulation.season * (1 + np.tanh(field)) / 2
    cycle = np.sin(2 * np.pi * np.arange(simulation.dates) * simulation.interval / _YEAR)
    return np.asarray(10 ** (np.multiply.outer(cycle, amplitude) / 10))


def fringe_phase(simulation: Simulation, box: Box) -> Float64:
    """Radians ``(dates, rows, cols)``: one rolling slope, scaled by each date's baseline.

    The first date has none, and the second has the densest fringes.
    """
    rng = generator(simulation.seed, Stream.FRINGES)
    rows, columns = np.ogrid[box.top : box.bottom, box.left : box.right]
    heading, wavenumber = rng.uniform(0, 2 * np.pi), 2 * np.pi / 400
    up = rows * np.cos(heading) + columns * np.sin(heading)
    across = columns * np.cos(heading) - rows * np.sin(heading)
    hills = (0.25 * np.sin(wavenumber * up) + 0.3 * np.sin(wavenumber * across)) / wavenumber
    height = 0.7 * up + hills  # Its steepest slope is just under 1.
    baselines = [0, 1, *rng.uniform(-1, 1, simulation.dates - 2)]
    return np.asarray(2 * np.pi * simulation.fringes * np.multiply.outer(baselines, height))


def _waves(rng: np.random.Generator, box: Box, shortest: float, longest: float) -> Float64:
    """A sum of plane waves with a variance of 1. Their lengths are in pixels."""
    wavenumber = 2 * np.pi / np.geomspace(shortest, longest, _WAVES)[:, None]
    heading, phase = rng.uniform(0, 2 * np.pi, (2, _WAVES, 1))
    down = wavenumber * np.cos(heading) * np.arange(box.top, box.bottom) + phase
    across = wavenumber * np.sin(heading) * np.arange(box.left, box.right)
    # cos(down + across) is a sum of products, which needs no cosine for each pixel.
    rows = np.concatenate([np.cos(down), -np.sin(down)])
    columns = np.concatenate([np.cos(across), np.sin(across)])
    return np.asarray(np.einsum("wr,wc->rc", rows, columns) * np.sqrt(2 / _WAVES))
