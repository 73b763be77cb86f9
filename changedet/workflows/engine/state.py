"""What the engine remembers between dates: a baseline for each track, and the runs.

Maps that no date has written yet read as empty. So do the bands that a track gains later.
"""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32
from changedet.core.geometry import Box, Shape
from changedet.detection.accumulate import Accumulator
from changedet.detection.baseline import Baseline, channel_count
from changedet.detection.cells import cell_shape, cells_of
from changedet.execution.store import TileStore
from changedet.workflows.engine.workspace import BLOCK


@dataclass(frozen=True)
class EngineState:
    """Stores in one folder. Tracks count from 0. Any box can be read, and blocks are written."""

    folder: Path
    shape: Shape

    def pixel_store(self, name: str) -> TileStore:
        return TileStore(self.folder / name, self.shape, BLOCK, packed=True)

    def cell_store(self, name: str) -> TileStore:
        return TileStore(self.folder / name, cell_shape(self.shape), cell_shape(BLOCK))

    def levels(self, track: int) -> TileStore:
        return self.pixel_store(f"track{track}_level")

    def variances(self, track: int) -> TileStore:
        return self.cell_store(f"track{track}_variance")

    def level(self, track: int, bands: int, box: Box) -> Float32:
        """The ``(bands, rows, cols)`` usual level in dB, NaN where there is none."""
        store = self.levels(track)
        stored = store.read(box, "level") if store.exists else {}
        return _padded(stored.get("level"), (bands, *box.shape), np.nan)

    def variance(self, track: int, bands: int, cells: Box) -> tuple[Float32, Float32]:
        """A baseline's ``variance`` and ``variance_dates`` in a box of cells."""
        store = self.variances(track)
        stored = store.read(cells) if store.exists else {}
        variance = _padded(stored.get("variance"), (channel_count(bands), *cells.shape), 0)
        return variance, stored.get("dates", np.zeros(cells.shape, np.float32))

    def season(self, track: int, bands: int, cells: Box) -> Float32:
        """A baseline's ``season`` in a box of cells."""
        store = self.variances(track)
        stored = store.read(cells, "season") if store.exists else {}
        return _padded(stored.get("season"), (bands, *cells.shape), 0)

    def baseline(self, track: int, bands: int, box: Box) -> Baseline:
        """In a box of whole cells."""
        store = self.levels(track)
        stored = store.read(box) if store.exists else {}
        level = _padded(stored.get("level"), (bands, *box.shape), np.nan)
        dates = _padded(stored.get("dates"), (bands, *box.shape), 0)
        cells = cells_of(box)
        variance, variance_dates = self.variance(track, bands, cells)
        return Baseline(level, dates, variance, variance_dates, self.season(track, bands, cells))

    def write_baseline(self, track: int, block: Box, baseline: Baseline) -> None:
        self.levels(track).write(block, {"level": baseline.level, "dates": baseline.dates})
        variances = {"variance": baseline.variance, "dates": baseline.variance_dates}
        self.variances(track).write(cells_of(block), variances | {"season": baseline.season})

    def runs(self, channels: int, box: Box, name: str = "runs") -> Accumulator | None:
        """With at least so many ``channels``. None before any date has been judged."""
        store = self.pixel_store(name)
        if not store.exists:
            return None
        maps = store.read(box)
        for key in ("change", "smoothed"):
            maps[key] = _padded(maps[key], (channels, *box.shape), np.nan)
        return Accumulator(**maps)

    def write_runs(self, block: Box, runs: Accumulator, name: str = "runs") -> None:
        self.pixel_store(name).write(block, runs._asdict())

    def draft(self) -> Self:
        """Where a pass writes, since its other blocks still read their halos from this state."""
        folder = self.folder / "draft"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        return replace(self, folder=folder)

    def adopt(self, draft: "EngineState") -> None:
        """Put the blocks that a pass has written in place of the old ones."""
        for store in draft.folder.iterdir():
            (self.folder / store.name).mkdir(exist_ok=True)
            for file in store.iterdir():
                target = self.folder / store.name / file.name
                # Renaming over a file would make ext4 write the new one to the disk at once.
                target.unlink(missing_ok=True)
                file.rename(target)
        shutil.rmtree(draft.folder)


def _padded(stored: NDArray[Any] | None, shape: tuple[int, ...], fill: float) -> Float32:
    """The stored planes, and after them as many empty ones as ``shape`` asks for."""
    if stored is None:
        return np.full(shape, fill, np.float32)
    if len(stored) >= shape[0]:
        return stored
    lacking = np.full((shape[0] - len(stored), *shape[1:]), fill, np.float32)
    return np.concatenate([stored, lacking])
