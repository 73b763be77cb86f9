"""Read one date, and measure its common mode against the baseline of its track."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from changedet.core.arrays import Float32, Float64, Int8
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.detection import common_mode
from changedet.detection.baseline import (
    Baseline,
    Conditions,
    Departure,
    channel_count,
    compare,
    spread_of,
    to_decibels,
)
from changedet.detection.cells import (
    CELL,
    Maps,
    cell_means,
    cells_of,
    crop,
    expand,
    nearby_mean,
    summarise,
)
from changedet.detection.common_mode import Offset
from changedet.detection.parameters import BROAD_SMOOTHINGS, TRACKING_SMOOTHING
from changedet.detection.rule import Rule
from changedet.estimators.ratio import mean_of_valid
from changedet.estimators.smoothing import local_mean
from changedet.execution.store import TileStore
from changedet.workflows.engine.state import EngineState
from changedet.workflows.engine.workspace import Workspace, with_coarse_halo
from changedet.workflows.run import Arrays

ReadStable = Callable[[Box], Int8]
Inspect = Callable[[Float32, Box], Any]

FEWEST_STABLE = 100
"""Pixels."""
LIT_DB = 6.0
"""Only ground this far over the noise floor tells the common mode."""
HALO = 2 * CELL
"""Of a comparison: the smoothing that tells water, and then that of the change."""


@dataclass(frozen=True)
class Comparison:
    """A date's ``(bands, rows, cols)`` dB beside the baseline of its track, in one block."""

    decibels: Float32
    baseline: Baseline
    conditions: Conditions
    departure: Departure

    def spread(self, rule: Rule) -> Float32:
        """``(rows, cols)``, the standard deviation of a pair's smoothed brightness."""
        by_cell = spread_of(self.baseline, self.conditions, rule.parameters)
        return expand(by_cell, self.decibels.shape[-2:])


@dataclass(frozen=True)
class Observation:
    """A date that has been read. Workers compare any block of it with the baseline.

    Attributes:
        track: The number of its baseline in the state.
        bands: How many that has.
        decibels: Holds the date, as the map ``decibels``.
        conditions: Holds its ``weather``, ``floor`` and ``variance``; None on a track's first date.
        offsets: Of each band of the whole scene.
        calibrated: Whether the values are backscatter.
        is_empty: Whether no pixel is valid.
    """

    track: int
    bands: int
    decibels: TileStore
    conditions: TileStore | None
    offsets: tuple[Offset, ...]
    calibrated: bool
    is_empty: bool

    def compared(self, state: EngineState, rule: Rule, block: Box) -> Comparison:
        """Set a block of the date beside the baseline."""
        if self.conditions is None:
            return self._compared_with_nothing(state, block)
        outer = block.grown(HALO, state.shape)
        baseline = state.baseline(self.track, self.bands, outer)
        decibels = self.decibels.read_map("decibels", outer)
        maps = self.conditions.read(cells_of(outer))
        conditions = Conditions(_gains(self.offsets), calibrated=self.calibrated, **maps)
        departure = compare(baseline.level, decibels, conditions, rule.parameters)

        inner = block.within(outer)
        pixels, cells = inner.index, cells_of(inner).index
        baseline = Baseline(
            baseline.level[pixels],
            baseline.dates[pixels],
            baseline.variance[cells],
            baseline.variance_dates[cells],
            baseline.season[cells],
        )
        conditions = replace(
            conditions,
            weather=conditions.weather[cells],
            floor=conditions.floor[cells],
            variance=conditions.variance[cells],
        )
        departure = Departure(**crop(vars(departure), inner))
        return Comparison(decibels[pixels], baseline, conditions, departure)

    def _compared_with_nothing(self, state: EngineState, block: Box) -> Comparison:
        baseline = state.baseline(self.track, self.bands, block)
        zeros = np.zeros((self.bands, *cells_of(block).shape), np.float32)
        conditions = Conditions(_gains(self.offsets), zeros, zeros, zeros[0], self.calibrated)
        unknown = np.full((channel_count(self.bands), *block.shape), np.nan, np.float32)
        departure = Departure(baseline.level, unknown, unknown)
        return Comparison(
            self.decibels.read_map("decibels", block), baseline, conditions, departure
        )


