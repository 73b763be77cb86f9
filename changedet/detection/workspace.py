"""Where the passes of the decision run and keep their coarse maps: in memory, or tile by tile."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box, Shape, tiles
from changedet.core.sampling import lattices
from changedet.detection.cells import cell_shape, cells_of

Maps = Mapping[str, Float32]
"""Arrays by name. The last two axes of each are rows and columns."""

ReadMaps = Callable[[Box], Maps]
Result = TypeVar("Result")

BLOCK, BLOCK_HALO = (256, 256), 48
"""In cells. Wide neighbourhoods are weighed on these blocks, which no tile size can alter."""

PATCH = (128, 128)
"""In pixels: one piece of a sample of the scene."""


@dataclass
class Workspace:
    """A scene that fits in memory. ``workflows.detect.decision`` has one for those that do not."""

    shape: Shape

    @property
    def cells(self) -> Shape:
        return cell_shape(self.shape)

    @property
    def blocks(self) -> list[Box]:
        return list(tiles(self.cells, BLOCK))

    def map(self, task: Callable[[Box], Result], boxes: Iterable[Box]) -> Iterator[Result]:
        return map(task, boxes)

    def keep(self, task: ReadMaps, label: str, tile: Shape | None = None) -> ReadMaps:
        """Run ``task`` on boxes of cells, of any size or of ``tile``, and keep its maps."""
        whole: dict[str, Float32] = {}
        for box in tiles(self.cells, tile or self.cells):
            for name, values in task(box).items():
                empty = np.empty((*values.shape[:-2], *self.cells), np.float32)
                whole.setdefault(name, empty)[box.index] = values
        return lambda box: crop(whole, box)

    def sample(self, count: int, read: ReadMaps, name: str) -> list[Box]:
        """Boxes of pixels all over the scene, in which the coarse map ``name`` is not all 0."""
        if self.shape[0] * self.shape[1] <= count * PATCH[0] * PATCH[1]:
            return list(tiles(self.shape, (4 * PATCH[0], 4 * PATCH[1])))
        boxes = chain.from_iterable(lattices(self.shape, PATCH))
        return list(islice((box for box in boxes if read(cells_of(box))[name].any()), count))


def crop(maps: Maps, box: Box) -> dict[str, Float32]:
    return {name: values[box.index] for name, values in maps.items()}


def prefixed(prefix: str, maps: Mapping[str, Any]) -> dict[str, Float32]:
    """Name the maps of one evidence, so that they can be kept among those of others."""
    return {f"{prefix}/{name}": np.asarray(values, np.float32) for name, values in maps.items()}


def under(prefix: str, maps: Maps) -> dict[str, Float32]:
    """The inverse of ``prefixed``."""
    start = f"{prefix}/"
    return {name.removeprefix(start): maps[name] for name in maps if name.startswith(start)}
