"""Take an observed date into the state: learn it as usual, or judge it against what is."""

import functools
from dataclasses import replace

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.detection.accumulate import accumulate, run_of, strongest
from changedet.detection.baseline import Baseline, Departure, learn
from changedet.detection.rule import Rule
from changedet.workflows.engine.observe import Comparison, Observation
from changedet.workflows.engine.state import EngineState
from changedet.workflows.engine.workspace import Workspace

STRONGEST = "strongest_runs"
"""The store of each pixel's strongest run so far, for a decision that comes only at the end."""


def learnt_from(
    today: Comparison, rule: Rule, earlier_dates: int, trust: Float32 | None = None
) -> Baseline:
    """The baseline with a date taken in, after so many of its track. See ``baseline.learn``."""
    if not earlier_dates:
        dates = np.isfinite(today.decibels).astype(np.float32)
        return replace(today.baseline, level=today.decibels, dates=dates)
    common_rate = 1 / min(earlier_dates + 1, rule.parameters.memory_dates)
    return learn(
        today.baseline,
        today.decibels,
        today.departure,
        today.conditions,
        rule.parameters,
        common_rate,
        trust,
    )


def learn_date(
    workspace: Workspace,
    state: EngineState,
    rule: Rule,
    date: Observation,
    earlier_dates: int,
    label: str,
) -> None:
    """Take a date that is not judged into the baseline, after ``earlier_dates`` of its track."""
    draft = state.draft()
    task = functools.partial(_learn_block, state, draft, rule, date, earlier_dates)
    workspace.run_blocks(task, label)
    state.adopt(draft)


def judge_date(
    workspace: Workspace,
    state: EngineState,
    rule: Rule,
    date: Observation,
    number: int,
    label: str,
    keep_strongest: bool = False,
) -> None:
    """Add the date with this ``number``, from 1, to the runs. The baseline stays as it is."""
    draft = state.draft()
    task = functools.partial(_judge_block, state, draft, rule, date, number, keep_strongest)
    workspace.run_blocks(task, label)
    state.adopt(draft)


def with_channels(departure: Departure, channels: int) -> Departure:
    """A departure with unknown contrasts added, if the runs have more from other tracks."""

    def padded(values: Float32) -> Float32:
        lacking = np.full((channels - len(values), *values.shape[1:]), np.nan, np.float32)
        return np.concatenate([values, lacking]) if len(lacking) else values

    return replace(departure, change=padded(departure.change), smoothed=padded(departure.smoothed))


def _learn_block(
    state: EngineState,
    draft: EngineState,
    rule: Rule,
    date: Observation,
    earlier_dates: int,
    block: Box,
) -> None:
    today = date.compared(state, rule, block)
    draft.write_baseline(date.track, block, learnt_from(today, rule, earlier_dates))


def _judge_block(
    state: EngineState,
    draft: EngineState,
    rule: Rule,
    date: Observation,
    number: int,
    keep_strongest: bool,
    block: Box,
) -> None:
    today = date.compared(state, rule, block)
    departure = today.departure
    level_dates = today.baseline.dates.max(axis=0)
    earlier = state.runs(len(departure.change), block)
    if earlier is None:
        draft.write_runs(block, run_of(departure, level_dates, number))
        return

    channels = len(earlier.change)
    latest = run_of(with_channels(departure, channels), level_dates, number)
    spread = today.spread(rule)
    fixed_onset = rule.pfa is not None
    runs = accumulate(earlier, latest, spread, rule.parameters, fixed_onset)
    draft.write_runs(block, runs)
    if keep_strongest and not fixed_onset:
        best = state.runs(channels, block, STRONGEST) or earlier
        draft.write_runs(block, strongest(best, runs, spread, rule.parameters), STRONGEST)
