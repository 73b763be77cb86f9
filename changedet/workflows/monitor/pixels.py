"""The state's values for each pixel, as a worker reads them and hands new ones back."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.core.geometry import Box, Shape
from changedet.detection.alerts.normal import Offset
from changedet.detection.alerts.record import RECORD, Records
from changedet.detection.history.baseline import Baseline, Departure, empty_baseline
from changedet.detection.history.level import median_level
from changedet.report.preview import step_for
from changedet.workflows.monitor.lattice import Lattice
from changedet.workflows.monitor.store import Store

CHART_DATES = 64
"""How many of a track's last dates the report can chart."""
CHART_POINT = np.dtype([("decibels", "<f2"), ("usual", "<f2"), ("spread", "<f2")])


class Piece(NamedTuple):
    """New values for a box of the file ``name``, whose whole has this ``shape``."""

    name: str
    shape: Shape
    box: Box
    values: NDArray[Any]


@dataclass(frozen=True)
class Pixels:
    """Where a file does not exist yet, no date has written to it. Tracks count from 0."""

    folder: Path
    shape: Shape

    @property
    def picture_points(self) -> Lattice:
        return Lattice(self.shape, step_for(self.shape))

    @property
    def chart_points(self) -> Lattice:
        """Every tenth pixel of a scene of 2,000 x 2,000, and every 29th of a Sentinel-1 frame."""
        return Lattice(self.shape, max(math.ceil(math.prod(self.shape) ** 0.25 / 5), 6))

    def records(self, box: Box) -> Records:
        found = self._read("alerts", self.shape, box)
        records = np.zeros(box.shape, RECORD)
        if found is None:
            return records
        records["first"] = found["confirmed"]  # Format 1 kept only the latest.
        for name in found.dtype.names or ():
            records[name] = found[name]
        return records

    def baseline(self, track: int, bands: int, box: Box) -> tuple[Baseline, Offset]:
        offset = self._read(f"track{track}.offset", self.shape, box)
        lacking = bands - (0 if offset is None else len(offset))
        empty, zeros = empty_baseline(lacking, box.shape), np.zeros((lacking, *box.shape), "f2")
        if offset is None:
            return empty, zeros
        planes = (
            _with_bands(self._store(f"track{track}.{name}", self.shape).read(box), others)
            for name, others in vars(empty).items()
        )
        return Baseline(*planes), _with_bands(offset, zeros)

    def usual(self, track: int, bands: int, box: Box) -> NDArray[np.float32]:
        """The ``(bands, rows, cols)`` usual level in dB, NaN where there is none."""
        return median_level(self.baseline(track, bands, box)[0].recent)[0]

    def chart(self, track: int, bands: int, place: Box) -> NDArray[Any]:
        """``(bands, CHART_DATES, rows, cols)`` chart points, the newest last."""
        found = self._read(f"track{track}.chart", self.chart_points.shape, place)
        lacking = bands - (0 if found is None else len(found))
        empty = np.full((lacking, CHART_DATES, *place.shape), np.nan, CHART_POINT)
        return empty if found is None else _with_bands(found, empty)

    def picture(self, place: Box) -> NDArray[np.float16]:
        """The latest backscatter of each picture point, in dB."""
        found = self._read("picture", self.picture_points.shape, place)
        return np.full(place.shape, np.nan, np.float16) if found is None else found

    def pieces(
        self, box: Box, track: int, records: Records, baseline: Baseline, offset: Offset
    ) -> list[Piece]:
        planes = {f"track{track}.{name}": value for name, value in vars(baseline).items()}
        planes |= {f"track{track}.offset": offset, "alerts": records}
        return [Piece(name, self.shape, box, values) for name, values in planes.items()]

    def report_pieces(self, box: Box, track: int, departure: Departure) -> list[Piece]:
        """The chart and the picture, with one more date."""
        points = self.chart_points
        place, decibels = points.pick(box, departure.decibels)
        chart = np.roll(self.chart(track, len(decibels), place), -1, axis=1)
        chart[:, -1]["decibels"] = decibels
        chart[:, -1]["usual"] = decibels - points.pick(box, departure.change)[1]
        chart[:, -1]["spread"] = points.pick(box, departure.spread)[1]
        seen, latest = self.picture_points.pick(box, departure.decibels[0])
        picture = np.where(np.isnan(latest), self.picture(seen), latest.astype(np.float16))
        return [
            Piece(f"track{track}.chart", points.shape, place, chart),
            Piece("picture", self.picture_points.shape, seen, picture),
        ]

    def write(self, pieces: Iterable[Piece]) -> None:
        for name, shape, box, values in pieces:
            store = self._store(name, shape)
            if not store.path.exists():
                store.create(values.dtype, values.shape[:-2])
            store.write(box, values)

    def _read(self, name: str, shape: Shape, box: Box) -> NDArray[Any] | None:
        store = self._store(name, shape)
        return store.read(box) if store.path.exists() else None

    def _store(self, name: str, shape: Shape) -> Store:
        return Store(self.folder / f"{name}.npy", shape)


def _with_bands(stored: NDArray[Any], others: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([stored, others]) if len(others) else stored
