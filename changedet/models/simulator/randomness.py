"""Random fields without bounds, drawn in fixed cells so that any part can be drawn alone."""

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from changedet.core.geometry import Box

Scalar = TypeVar("Scalar", bound=np.generic)


class Stream(IntEnum):
    """Keeps the random numbers of a scene's ingredients apart."""

    SHAPES = 0
    LAVA = 1
    TEXTURE = 2
    FIELDS = 3
    SPECKLE = 4
    TIMING = 5
    SEASON = 6
    FRINGES = 7


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    """The random numbers of one ingredient at one place."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *place)))


def cells(box: Box, side: int, limit: Box | None = None) -> Iterator[Box]:
    """The squares of a lattice that meet ``box``, cut off at the far edges of ``limit``."""
    for top in range(box.top // side * side, box.bottom, side):
        for left in range(box.left // side * side, box.right, side):
            cell = Box(top, left, top + side, left + side)
            yield cell.overlap(limit) if limit else cell


def assemble(
    box: Box, parts: Iterator[Box], draw: Callable[[Box], NDArray[Scalar]]
) -> NDArray[Scalar]:
    """``(..., rows, cols)`` for ``box``, cut from whole cells that ``draw`` makes one by one."""
    result = None
    for cell in parts:
        drawn = draw(cell)
        if result is None:
            result = np.empty(drawn.shape[:-2] + box.shape, drawn.dtype)
        shared = box.overlap(cell)
        result[shared.within(box).index] = drawn[shared.within(cell).index]
    if result is None:
        raise ValueError(f"{box} holds no pixel")
    return result
