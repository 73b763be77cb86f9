"""Where the engine's passes run, and keep their maps.

They work on blocks of a fixed size, which no option alters. That bounds their memory, and makes
neither a result nor a stored state depend on ``--tile-size``.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Self, TypeVar

from changedet.core.arrays import Float64
from changedet.core.geometry import Box, Shape, tiles
from changedet.core.sampling import patch_rounds
from changedet.detection.cells import CELL, ReadMaps, cell_shape, cells_of
from changedet.execution.store import TileStore
from changedet.io.catalogue.surroundings import Surroundings
from changedet.workflows.run import Run

Result = TypeVar("Result")

BLOCK = (512, 512)
"""In pixels. It is part of the format of a watch's state."""
COARSE_BLOCK, COARSE_HALO = (256, 256), 48
"""In cells, for the passes that weigh wide neighbourhoods."""
SAMPLE_BOX = (128, 128)
"""In pixels: one piece of a sample of the scene."""


def block_bytes(shape: Shape, bands: int) -> int:
    """The bytes that one job needs for a block of a scene."""
    pixels = min(shape[0], BLOCK[0]) * min(shape[1], BLOCK[1])
    return pixels * (60 + 70 * bands)


@dataclass(frozen=True)
class Workspace:
    """A run, and a folder for temporary maps.

    Attributes:
        run: Its tiles begin at the corners of cells, and its workers can read the inputs.
        local: The same with workers that share the folder.
        folder: For temporary maps.
        around: If the run's grid is an area of interest with a margin, where the area lies.
    """

    run: Run
    local: Run
    folder: Path
    around: Surroundings | None = None

    @classmethod
    def of(cls, run: Run, folder: Path) -> Self:
        """Make the folder, and fit the run's tiles to the cells."""
        folder.mkdir(exist_ok=True)
        rows, columns = cell_shape(run.plan.tile)
        run = replace(run, plan=replace(run.plan, tile=(CELL * rows, CELL * columns)))
        return cls(run, replace(run, pool=run.pool.that_sees(folder)), folder)

    def widened(self, around: Surroundings, folder: Path) -> Self:
        """With the same tiles and workers, on the grid with a margin ``around`` the area."""
        plan = replace(self.run.plan, shape=around.grid.shape)
        wide = self.of(replace(self.run, grid=around.grid, plan=plan), folder)
        return replace(wide, around=around)

    @property
    def shape(self) -> Shape:
        return self.run.grid.shape

    @property
    def cells(self) -> Shape:
        return cell_shape(self.shape)

    def pixel_store(self, name: str) -> TileStore:
        """A store of maps in steps of 1/128, which are written for each block of pixels."""
        return TileStore(self.folder / name, self.shape, BLOCK, packed=True)

    def cell_store(self, name: str, tile: Shape) -> TileStore:
        """A store of coarse maps, which are written for each ``tile`` of pixels."""
        return TileStore(self.folder / name, self.cells, cell_shape(tile))

    def each_block(self, task: Callable[[Box], Result], label: str) -> Iterator[Result]:
        """The result of ``task`` on each block of pixels."""
        return self.local.pool.map(task, tiles(self.shape, BLOCK), label)

    def run_blocks(self, task: Callable[[Box], None], label: str) -> None:
        """Run a task that stores its own result on each block of pixels."""
        for _ in self.each_block(task, label):
            pass

    def coarse_totals(self, task: Callable[[Box], Mapping[str, Float64]]) -> dict[str, Float64]:
        """Add up, by name, the counts that ``task`` gives for each coarse block of cells."""
        totals: dict[str, Float64] = {}
        for counts in self.local.pool.map(task, tiles(self.cells, COARSE_BLOCK)):
            totals = {name: totals.get(name, 0) + each for name, each in counts.items()}
        return totals

    def keep_coarse(self, name: str, task: ReadMaps, label: str) -> TileStore:
        """Store the maps that ``task`` gives for each coarse block of cells."""
        store = TileStore(self.folder / name, self.cells, COARSE_BLOCK)
        store.clear()
        keep = functools.partial(_store_result, store, task)
        for _ in self.local.pool.map(keep, tiles(self.cells, COARSE_BLOCK), label):
            pass
        return store

    def sample(self, count: int, store: TileStore, name: str) -> list[Box]:
        """Boxes of pixels all over the scene, in which a coarse map is not all 0."""
        if self.shape[0] * self.shape[1] <= count * SAMPLE_BOX[0] * SAMPLE_BOX[1]:
            return list(tiles(self.shape, BLOCK))
        boxes = chain.from_iterable(patch_rounds(self.shape, SAMPLE_BOX))
        useful = (box for box in boxes if store.read_map(name, cells_of(box)).any())
        return list(islice(useful, count))


def with_coarse_halo(block: Box, store: TileStore) -> tuple[Box, Box]:
    """A coarse block with its margin, and where the block lies within that."""
    outer = block.grown(COARSE_HALO, store.shape)
    return outer, block.within(outer)


def _store_result(store: TileStore, task: ReadMaps, box: Box) -> None:
    store.write(box, task(box))
