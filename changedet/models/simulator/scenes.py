"""Simulated scenes with known truth, of which any part can be rendered alone."""

from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Float32, Int8, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.models.simulator import landscape
from changedet.models.simulator.lattice import Stream, assemble, cells, generator
from changedet.models.simulator.settings import Simulation
from changedet.models.simulator.speckle import speckle

BLOCK = 256
"""Pixels are drawn in squares of this side. Boxes that line up with them waste no work."""

MAX_COUNT = 65_534
"""Counts are stored in 16 bits, whose last value marks nodata."""


class SimulatedScene(NamedTuple):
    """Images and the truth about them.

    Attributes:
        images: ``(dates, rows, cols)`` counts or power, NaN where invalid. Date 0 is the reference.
        truth: ``(rows, cols)``: 1 changed, 0 unchanged, -1 invalid.
    """

    images: Float32
    truth: Int8


def render(simulation: Simulation, box: Box | None = None) -> SimulatedScene:
    """A box of a scene, or all of it. A pixel is the same whichever box it is rendered in.

    >>> simulation = Simulation(size=(200, 100), layout="lava", changed_share=0.25)
    >>> images, truth = render(simulation)
    >>> images.shape, round(float(truth.mean()), 2)
    ((3, 200, 100), 0.25)
    >>> np.array_equal(render(simulation, Box(50, 0, 60, 100)).images, images[:, 50:60])
    True
    """
    whole = Box.whole(simulation.size)
    box = box or whole
    blocks = list(cells(box, BLOCK, whole))
    cover = Box(blocks[0].top, blocks[0].left, blocks[-1].bottom, blocks[-1].right)
    events = landscape.events(simulation, cover)

    def draw(block: Box) -> Float32:
        return _images(simulation, block, events[block.within(cover).index])

    images = assemble(box, iter(blocks), draw)
    truth = (events[box.within(cover).index] > 0).astype(np.int8)
    invalid = landscape.outside_swath(simulation, box)
    images[:, invalid] = np.nan
    truth[invalid] = -1
    return SimulatedScene(images, truth)


def _images(simulation: Simulation, block: Box, events: UInt8) -> Float32:
    rng = generator(simulation.seed, Stream.SPECKLE, block.top, block.left)
    decorrelated = events & landscape.DECORRELATED
    r = np.where(decorrelated, simulation.changed_correlation, simulation.correlation)
    power = speckle(simulation, rng, block, r) * landscape.brightness(simulation, block)
    gain = 10 ** (simulation.contrast / 10)
    power[1:] *= np.select(
        [events & landscape.CONTRAST > 0, events & landscape.OPPOSITE_CONTRAST > 0],
        [gain, 1 / gain],
        default=1.0,
    )
    if simulation.units == "power":
        return power.astype(np.float32)
    # The cap keeps the Poisson sampler in its range; such a count is refused all the same.
    counts = rng.poisson(np.minimum(power, 2 * MAX_COUNT))
    if counts.max() > MAX_COUNT:
        raise InputError(
            f"--flux {simulation.flux:g} gives counts above {MAX_COUNT:,}, which 16 bits cannot "
            "hold; lower it, or use --units power"
        )
    return counts.astype(np.float32)