def observe(
    workspace: Workspace,
    state: EngineState,
    rule: Rule,
    date: Stack,
    track: int,
    *,
    label: str,
    bands: Sequence[str] | None = None,
    stable: ReadStable | None = None,
    inspect: Inspect | None = None,
) -> tuple[Observation, list[Any]]:
    """Read a date in the run's tiles, which suit its files.

    Args:
        workspace: Its last observation is overwritten.
        state: Holds the baseline. It is not changed.
        rule: The kinds that are sought, and the constants.
        date: A stack of one date.
        track: The number of its baseline.
        label: For the progress bar.
        bands: Those of the baseline, if the date may lack some.
        stable: Reads 1 on ground that is known to be unchanged, which then sets the common mode.
        inspect: Is given the ``(bands, rows, cols)`` power of each tile, with its box.

    Returns:
        The observation, and what ``inspect`` gave for each tile.
    """
    bands = bands or date.bands
    run = workspace.run
    has_past = state.levels(track).exists
    if has_past and not run.pool.shares(workspace.folder):
        run = workspace.local
    decibels = replace(run.store(workspace.folder / "date"), packed=True)
    cells = workspace.cell_store("date_cells", run.plan.tile)
    decibels.clear()
    cells.clear()
    task = _Reading(date, tuple(bands), state if has_past else None, track, stable, inspect)
    inspected, is_empty = [], True
    for box, (maps, has_data, result) in run.write_tiles(task, {"date": decibels}, label):
        cells.write(cells_of(box), maps)
        inspected.append(result)
        is_empty &= not has_data

    offsets = (Offset(),) * len(bands)
    conditions = None
    if has_past:
        offsets = _offsets(workspace, cells, rule, date.calibrated)
        measure = functools.partial(_conditions, cells, offsets, rule, date.calibrated)
        conditions = workspace.keep_coarse("conditions", measure)
    found = Observation(track, len(bands), decibels, conditions, offsets, date.calibrated, is_empty)
    return found, inspected


@dataclass(frozen=True)
class _Reading:
    """The work on one tile: its dB, and what its cells show against the level in ``state``."""

    date: Stack
    bands: tuple[str, ...]
    state: EngineState | None
    track: int
    stable: ReadStable | None
    inspect: Inspect | None

    def __call__(self, box: Box) -> tuple[Arrays, tuple[Maps, bool, Any]]:
        outer = box.grown(CELL, self.date.grid.shape)
        inner = box.within(outer)
        power = self.date.read(outer, shared_gaps=False)[:, 0]
        inspected = self.inspect(power[inner.index], box) if self.inspect else None
        decibels = to_decibels(power, self.date.model)
        if self.bands != self.date.bands:
            by_band = dict(zip(self.date.bands, decibels, strict=True))
            gap = np.full(outer.shape, np.nan, np.float32)
            decibels = np.stack([by_band.get(band, gap) for band in self.bands])

        cells: dict[str, Float32] = {}
        if self.state:
            level = self.state.level(self.track, len(self.bands), outer)
            cells = crop(_survey(decibels, level), cells_of(inner))
            cells["season"] = self.state.season(self.track, len(self.bands), cells_of(box))
            if self.stable:
                # A cell on the rim of the stable ground must not bring in the change beside it.
                is_stable = self.stable(box) == 1
                residual = np.where(is_stable, (decibels - level)[inner.index], np.float32(np.nan))
                cells |= {"stable": summarise(is_stable).mean, "residual": cell_means(residual)}
        own = decibels[inner.index]
        return {"date": {"decibels": own}}, (cells, not np.isnan(own).all(), inspected)


def _survey(decibels: Float32, level: Float32) -> dict[str, Float32]:
    """By cell: the level, and the date less that as a mean, at one pixel and as a variance."""
    residual = decibels - level
    smoothed = np.stack([local_mean(band, TRACKING_SMOOTHING) for band in residual])
    brightness = summarise(mean_of_valid(smoothed))
    return {
        "level": cell_means(level),
        "residual": cell_means(residual),
        "corner": smoothed[:, ::CELL, ::CELL],
        "variance": np.maximum(brightness.power - brightness.mean**2, 0),
        "valid": brightness.valid,
    }


