"""Take observed dates into the state: learn them as usual, or judge them against what is."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.detection.accumulate import Accumulator, accumulate, run_of, strongest
from changedet.detection.baseline import Departure, begin, channel_count, learn, spread_of
from changedet.detection.cells import cells_of, expand
from changedet.detection.rule import Rule
from changedet.execution.store import TileStore
from changedet.workflows.engine.observe import Observation
from changedet.workflows.engine.state import EngineState
from changedet.workflows.engine.workspace import Workspace

_STRONGEST = "strongest_runs"
"""The store of each pixel's strongest run so far, while more dates are to come."""


class _Judged(NamedTuple):
    """A block's runs with one more date, and that date's departure and ``(rows, cols)`` spread."""

    runs: Accumulator
    departure: Departure
    spread: Float32


def learn_date(
    workspace: Workspace,
    state: EngineState,
    rule: Rule,
    date: Observation,
    earlier_dates: int,
    label: str,
) -> None:
    """Take a date that is not judged into the baseline, after ``earlier_dates`` of its track."""
    with state.revised() as draft:
        task = functools.partial(_learn_block, state, draft, rule, date, earlier_dates)
        workspace.run_blocks(task, label)


def judge_date(
    workspace: Workspace, state: EngineState, rule: Rule, date: Observation, number: int, label: str
) -> Observation:
    """Add the date with this ``number``, from 1, to the runs. The baseline stays as it is.

    Returns:
        The date with its departures kept, which saves the next pass from comparing it again.
    """
    departures = workspace.pixel_store("departures")
    with state.revised() as draft:
        task = functools.partial(_judge_block, state, draft, departures, rule, date, number)
        workspace.run_blocks(task, label)
    return replace(date, departures=departures)


def judge_together(
    workspace: Workspace,
    state: EngineState,
    rule: Rule,
    dates: Mapping[int, Observation],
    is_last: bool,
    label: str,
) -> None:
    """Add several dates, by their numbers, in one pass, for a decision that comes only at the end.

    After the last of them, the state's runs are the strongest that each pixel has had.
    """
    with state.revised() as draft:
        task = functools.partial(_judge_block_together, state, draft, rule, dates, is_last)
        workspace.run_blocks(task, label)


def _learn_block(
    state: EngineState,
    draft: EngineState,
    rule: Rule,
    date: Observation,
    earlier_dates: int,
    block: Box,
) -> None:
    baseline = state.baseline(date.track, date.bands, block)
    if earlier_dates:
        today = date.compared(state, rule, block)
        baseline = learn(baseline, *today, rule.parameters, earlier_dates)
    else:
        baseline = begin(baseline, date.decibels.read_map("decibels", block))
    draft.write_baseline(date.track, block, baseline)


def _judge_block(
    state: EngineState,
    draft: EngineState,
    departures: TileStore,
    rule: Rule,
    date: Observation,
    number: int,
    block: Box,
) -> None:
    earlier = state.runs(channel_count(date.bands), block)
    judged = _with_date(state, rule, earlier, date, number, block)
    draft.write_runs(block, judged.runs)
    departures.write(block, judged.departure._asdict())


def _judge_block_together(
    state: EngineState,
    draft: EngineState,
    rule: Rule,
    dates: Mapping[int, Observation],
    is_last: bool,
    block: Box,
) -> None:
    channels = channel_count(max(date.bands for date in dates.values()))
    runs, best = state.runs(channels, block), state.runs(channels, block, _STRONGEST)
    for number, date in dates.items():
        runs, _, spread = _with_date(state, rule, runs, date, number, block)
        if not rule.has_fixed_onset:  # Otherwise there is only ever one run.
            best = strongest(best, runs, spread, rule.parameters) if best else runs

    assert runs is not None
    if is_last:
        draft.write_final_runs(block, best or runs)
        return
    draft.write_runs(block, runs)
    if best:
        draft.write_runs(block, best, _STRONGEST)


def _with_date(
    state: EngineState,
    rule: Rule,
    earlier: Accumulator | None,
    date: Observation,
    number: int,
    block: Box,
) -> _Judged:
    today = date.compared(state, rule, block)
    level_dates = state.dates(date.track, date.bands, block).max(axis=0)
    past = state.past(date.track, date.bands, cells_of(block))
    spread = expand(spread_of(past, today.conditions, rule.parameters), block.shape)
    if earlier is None:
        return _Judged(run_of(today.departure, level_dates, number), today.departure, spread)

    latest = run_of(today.departure.with_channels(len(earlier.change)), level_dates, number)
    runs = accumulate(earlier, latest, spread, rule.parameters, rule.has_fixed_onset)
    return _Judged(runs, today.departure, spread)
