"""Random numbers that are drawn in fixed blocks, so that any box of a scene can be drawn alone."""

from collections.abc import Callable, Iterable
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


def mosaic(
    box: Box, parts: Iterable[Box], draw: Callable[[Box], NDArray[Scalar]]
) -> NDArray[Scalar]:
    """``(..., rows, cols)`` for ``box``, cut from the ``parts`` that ``draw`` makes whole."""
    result = None
    for part in parts:
        drawn = draw(part)
        if result is None:
            result = np.empty(drawn.shape[:-2] + box.shape, drawn.dtype)
        shared = box.overlap(part)
        result[shared.within(box).index] = drawn[shared.within(part).index]
    if result is None:
        raise ValueError(f"{box} holds no pixel")
    return result