def _offsets(
    workspace: Workspace, cells: TileStore, rule: Rule, calibrated: bool
) -> tuple[Offset, ...]:
    """Of each band. They are all that is taken from the whole scene."""
    totals: dict[str, Float64] = {}
    for counts in workspace.each_coarse_block(
        functools.partial(_histograms, cells, rule, calibrated)
    ):
        totals = {name: totals.get(name, 0) + each for name, each in counts.items()}

    if "stable" in totals and (count := round(CELL**2 * totals["stable"].sum())) < FEWEST_STABLE:
        raise InputError(
            f"--stable marks {count} valid pixels, and at least {FEWEST_STABLE} are needed; "
            "mark more unchanged ground with 1, or leave the option out"
        )

    offsets = []
    for by_cell, by_pixel in zip(totals["by_cell"], totals["by_pixel"], strict=True):
        if "stable" in totals:
            gain = common_mode.mode_of(by_cell)
            offsets.append(Offset(gain, gain, gain, gain))
        elif calibrated:
            offsets.append(common_mode.calibrated_offset(by_cell, by_pixel, rule.parameters))
        else:
            sign = sum(rule.signs("brightness"))
            offsets.append(common_mode.free_offset(by_cell, sign, rule.parameters))
    return tuple(offsets)


def _histograms(store: TileStore, rule: Rule, calibrated: bool, block: Box) -> dict[str, Float64]:
    outer, inner = with_coarse_halo(block, store)
    cells = store.read(outer)
    by_cell, by_pixel = [], []
    for level, residual, corner in zip(
        cells["level"], cells["residual"], cells["corner"], strict=True
    ):
        is_lit = np.zeros(outer.shape, np.bool_)
        for decibels in (level, level + residual):
            floor = common_mode.noise_floor(decibels, calibrated, rule.parameters)
            is_lit |= decibels > floor + LIT_DB
        weights = (np.minimum(cells["valid"], cells.get("stable", 1)) * is_lit)[inner.index]
        smoothed = local_mean(np.where(is_lit, residual, np.nan), BROAD_SMOOTHINGS[0] / CELL)
        by_cell.append(common_mode.histogram(smoothed[inner.index], weights))
        by_pixel.append(common_mode.histogram(corner[inner.index], weights))
    counts = {"by_cell": np.stack(by_cell), "by_pixel": np.stack(by_pixel)}
    if "stable" in cells:
        is_usable = np.minimum(cells["valid"], cells["stable"])
        counts["stable"] = is_usable[inner.index].sum(dtype=np.float64)[None]
    return counts


def _conditions(
    store: TileStore, offsets: Sequence[Offset], rule: Rule, calibrated: bool, block: Box
) -> Maps:
    outer, inner = with_coarse_halo(block, store)
    cells, parameters = store.read(outer), rule.parameters
    residuals = cells["residual"] - _gains(offsets)
    brighter = cells["level"] + np.fmax(residuals, 0)
    floor = np.stack([common_mode.noise_floor(band, calibrated, parameters) for band in brighter])
    weights = cells["valid"] * (brighter > floor + LIT_DB)

    weather = np.zeros_like(floor)
    if "stable" not in cells:
        darkest = np.fmin.reduce(cells["level"])
        for band, offset in enumerate(offsets):
            weather[band] = common_mode.local_weather(
                residuals[band], weights[band], darkest, cells["season"][band], offset, parameters
            )

    # A geometric mean, since the edge of a change gives a cell a large variance. A cell's own mean
    # takes a share of the variance with it.
    logarithm = np.log(cells["variance"] + np.float32(1e-3))
    typical = np.exp(nearby_mean(logarithm, weights.max(axis=0), parameters.change_radius))
    return crop({"weather": weather, "floor": floor, "variance": 2 * typical}, inner)


def _gains(offsets: Sequence[Offset]) -> Float32:
    return np.array([offset.gain for offset in offsets], np.float32)[:, None, None]
