"""Simulated scenes with known truth, of which any part can be rendered alone."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Int8
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles_meeting
from changedet.models.simulator import landscape, multilook, surfaces
from changedet.models.simulator.randomness import Stream, generator, mosaic
from changedet.models.simulator.settings import Simulation
from changedet.models.simulator.speckle import complex_speckle, speckle

MAX_COUNT = 65_534
"""Counts are stored in 16 bits, whose last value marks nodata."""


class SimulatedScene(NamedTuple):
    """Images and the truth about them.

    Attributes:
        images: ``(dates, rows, cols)`` float32 counts or power, or complex64 values, with NaN
            where invalid. Date 0 is the reference. Matrices are ``(dates, elements, rows, cols)``,
            and maps of coherence ``(dates - 1, rows, cols)``.
        truth: ``(rows, cols)``: 1 changed on any date, 0 unchanged, -1 invalid.
    """

    images: NDArray[Any]
    truth: Int8


def block_side(simulation: Simulation) -> int:
    """Pixels are drawn in squares of this side. Boxes that line up with them waste no work."""
    return 256 if simulation.dates <= 64 else 64


def render(simulation: Simulation, box: Box | None = None) -> SimulatedScene:
    """A box of a scene, or all of it. A pixel is the same whichever box it is rendered in.

    >>> simulation = Simulation(size=(200, 100), layout="lava", changed_share=0.25)
    >>> images, truth = render(simulation)
    >>> images.shape, round(float(truth.mean()), 2)
    ((3, 200, 100), 0.25)
    >>> np.array_equal(render(simulation, Box(50, 0, 60, 100)).images, images[:, 50:60])
    True
    """
    box = box or Box.whole(simulation.size)
    side = block_side(simulation)
    blocks = list(tiles_meeting(box, (side, side), simulation.size))
    cover = Box(blocks[0].top, blocks[0].left, blocks[-1].bottom, blocks[-1].right)
    changes = landscape.changes(simulation, cover)

    def draw(block: Box) -> NDArray[Any]:
        return _images(simulation, block, changes[block.within(cover).index])

    images = mosaic(box, blocks, draw)
    truth = (changes[box.within(cover).index]["flags"] > 0).astype(np.int8)
    invalid = landscape.outside_swath(simulation, box)
    images[..., invalid] = np.nan
    truth[invalid] = -1
    return SimulatedScene(images, truth)


def _images(simulation: Simulation, block: Box, changes: landscape.Changes) -> NDArray[Any]:
    """The dates of one block, in the simulation's units."""
    date = np.arange(simulation.dates)[:, None, None]
    is_changed = (changes["onset"] <= date) & (date < changes["end"])
    flags = changes["flags"] * is_changed
    decorrelated = flags & landscape.DECORRELATED > 0
    if simulation.units == "coherence":
        return multilook.sample_coherence(simulation, block, decorrelated).astype(np.float32)
    contrast = 10 ** (simulation.contrast / 10)
    gain = np.select(
        [flags & landscape.CONTRAST > 0, flags & landscape.OPPOSITE_CONTRAST > 0],
        [contrast, 1 / contrast],
        default=1.0,
    )
    if simulation.season:
        gain *= surfaces.seasonal_gain(simulation, block)
    ground = surfaces.brightness(simulation, block)
    if simulation.matrix_size:
        matrices = multilook.matrices(simulation, block, decorrelated, flags & landscape.PHASE > 0)
        return np.asarray(matrices * (ground * gain)[:, None], np.float32)
    if simulation.units == "complex":
        values = complex_speckle(simulation, block, decorrelated) * np.sqrt(ground * gain)
        values *= np.exp(1j * surfaces.fringe_phase(simulation, block))
        return np.asarray(values, np.complex64)
    rng = generator(simulation.seed, Stream.SPECKLE, block.top, block.left)
    power = speckle(simulation, rng, block, decorrelated) * ground * gain
    if simulation.units == "power":
        return np.asarray(power, np.float32)
    # The cap keeps the Poisson sampler in its range; such a count is refused all the same.
    counts = rng.poisson(np.minimum(power, 2 * MAX_COUNT))
    if counts.max() > MAX_COUNT:
        raise InputError(
            f"--flux {simulation.flux:g} gives counts above {MAX_COUNT:,}, which 16 bits cannot "
            "hold; lower it, or use --units power"
        )
    return np.asarray(counts, np.float32)
