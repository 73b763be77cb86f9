"""Bring the arrays of a state to today's format, and check them. No old input file is needed.

Format 1 has a NumPy file for each map, as upright strips: ``(strips, rows, ..., 128)``. For each
track it holds the last nine values of each pixel with any flagged change taken out (``recent``),
that change (``offset``), and the usual size of a change (``spread``).
"""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from changedet.core.arrays import Float32
from changedet.core.errors import damaged
from changedet.core.geometry import Box, Shape, tiles
from changedet.core.lattice import Lattice
from changedet.detection import classes
from changedet.detection.accumulate import Accumulator
from changedet.detection.alerts.record import RECORD, Records, is_lasting
from changedet.detection.baseline import Baseline, PastVariance, channel_count
from changedet.detection.cells import cell_means, cells_of
from changedet.execution.store import verify_tile
from changedet.workflows.engine.workspace import BLOCK
from changedet.workflows.monitor.pixels import CHART_DATES, PixelState
from changedet.workflows.monitor.state import LOG, STATE_FORMAT, State

STEPS_PER_DB, EMPTY = 128, 2**15 - 1
"""How ``recent`` holds dB, and what marks a slot without a value."""
SPREAD_TO_PAIR = 1.8
"""From format 1's spread to that of a pair under the tracking smoothing, which is narrower."""


def make_current(state: State) -> None:
    """Check a copy of a stored state, and migrate it in place if it is of an older format."""
    if state.format == STATE_FORMAT:
        for name in state.file_sizes():
            if not name.startswith(f"{LOG}/"):  # The log is checked as it is read.
                verify_tile(state.folder / name)
        return
    if state.grid is not None and state.tracks:
        old = _Format1(state.folder, state.grid.shape)
        new = PixelState(state.folder, state.grid.shape)
        for block in tiles(new.shape, BLOCK):
            _migrate_block(state, old, new, block)
    for file in state.folder.glob("*.npy"):
        file.unlink()
    state.format = STATE_FORMAT


@dataclass(frozen=True)
class _Format1:
    folder: Path
    shape: Shape

    def read(self, name: str, box: Box) -> NDArray[Any]:
        """``(..., rows, cols)`` of one file."""
        path = self.folder / f"{name}.npy"
        try:
            strips = npy.open_memmap(path, "r")
        except (FileNotFoundError, ValueError):
            raise damaged(path) from None
        width = strips.shape[-1]
        first = box.left // width
        wanted = strips[first : math.ceil(box.right / width), box.top : box.bottom]
        values = np.moveaxis(np.concatenate(list(wanted), axis=-1), 0, -2)
        return np.array(values[..., box.left - first * width : box.right - first * width])

    @functools.cached_property
    def chart_points(self) -> Lattice:
        return Lattice(self.shape, max(math.ceil(math.prod(self.shape) ** 0.25 / 5), 6))


def _migrate_block(state: State, old: _Format1, new: PixelState, block: Box) -> None:
    stored = old.read("alerts", block)
    records = np.zeros(block.shape, RECORD)
    for name in ("renewed", "count", "seen"):
        records[name] = stored[name]
    for slot in ("confirmed", "provisional"):
        for name in ("onset", "confirmed", "ended", "magnitude", "detections"):
            records[slot][name] = stored[slot][name]
        kind = np.where(stored[slot]["magnitude"] > 0, classes.BRIGHTER, classes.DARKER)
        records[slot]["kind"] = kind * (stored[slot]["onset"] > 0)
        records[slot]["smoothed"] = stored[slot]["magnitude"]
        records[slot]["misses"] = stored[slot]["misses"] // 8  # A miss of its own track weighed 8.

    level_dates = []
    for track in range(len(state.tracks)):
        numbers = state.dates_of(track)
        baseline, displacement = _baseline(old, track, numbers[-1], records, block)
        new.write_baseline(track, block, baseline)
        new.write_displacement(track, block, displacement)
        new.write_chart(track, cells_of(block), _chart(old, new, track, len(numbers), block))
        level_dates.append(baseline.dates.max(axis=0))

    new.write_records(block, records)
    channels = max(channel_count(len(track.bands)) for track in state.tracks)
    new.write_runs(block, _runs(records, channels, np.max(level_dates, axis=0)))


def _baseline(
    old: _Format1, track: int, last_date: int, records: Records, block: Box
) -> tuple[Baseline, Float32]:
    """A track's baseline, and the displacement of its level by the lasting alerts."""
    recent = np.sort(old.read(f"track{track}.recent", block), axis=1)  # Empty slots sort last.
    count = np.count_nonzero(recent != EMPTY, axis=1, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=1)
    median = np.take_along_axis(recent, middle, axis=1).mean(axis=1) / STEPS_PER_DB
    dates = count[:, 0].astype(np.float32)
    level = np.where(dates > 0, median, np.nan)

    # Format 1 moved the level of a lasting change on the track's next date after ``renewed``.
    alerts = records["confirmed"]
    is_normal = is_lasting(alerts) & (records["renewed"] >= alerts["confirmed"])
    is_due = records["renewed"] == last_date
    level += is_due * old.read(f"track{track}.offset", block).astype(np.float32)
    displacement = is_normal * (records["renewed"] <= last_date) * alerts["magnitude"]

    # The bands are taken for independent: their mean varies less, and a contrast more.
    band_variance = (SPREAD_TO_PAIR * old.read(f"track{track}.spread", block)) ** 2
    mean_variance = np.nan_to_num(cell_means(band_variance)).mean(axis=0)
    bands = len(level)
    contrasts = [2 * mean_variance] * (channel_count(bands) - 1)
    variance = np.stack([mean_variance / bands, *contrasts])
    variance_dates = cell_means(old.read(f"track{track}.residuals", block)).max(axis=0)
    season = np.nan_to_num(cell_means(old.read(f"track{track}.last_weather", block)))
    baseline = Baseline(
        level.astype(np.float32), dates, PastVariance(variance, variance_dates), season
    )
    return baseline, displacement.astype(np.float32)


def _runs(records: Records, channels: int, level_dates: Float32) -> Accumulator:
    """A run for each provisional alert, so that its dates still count."""
    alerts = records["provisional"]
    change = np.full((channels, *records.shape), np.nan, np.float32)
    change[0] = np.where(records["seen"], alerts["magnitude"], np.nan)
    dates = alerts["detections"].astype(np.float32)
    return Accumulator(change, change, dates, level_dates, np.array(alerts["onset"]))


def _chart(old: _Format1, new: PixelState, track: int, dates: int, block: Box) -> NDArray[Any]:
    """Each chart point takes the series of the nearest one of format 1."""
    cells = cells_of(block)
    scale = new.chart_points.step / old.chart_points.step

    def nearest(start: int, stop: int, count: int) -> NDArray[Any]:
        return np.minimum((np.arange(start, stop) + 0.5) * scale, count - 1).astype(int)

    rows = nearest(cells.top, cells.bottom, old.chart_points.shape[0])
    columns = nearest(cells.left, cells.right, old.chart_points.shape[1])
    place = Box(rows[0], columns[0], rows[-1] + 1, columns[-1] + 1)
    points = old.read(f"track{track}.chart", place)[:, -min(dates, CHART_DATES) :]
    return np.asarray(points.take(rows - place.top, -2).take(columns - place.left, -1))
