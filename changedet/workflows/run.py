"""A run: its plan and its workers, and the rasters that it writes."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import FilePath
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.notes import fail_if_warned
from changedet.execution.backend import open_pool
from changedet.execution.plan import Load, Plan, make_plan
from changedet.execution.pool import Pool
from changedet.execution.store import TileStore
from changedet.io.gdal import gdal_runtime
from changedet.io.publish.creation import WriteOptions
from changedet.io.publish.folder import publish_file
from changedet.io.publish.writer import MapLayout, RasterWriter
from changedet.workflows.options.settings import Settings

Result = TypeVar("Result")
Arrays = Mapping[str, Any]
"""By the name of each output: an array for a raster, or maps by name for a store."""
_OTHER_FORMATS = (".bmp", ".csv", ".img", ".jp2", ".jpeg", ".jpg", ".nc", ".npy", ".png", ".vrt")


@dataclass(frozen=True)
class MapFile:
    """A raster for `Run.write_tiles` to write."""

    path: Path
    layout: MapLayout


@dataclass(frozen=True)
class Run:
    """Work on one grid, tile by tile. `start_run` makes one.

    Attributes:
        plan: The tiles, and how many are worked on at a time.
        pool: The workers.
        files: The inputs, which no output may replace.
    """

    settings: Settings
    grid: Grid
    plan: Plan
    pool: Pool
    files: Sequence[Path]

    def each_tile(self, task: Callable[[Box], Result], label: str) -> Iterator[tuple[Box, Result]]:
        """Each tile with the result of ``task`` on it, row by row."""
        boxes = self.plan.boxes
        return zip(boxes, self.pool.map(task, boxes, label), strict=True)

    def write_tiles(
        self,
        task: Callable[[Box], tuple[Arrays, Result]],
        outputs: Mapping[str, MapFile | TileStore],
        label: str,
    ) -> Iterator[tuple[Box, Result]]:
        """Store the arrays that ``task`` makes for each tile, and yield the rest of its result.

        The workers do the compressing. The files are complete when the last tile has been
        yielded and the loop has ended.

        Args:
            task: Gives the ``(rows, cols)`` or ``(bands, rows, cols)`` arrays of a tile by name,
                and anything else. It must be picklable.
            outputs: Where each array goes. One that is not named here is dropped.
            label: Names the work on the progress bar.
        """
        with contextlib.ExitStack() as files:
            on_worker: dict[str, Callable[[Box, Any], Any]] = {}
            writers: dict[str, RasterWriter] = {}
            unshared: dict[str, TileStore] = {}
            for name, output in outputs.items():
                if isinstance(output, MapFile):
                    writers[name] = files.enter_context(self.writer(output.path, output.layout))
                    on_worker[name] = writers[name].compress
                    continue
                output.path.mkdir(exist_ok=True)
                if self.pool.shares(output.path):
                    on_worker[name] = output.write
                else:
                    on_worker[name], unshared[name] = _unchanged, output
            storing = functools.partial(_store_tile, task, on_worker)
            for box, (stored, result) in self.each_tile(storing, label):
                for name, writer in writers.items():
                    writer.append(stored[name])
                for name, store in unshared.items():
                    store.write(box, stored[name])
                yield box, result

    def store(self, path: Path) -> TileStore:
        """A store in the folder ``path`` that takes this run's tiles."""
        return TileStore(path, self.plan.shape, self.plan.tile)

    def writer(self, path: Path, layout: MapLayout) -> RasterWriter:
        """For a GeoTIFF on this run's grid, with the user's creation options."""
        options = WriteOptions(
            self.settings.co, self.settings.cog, self.plan.jobs, self.plan.block_rows
        )
        return RasterWriter(path, self.grid, layout, options)

    def make_map(
        self, task: Callable[[Box], Any], layout: MapLayout, output: FilePath | None, label: str
    ) -> NDArray[Any] | Path:
        """Publish one raster and return its path, or without ``output`` return its values.

        ``task`` gives each tile. The values are ``(rows, cols)``, or ``(bands, rows, cols)`` if
        the ``layout`` has several bands.
        """
        if output is None:
            bands = np.empty((len(layout.descriptions), *self.grid.shape), layout.dtype)
            for box, tile in self.each_tile(task, label):
                bands[box.index] = tile
            return bands if len(bands) > 1 else bands[0]
        if (suffix := Path(output).suffix.lower()) in _OTHER_FORMATS:
            raise InputError(f"{output} would be a GeoTIFF, not {suffix}; end its name in .tif")
        with publish_file(output, self.files) as path:
            alone = functools.partial(_one_map, task)
            for _ in self.write_tiles(alone, {"map": MapFile(path, layout)}, label):
                pass
        return Path(output)


def _store_tile(
    task: Callable[[Box], tuple[Arrays, Result]],
    stores: Mapping[str, Callable[[Box, Any], Any]],
    box: Box,
) -> tuple[dict[str, Any], Result]:
    arrays, result = task(box)
    return {name: store(box, arrays[name]) for name, store in stores.items()}, result


def _unchanged(_box: Box, maps: Arrays) -> Arrays:
    return maps


def _one_map(task: Callable[[Box], Any], box: Box) -> tuple[Arrays, None]:
    return {"map": task(box)}, None


@contextlib.contextmanager
def start_run(settings: Settings, grid: Grid, load: Load, files: Sequence[Path]) -> Iterator[Run]:
    """Plan the work and start the workers, which stop when the block ends.

    Args:
        settings: Give the resources, and how rasters are written.
        grid: That of the outputs.
        load: What a tile has to hold, from which its size is chosen.
        files: The inputs. The workers must be able to read them.
    """
    fail_if_warned()  # Now, rather than after the work.
    plan = make_plan(load, settings.jobs, settings.memory, settings.tile_size)
    with (
        gdal_runtime(plan.cache_bytes),
        open_pool(plan.jobs, settings.scheduler) as pool,
    ):
        pool.require_files(files)
        yield Run(settings, grid, plan, pool, files)
