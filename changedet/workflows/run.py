"""A run: its plan and its workers, and the rasters that it writes."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import FilePath
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.execution.backend import open_pool
from changedet.execution.plan import Load, Plan, make_plan
from changedet.execution.pool import Pool
from changedet.io.gdal import gdal_runtime
from changedet.io.publish.creation import WriteOptions
from changedet.io.publish.folder import publish_file
from changedet.io.publish.writer import MapLayout, RasterWriter
from changedet.workflows.options.settings import Settings

Result = TypeVar("Result")
_OTHER_FORMATS = (".bmp", ".csv", ".img", ".jp2", ".jpeg", ".jpg", ".nc", ".npy", ".png", ".vrt")


@dataclass(frozen=True)
class Run:
    """Work on one grid, tile by tile."""

    settings: Settings
    grid: Grid
    plan: Plan
    pool: Pool
    files: Sequence[Path]

    def each_tile(self, task: Callable[[Box], Result], label: str) -> Iterator[tuple[Box, Result]]:
        """Each tile with the result of ``task`` on it, row by row."""
        boxes = self.plan.boxes
        return zip(boxes, self.pool.map(task, boxes, label), strict=True)

    def writer(self, path: Path, layout: MapLayout) -> RasterWriter:
        options = WriteOptions(
            self.settings.co, self.settings.cog, self.plan.jobs, self.plan.block_rows
        )
        return RasterWriter(path, self.grid, layout, options)

    def make_map(
        self, task: Callable[[Box], Any], layout: MapLayout, output: FilePath | None, label: str
    ) -> NDArray[Any] | Path:
        """Publish one raster and return its path, or without ``output`` return its values."""
        if output is None:
            bands = np.empty((len(layout.descriptions), *self.grid.shape), layout.dtype)
            for box, tile in self.each_tile(task, label):
                bands[box.index] = tile
            return bands if len(bands) > 1 else bands[0]
        if (suffix := Path(output).suffix.lower()) in _OTHER_FORMATS:
            raise InputError(f"{output} would be a GeoTIFF, not {suffix}; end its name in .tif")
        with publish_file(output, self.files) as path, self.writer(path, layout) as writer:
            for box, tile in self.each_tile(task, label):
                writer.write(box, tile)
        return Path(output)


@contextlib.contextmanager
def start_run(settings: Settings, grid: Grid, load: Load, files: Sequence[Path]) -> Iterator[Run]:
    """Plan the work and start the workers, which must be able to read ``files``."""
    plan = make_plan(load, settings.jobs, settings.memory, settings.tile_size)
    with (
        gdal_runtime(plan.cache_bytes),
        open_pool(plan.jobs, settings.scheduler) as pool,
    ):
        pool.require_files(files)
        yield Run(settings, grid, plan, pool, files)
