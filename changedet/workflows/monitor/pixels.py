"""A watch's values for each pixel: the engine's state, the alerts, and what the report draws."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box, Shape, tiles
from changedet.core.lattice import Lattice
from changedet.detection.alerts.record import RECORD, Records
from changedet.detection.cells import CELL
from changedet.detection.decorrelation import SimilarityState
from changedet.execution.store import TileStore
from changedet.report.preview import step_for
from changedet.workflows.engine.state import EngineState
from changedet.workflows.engine.workspace import BLOCK
from changedet.workflows.monitor.state import State

CHART_DATES = 64
"""How many of a track's last dates the report can chart."""
CHART_POINT = np.dtype([("decibels", "<f2"), ("usual", "<f2"), ("spread", "<f2")])


@dataclass(frozen=True)
class PixelState(EngineState):
    """Where a store does not exist yet, no date has written to it. Tracks count from 0."""

    @classmethod
    def of(cls, state: State) -> Self:
        assert state.grid is not None
        return cls(state.folder, (state.extent or state.grid).shape)

    @property
    def chart_points(self) -> Lattice:
        """The pixel at the centre of each cell."""
        return Lattice(self.shape, CELL)

    def sparse_store(self, name: str) -> TileStore:
        """For maps that are zero where nothing has changed."""
        return TileStore(self.folder / name, self.shape, BLOCK, packed=True, compressed=True)

    def records(self, box: Box) -> Records:
        """``(rows, cols)``, the alerts of each pixel. The caller may change them."""
        store = self.sparse_store("alerts")
        if not store.exists:
            return np.zeros(box.shape, RECORD)
        return store.read_map("records", box).view(RECORD)

    def write_records(self, block: Box, records: Records) -> None:
        self.sparse_store("alerts").write(block, {"records": records})

    def displacement(self, track: int, box: Box) -> Float32:
        """The dB by which a track's level lies from where it was before each lasting alert."""
        store = self.sparse_store(f"track{track}_displacement")
        return store.read_map("dB", box) if store.exists else np.zeros(box.shape, np.float32)

    def write_displacement(self, track: int, block: Box, decibels: Float32) -> None:
        self.sparse_store(f"track{track}_displacement").write(block, {"dB": decibels})

    def samples(self, track: int, date: int) -> TileStore:
        """Holds the whole of a date, by its number, if it is among the last of a coherent track."""
        return self.pixel_store(f"track{track}_date{date}")

    def similarity(self, track: int, box: Box) -> SimilarityState:
        store = self.sparse_store(f"track{track}_similarity")
        if not store.exists:
            return SimilarityState.empty(box.shape)
        return SimilarityState(**store.read(box))

    def write_similarity(self, track: int, block: Box, memory: SimilarityState) -> None:
        self.sparse_store(f"track{track}_similarity").write(block, vars(memory))

    def chart(self, track: int, bands: int, place: Box) -> NDArray[Any]:
        """``(bands, dates, rows, cols)`` chart points of the last dates, the newest last."""
        store = self.cell_store(f"track{track}_chart")
        stored = np.zeros((0, 0, *place.shape), CHART_POINT)
        if store.exists:
            stored = store.read_map("points", place).view(CHART_POINT)
        if len(stored) == bands:
            return stored
        lacking = np.full((bands - len(stored), *stored.shape[1:]), np.nan, CHART_POINT)
        return np.concatenate([stored, lacking])

    def write_chart(self, track: int, place: Box, points: NDArray[Any]) -> None:
        self.cell_store(f"track{track}_chart").write(place, {"points": points[:, -CHART_DATES:]})

    def water(self, box: Box) -> Bool:
        """With ``--kind flooded``, ``(2, rows, cols)``: water on the last date, and usually."""
        store = self.sparse_store("water")
        return store.read_map("masks", box) > 0 if store.exists else np.zeros((2, *box.shape), bool)

    def write_water(self, block: Box, masks: Bool) -> None:
        self.sparse_store("water").write(block, {"masks": masks.astype(np.uint8)})


@dataclass(frozen=True)
class AreaPixels:
    """The same on the watch's own grid, which lies at ``box`` within any margin. For outputs."""

    whole: PixelState
    box: Box

    @classmethod
    def of(cls, state: State) -> Self:
        assert state.grid is not None
        own = Box.whole(state.grid.shape)
        return cls(PixelState.of(state), own.within(state.extent or own))

    @property
    def shape(self) -> Shape:
        return self.box.shape

    @property
    def picture_points(self) -> Lattice:
        return Lattice(self.shape, step_for(self.shape))

    def outwards(self, box: Box) -> Box:
        return box.shifted(self.box.top, self.box.left)

    def records(self, box: Box) -> Records:
        """Ground outside the area has alerts too, so that it learns rightly, but is never seen."""
        records = self.whole.records(self.outwards(box))
        if self.shape != self.whole.shape:
            records[~records["seen"]] = np.zeros((), RECORD)
        return records

    def level(self, track: int, bands: int, box: Box) -> Float32:
        return self.whole.level(track, bands, self.outwards(box))

    def water(self, box: Box) -> Bool:
        return self.whole.water(self.outwards(box))

    def picture(self) -> Float32:
        """The usual level at the picture points in dB, from the first track that has one."""
        points = self.picture_points
        picture = np.full(points.shape, np.nan, np.float32)
        track = 0
        while self.whole.levels(track).exists and np.isnan(picture).any():
            for block in tiles(self.shape, BLOCK):
                place, level = points.pick(block, self.level(track, 1, block)[0])
                known = picture[place.index]
                picture[place.index] = np.where(np.isnan(known), level, known)
            track += 1
        return picture
