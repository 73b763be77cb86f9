"""The ground of a simulated scene: where, how and when it changes, and the swath's edge."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from changedet.core.arrays import Bool, Float64
from changedet.core.geometry import Box, tiles_meeting
from changedet.models.simulator.randomness import Stream, generator, mosaic
from changedet.models.simulator.settings import Simulation

# What can change at a pixel, as flags.
DECORRELATED, CONTRAST, OPPOSITE_CONTRAST, PHASE = 1, 2, 4, 8

Changes = NDArray[np.void]
"""For each pixel: its ``flags``, and the dates from ``onset`` to before ``end`` that they hold."""

_CHANGE = np.dtype([("flags", np.uint8), ("onset", np.int16), ("end", np.int16)])

# For each value of --change, the flags from which a shape draws its own.
_FLAGS = {
    "correlation": [DECORRELATED],
    "brightness": [CONTRAST, OPPOSITE_CONTRAST],
    "phase": [PHASE],
    "both": [DECORRELATED | CONTRAST, DECORRELATED | OPPOSITE_CONTRAST],
}
_FLAGS["mixed"] = [*_FLAGS["correlation"] * 2, *_FLAGS["brightness"], *_FLAGS["both"]]

# Not a power of two, so that shapes lie across the seams of the tiles that later read them.
_SQUARE = 360
_SMALLEST_PARCEL = 32


def changes(simulation: Simulation, box: Box) -> Changes:
    """What happens to each pixel ``(rows, cols)``; all 0 where nothing does."""
    if simulation.change == "none":
        return np.zeros(box.shape, _CHANGE)
    if simulation.layout != "shapes":
        return _eruption(simulation, box)
    squares = tiles_meeting(box, (_SQUARE, _SQUARE), simulation.size)
    return mosaic(box, squares, lambda square: _shapes(simulation, square))


def outside_swath(simulation: Simulation, box: Box) -> Bool:
    """Pixels ``(rows, cols)`` to the left of a slanted edge."""
    height, width = simulation.size
    share = simulation.invalid_share
    down = (np.arange(box.top, box.bottom)[:, None] + 0.5) / height - 0.5
    edge = width * (share + min(share, 1 - share) * down)
    return np.asarray(np.arange(box.left, box.right) + 0.5 < edge)


def _shapes(simulation: Simulation, square: Box) -> Changes:
    """One shape in each parcel of a square, grown until it covers the changed share."""
    rng = generator(simulation.seed, Stream.SHAPES, square.top, square.left)
    timing = generator(simulation.seed, Stream.TIMING, square.top, square.left)
    found = np.zeros(square.shape, _CHANGE)
    choices = _FLAGS[simulation.change]
    if simulation.change == "mixed" and simulation.matrix_size:
        choices = [*choices, PHASE, PHASE]
    for parcel in _parcels(rng, Box.whole(square.shape)):
        distance = _distance(rng, parcel)
        flags = rng.choice(choices)
        onset = simulation.onset + int(timing.random() * (simulation.onset_spread + 1))
        passes = timing.random() < simulation.passing_share
        end = min(onset + simulation.duration, simulation.dates) if passes else simulation.dates
        if count := round(simulation.changed_share * distance.size):
            outline = np.partition(distance, count - 1, axis=None)[count - 1]
            found[parcel.index][distance <= outline] = (flags, onset, end)
    return found


def _parcels(rng: np.random.Generator, box: Box) -> Iterator[Box]:
    """Cut a box at random into parcels of many sizes."""
    height, width = box.shape
    longest = max(height, width)
    if longest < _SMALLEST_PARCEL * rng.uniform(2.5, 9):
        yield box
        return
    cut = int(longest * rng.uniform(0.35, 0.65))
    if height > width:
        yield from _parcels(rng, Box(box.top, box.left, box.top + cut, box.right))
        yield from _parcels(rng, Box(box.top + cut, box.left, box.bottom, box.right))
    else:
        yield from _parcels(rng, Box(box.top, box.left, box.bottom, box.left + cut))
        yield from _parcels(rng, Box(box.top, box.left + cut, box.bottom, box.right))


def _distance(rng: np.random.Generator, parcel: Box) -> Float64:
    """A function on a parcel whose level sets are one family of shapes."""
    height, width = parcel.shape
    down = np.linspace(-1, 1, height)[:, None] + rng.uniform(-0.3, 0.3)
    across = np.linspace(-1, 1, width) + rng.uniform(-0.3, 0.3)
    angle, stretch = rng.uniform(0, np.pi), rng.uniform(1, 2)
    u = down * np.cos(angle) + across * np.sin(angle)
    v = (across * np.cos(angle) - down * np.sin(angle)) * stretch
    match rng.choice(["ellipse", "field", "blot", "ring", "river"]):
        case "ellipse":
            distance = u**2 + v**2
        case "field":
            distance = np.maximum(abs(u), abs(v))
        case "blot":
            distance = (u + 0.15 * np.sin(9 * across)) ** 2 + (v + 0.2 * np.sin(8 * down)) ** 2
        case "ring":
            distance = abs(np.sqrt(down**2 + across**2) - 0.4)
        case _:
            distance = (v + 0.3 * np.sin(5 * down)) ** 2 + 0.2 * u**4
    return np.asarray(distance)


def _eruption(simulation: Simulation, box: Box) -> Changes:
    """A lava flow that advances along the longer side and, if the layout has it, ash beside it."""
    length, width = max(simulation.size), min(simulation.size)
    rows, columns = np.arange(box.top, box.bottom)[:, None], np.arange(box.left, box.right)
    step, side = (rows, columns) if simulation.size[0] == length else (columns, rows)
    across = (side + 0.5) / width
    centre, half_width = _flow(simulation, length)
    lava = abs(across - centre[step]) < half_width[step]
    flags = np.asarray(lava * _FLAGS[simulation.change][0], np.uint8)
    if simulation.layout == "eruption":
        # An ellipse, where the flow leaves most room on either side.
        half_length = max(length // 7, 1)
        margins = np.stack([centre - half_width, 1 - centre - half_width])
        room = ndimage.minimum_filter1d(margins, 2 * half_length + 1, mode="constant")
        edge, middle = np.unravel_index(room.argmax(), room.shape)  # The edge is at 0 or at 1.
        radius = 0.4 * room[edge, middle]
        offset = abs(edge - across) - 1.2 * radius
        along = (step - middle) / half_length
        flags[offset**2 < radius**2 * (1 - along**2)] = DECORRELATED
    found = np.zeros(box.shape, _CHANGE)
    found["flags"], found["end"] = flags, (flags > 0) * simulation.dates
    delay = step * (simulation.onset_spread + 1) // length
    found["onset"] = (flags > 0) * (simulation.onset + delay)
    return found


def _flow(simulation: Simulation, length: int) -> tuple[Float64, Float64]:
    """Centre and half width, as shares of the width, of a flow that winds and widens."""
    rng = generator(simulation.seed, Stream.LAVA)
    along = (np.arange(length) + 0.5) / length

    def wobble(cycles: list[float]) -> Float64:
        waves = [np.sin(2 * np.pi * (cycle * along + rng.random())) / cycle for cycle in cycles]
        return np.asarray(np.sum(waves, axis=0) / sum(1 / cycle for cycle in cycles))

    travelled = np.clip((along - 0.04) / 0.9, 0, 1)
    profile = np.sqrt(travelled * (1 - travelled**8)) * (1 + 0.3 * wobble([2.3, 5.1, 11, 23]))
    half_width = simulation.changed_share * profile / profile.mean() / 2
    centre = 0.5 + 0.7 * (0.5 - half_width.max()) * wobble([1.1, 2.7, 7, 17])
    return centre, half_width
