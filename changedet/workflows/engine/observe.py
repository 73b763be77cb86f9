"""Read one date, and measure its common mode against the baseline of its track."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from changedet.core.arrays import Float32, Float64, Int8
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.detection import common_mode
from changedet.detection.baseline import Departure, departure_of, to_decibels
from changedet.detection.cells import CELL, Maps, cell_means, cells_of, crop
from changedet.detection.common_mode import Offset
from changedet.detection.conditions import (
    Conditions,
    conditions_of,
    gains_of,
    offset_histograms,
    survey,
)
from changedet.detection.rule import Rule
from changedet.execution.store import TileStore
from changedet.workflows.engine.state import EngineState
from changedet.workflows.engine.workspace import Workspace, with_coarse_halo
from changedet.workflows.run import Arrays

ReadStable = Callable[[Box], Int8]
"""Gives ``(rows, cols)`` labels, with 1 on ground that is known to be unchanged."""
Inspect = Callable[[Float32, Box], Any]

FEWEST_STABLE = 100
"""Pixels."""
HALO = 2 * CELL
"""Of a comparison: the smoothing that tells water, and then that of the change."""


class Comparison(NamedTuple):
    """A block of a date, as ``(bands, rows, cols)`` dB, and how it departs from the usual level."""

    decibels: Float32
    departure: Departure
    conditions: Conditions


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
        departures: Holds its ``Departure``, once it has been judged by itself.
    """

    track: int
    bands: int
    decibels: TileStore
    conditions: TileStore | None
    offsets: tuple[Offset, ...]
    calibrated: bool
    is_empty: bool
    departures: TileStore | None = None

    def compared(self, state: EngineState, rule: Rule, block: Box) -> Comparison:
        """Set a block of the date beside the level in ``state``."""
        if self.departures:
            decibels = self.decibels.read_map("decibels", block)
            departure = Departure(**self.departures.read(block))
            return Comparison(decibels, departure, self.conditions_in(cells_of(block)))

        outer = block.grown(HALO, state.shape)
        level = state.level(self.track, self.bands, outer)
        decibels = self.decibels.read_map("decibels", outer)
        conditions = self.conditions_in(cells_of(outer))
        departure = departure_of(level, decibels, conditions, rule.parameters)

        inner = block.within(outer)
        departure = Departure._make(values[inner.index] for values in departure)
        return Comparison(decibels[inner.index], departure, conditions.cropped(cells_of(inner)))

    def conditions_in(self, cells: Box) -> Conditions:
        """A track's first date has nothing to measure them against, so they are all 0."""
        gains = gains_of(self.offsets)
        if self.conditions:
            return Conditions(gains, calibrated=self.calibrated, **self.conditions.read(cells))
        zeros = np.zeros((self.bands, *cells.shape), np.float32)
        return Conditions(gains, zeros, zeros, zeros[0], self.calibrated)


def observe(
    workspace: Workspace,
    state: EngineState,
    rule: Rule,
    date: Stack,
    track: int,
    *,
    label: str,
    slot: int = 0,
    bands: Sequence[str] | None = None,
    stable: ReadStable | None = None,
    inspect: Inspect | None = None,
) -> tuple[Observation, list[Any]]:
    """Read a date in the run's tiles, which suit its files.

    Args:
        workspace: Its last observation in this ``slot`` is overwritten.
        state: Holds the baseline. It is not changed.
        rule: The kinds that are sought, and the constants.
        date: A stack of one date.
        track: The number of its baseline.
        label: For the progress bar.
        slot: Tells apart the observations that are kept at one time.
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
    decibels = replace(run.store(workspace.folder / f"date{slot}"), packed=True)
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
        conditions = workspace.keep_coarse(f"conditions{slot}", measure, "mapping the weather")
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
            cells = crop(survey(decibels, level), cells_of(inner))
            cells["season"] = self.state.season(self.track, len(self.bands), cells_of(box))
            if self.stable:
                # A cell on the rim of the stable ground must not bring in the change beside it.
                is_stable = self.stable(box) == 1
                residual = np.where(is_stable, (decibels - level)[inner.index], np.float32(np.nan))
                cells |= {"stable": cell_means(is_stable), "residual": cell_means(residual)}
        own = decibels[inner.index]
        return {"date": {"decibels": own}}, (cells, not np.isnan(own).all(), inspected)


def _offsets(
    workspace: Workspace, cells: TileStore, rule: Rule, calibrated: bool
) -> tuple[Offset, ...]:
    """Of each band, from histograms of the whole scene."""
    totals = workspace.coarse_totals(functools.partial(_histograms, cells, rule, calibrated))
    if "stable" in totals:
        count = round(CELL**2 * totals["stable"].sum())
        if count < FEWEST_STABLE:
            raise InputError(
                f"--stable marks {count} valid pixels, and at least {FEWEST_STABLE} are needed; "
                "mark more unchanged ground with 1, or leave the option out"
            )

    offsets = []
    for by_cell, by_pixel in zip(totals["by_cell"], totals["by_pixel"], strict=True):
        if "stable" in totals:
            gain = common_mode.mode_of(by_cell)
            offsets.append(Offset(commonest=gain, typical=gain, unchanged=gain, gain=gain))
        elif calibrated:
            offsets.append(common_mode.calibrated_offset(by_cell, by_pixel, rule.parameters))
        else:
            sign = sum(rule.signs("brightness"))
            offsets.append(common_mode.free_offset(by_cell, sign, rule.parameters))
    return tuple(offsets)


def _histograms(store: TileStore, rule: Rule, calibrated: bool, block: Box) -> dict[str, Float64]:
    outer, inner = with_coarse_halo(block, store)
    return offset_histograms(store.read(outer), inner, calibrated, rule.parameters)


def _conditions(
    store: TileStore, offsets: Sequence[Offset], rule: Rule, calibrated: bool, block: Box
) -> Maps:
    outer, inner = with_coarse_halo(block, store)
    found = conditions_of(store.read(outer), offsets, calibrated, rule.parameters).cropped(inner)
    return {"weather": found.weather, "floor": found.floor, "variance": found.variance}
