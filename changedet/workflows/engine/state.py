"""What the engine remembers between dates: a baseline for each track, and the runs.

Maps that no date has written yet read as empty. So do the bands that a track gains later.
"""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box, Shape
from changedet.detection.accumulate import Accumulator
from changedet.detection.baseline import Baseline, PastVariance, channel_count, padded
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
        return _planes(self.levels(track), "level", box, bands, np.nan)

    def dates(self, track: int, bands: int, box: Box) -> Float32:
        """The ``(bands, rows, cols)`` number of dates that the level rests on."""
        return _planes(self.levels(track), "dates", box, bands, 0)

    def past(self, track: int, bands: int, cells: Box) -> PastVariance:
        """How much a track has varied, in a box of cells."""
        store = self.variances(track)
        variance = _planes(store, "variance", cells, channel_count(bands), 0)
        dates = store.read_map("dates", cells) if store.exists else np.zeros_like(variance[0])
        return PastVariance(variance, dates)

    def season(self, track: int, bands: int, cells: Box) -> Float32:
        """A baseline's ``season`` in a box of cells."""
        return _planes(self.variances(track), "season", cells, bands, 0)

    def baseline(self, track: int, bands: int, box: Box) -> Baseline:
        """In a box of whole cells."""
        cells = cells_of(box)
        return Baseline(
            self.level(track, bands, box),
            self.dates(track, bands, box),
            self.past(track, bands, cells),
            self.season(track, bands, cells),
        )

    def write_baseline(self, track: int, block: Box, baseline: Baseline) -> None:
        self.levels(track).write(block, {"level": baseline.level, "dates": baseline.dates})
        variances = baseline.past._asdict()
        self.variances(track).write(cells_of(block), variances | {"season": baseline.season})

    def runs(self, channels: int, box: Box, name: str = "runs") -> Accumulator | None:
        """With at least so many ``channels``. None before any date has been judged."""
        store = self.pixel_store(name)
        if not store.exists:
            return None
        maps = store.read(box)
        for key in ("change", "smoothed"):
            maps[key] = padded(maps[key], channels, np.nan)
        return Accumulator(**maps)

    def write_runs(self, block: Box, runs: Accumulator, name: str = "runs") -> None:
        self.pixel_store(name).write(block, runs._asdict())

    def write_final_runs(self, block: Box, runs: Accumulator) -> None:
        """Only what the decision reads. No date can be added to them afterwards."""
        maps = runs._asdict()
        del maps["smoothed"]
        self.pixel_store("runs").write(block, maps)

    @contextlib.contextmanager
    def revised(self) -> Iterator[Self]:
        """A draft for a pass to write to, since its blocks still read their halos from this state.

        What has been written takes the place of the old blocks when the pass has succeeded.
        """
        draft = replace(self, folder=self.folder / "draft")
        shutil.rmtree(draft.folder, ignore_errors=True)
        draft.folder.mkdir(parents=True)
        yield draft
        for store in draft.folder.iterdir():
            (self.folder / store.name).mkdir(exist_ok=True)
            for file in store.iterdir():
                target = self.folder / store.name / file.name
                # Renaming over a file would make ext4 write the new one to the disk at once.
                target.unlink(missing_ok=True)
                file.rename(target)
        shutil.rmtree(draft.folder)


def _planes(store: TileStore, name: str, box: Box, count: int, fill: float) -> Float32:
    """At least ``count`` planes of a map. Those that have not been written hold ``fill``."""
    if store.exists:
        return padded(store.read_map(name, box), count, fill)
    return np.full((count, *box.shape), fill, np.float32)
