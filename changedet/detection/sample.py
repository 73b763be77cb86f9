"""The part of a scene that the decision is calibrated on. It does not depend on the tiling."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float32, Int8
from changedet.core.geometry import Box, Shape, tiles
from changedet.core.sampling import lattices
from changedet.detection.detector_fit import WIDEST_CORE
from changedet.estimators.smoothing import reach

WHOLE_AREA = 640 * 640
"""A scene up to this size is its own sample."""

SIDE = 48
FEWEST_PATCHES, MOST_PATCHES = 144, 400
STABLE_PATCHES = 64
MOST_TRIES = 12_000
"""Bounds the search for valid ground in a scene that is nearly all nodata."""


Scalar = TypeVar("Scalar", bound=np.generic)


@dataclass(frozen=True)
class Sample:
    """Blocks of feature planes ``(planes, rows, cols)``, and the labels of ``--stable`` on each."""

    patches: Sequence[Float32]
    stable: Sequence[Int8] | None = None

    def mosaic(self) -> tuple[Float32, Bool | None]:
        """The patches in one row, with nodata between them that no smoothing reaches across."""
        planes = _side_by_side(self.patches, np.nan)
        return planes, None if self.stable is None else _side_by_side(self.stable, 0) == 1


def draw_sample(
    shape: Shape,
    read_planes: Callable[[Box], Float32],
    read_stable: Callable[[Box], Int8] | None = None,
) -> Sample:
    """Read small patches from all over the valid part of a scene, and from its stable ground.

    >>> planes = np.ones((3, 2000, 2000), np.float32)
    >>> sample = draw_sample((2000, 2000), lambda box: planes[box.index])
    >>> len(sample.patches), sample.patches[0].shape
    (144, (3, 48, 48))
    """
    if shape[0] * shape[1] <= WHOLE_AREA:
        patches = {Box.whole(shape): read_planes(Box.whole(shape))}
    else:
        wanted = min(max(shape[0] * shape[1] // 100_000, FEWEST_PATCHES), MOST_PATCHES)
        patches = _valid_patches(
            chain.from_iterable(lattices(shape, (SIDE, SIDE))), read_planes, wanted
        )
        if read_stable is not None:
            patches |= _valid_patches(
                _stable_cells(shape, read_stable), read_planes, STABLE_PATCHES
            )
        if not patches:
            patches = {_cell(0, 0, shape): read_planes(_cell(0, 0, shape))}
    stable = None if read_stable is None else [read_stable(box) for box in patches]
    return Sample(list(patches.values()), stable)


def _valid_patches(
    boxes: Iterator[Box], read_planes: Callable[[Box], Float32], wanted: int
) -> dict[Box, Float32]:
    patches = ((box, read_planes(box)) for box in islice(boxes, MOST_TRIES))
    return dict(islice(((box, each) for box, each in patches if np.isfinite(each).any()), wanted))


def _stable_cells(shape: Shape, read_stable: Callable[[Box], Int8]) -> Iterator[Box]:
    """Cells that hold stable ground, shuffled. The whole mask is read, since it may mark little."""
    found = []
    for tile in tiles(shape, (16 * SIDE, 64 * SIDE)):
        marked = read_stable(tile) == 1
        for axis, size in enumerate(tile.shape):
            marked = np.logical_or.reduceat(marked, np.arange(0, size, SIDE), axis=axis)
        found.append(np.argwhere(marked) + np.array([tile.top, tile.left]) // SIDE)
    places = np.random.default_rng(0).permutation(np.concatenate(found))
    return (_cell(int(row), int(column), shape) for row, column in places)


def _cell(row: int, column: int, shape: Shape) -> Box:
    top, left = row * SIDE, column * SIDE
    return Box(top, left, min(top + SIDE, shape[0]), min(left + SIDE, shape[1]))


def _side_by_side(blocks: Sequence[NDArray[Scalar]], fill: float) -> NDArray[Scalar]:
    gap = reach(WIDEST_CORE)
    height = max(block.shape[-2] for block in blocks)
    width = sum(block.shape[-1] + gap for block in blocks) - gap
    mosaic = np.full((*blocks[0].shape[:-2], height, width), fill, blocks[0].dtype)
    left = 0
    for block in blocks:
        rows, columns = block.shape[-2:]
        mosaic[..., :rows, left : left + columns] = block
        left += columns + gap
    return mosaic
