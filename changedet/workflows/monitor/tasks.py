"""The last pass of a date in a watch: move the alerts on, and learn from what is unchanged."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.detection import classes
from changedet.detection.accumulate import DOUBT_SIGMAS, Accumulator, supports, trust_of
from changedet.detection.alerts.advance import Sighting, Step, advance
from changedet.detection.alerts.record import Records, is_displaced, is_lasting
from changedet.detection.baseline import Baseline, forget
from changedet.detection.decision.decider import Decider
from changedet.detection.rule import Rule
from changedet.workflows.engine.floods import Water
from changedet.workflows.engine.observe import Comparison, Observation
from changedet.workflows.engine.steps import learnt_from, with_channels
from changedet.workflows.monitor.decorrelation import MARGIN, Decorrelation
from changedet.workflows.monitor.pixels import CHART_POINT, Pixels
from changedet.workflows.monitor.tally import tally

SETTLING_DATES = 5
"""A new level learns from so many dates before it gathers evidence again."""
TIMELINE = ("valid", "flagged", "newly_confirmed", "ended", "lasting")


@dataclass(frozen=True)
class Update:
    """The work on one block, which writes to ``draft`` and gives the counts for the timeline.

    Attributes:
        decider: Decides on the runs. None on a date that only teaches.
        earlier: The numbers of the track's earlier dates.
        inside: Reads the area of interest, if the grid has a margin around it.
        water: With ``--kind flooded``, tells the water of this date.
        decorrelation: If the track is coherent.
    """

    grid: Grid
    pixels: Pixels
    draft: Pixels
    rule: Rule
    date: Observation
    decider: Decider | None
    step: Step
    earlier: tuple[int, ...]
    inside: Callable[[Box], Bool] | None = None
    water: Water | None = None
    decorrelation: Decorrelation | None = None

    def __call__(self, block: Box) -> Counter[str]:
        records = self.pixels.records(block)
        today = self.date.compared(self.pixels, self.rule, block)
        valid = np.asarray(~np.isnan(today.decibels).all(axis=0))
        counted = self.inside(block) if self.inside else np.ones(block.shape, np.bool_)
        records["seen"] |= valid & counted
        may_raise = np.ones(block.shape, np.bool_)
        if self.water:
            now, usual, may_raise = self.water.masks(block)
            self.draft.write_water(block, np.where(valid, [now, usual], self.pixels.water(block)))
        if self.decider:
            baseline, flagged = self._judge(self.decider, today, records, may_raise, block)
        else:
            baseline = learnt_from(today, self.rule, len(self.earlier))
            flagged = np.zeros(block.shape, np.bool_)
            if self.decorrelation:
                self.decorrelation.learn(self.draft, self.step.date, block)
        self.draft.write_baseline(self.date.track, block, baseline)
        self.draft.write_records(block, records)
        self._add_to_chart(today, block)

        alerts = records["confirmed"]
        masks = {
            "valid": valid,
            "flagged": flagged,
            "newly_confirmed": alerts["confirmed"] == self.step.date,
            "ended": alerts["ended"] == self.step.date,
            "lasting": is_lasting(alerts),
        }
        return tally(self.grid, block, {name: mask & counted for name, mask in masks.items()})

    def _judge(
        self, decider: Decider, today: Comparison, records: Records, may_raise: Bool, block: Box
    ) -> tuple[Baseline, Bool]:
        """Update the records in place. Gives the new baseline, and the pixels that are flagged."""
        track, step = self.date.track, self.step
        runs = self.pixels.runs(len(today.departure.change), block)
        assert runs is not None
        departure = with_channels(today.departure, len(runs.change))
        smoothed = np.nan_to_num(departure.smoothed[0])
        displacement = self.pixels.displacement(track, block)
        spread = today.spread(self.rule)

        outer = block.grown(MARGIN if self.decorrelation else 0, self.pixels.shape)
        decision = decider(outer)
        kind = decision.kind[block.within(outer).index].copy()
        # An outline is blurred, and over many dates its skirt would gather false alerts.
        kind *= runs.strength > DOUBT_SIGMAS * spread
        kind[np.isnan(departure.change[0])] = classes.NODATA
        seen = Sighting(
            kind,
            supports(departure, runs),
            departure.change[0],
            smoothed,
            displacement + smoothed,
            spread,
            runs.change[0],
            runs.smoothed[0],
            runs.dates,
            runs.onset,
            may_raise,
            sees_loss=np.zeros(block.shape, np.bool_),
        )
        if self.decorrelation:
            seen = self.decorrelation.follow(self.draft, seen, decision, step, block)
        outcome = advance(records, seen, step)

        is_clear = (records["provisional"]["onset"] == 0) & ~outcome.flagged
        is_clear &= (seen.kind == classes.UNCHANGED) & (not step.doubtful)
        is_settling = (records["renewed"] > 0) & (today.baseline.dates.max(axis=0) < SETTLING_DATES)
        trust = np.where(is_settling, 1, trust_of(runs, spread)) * is_clear
        # Each track takes a new level on its first date after the one that called for it.
        renewed = (records["renewed"] > self.earlier[-1]) & (kind != classes.NODATA)
        baseline = learnt_from(
            replace(today, baseline=forget(today.baseline, renewed)),
            self.rule,
            len(self.earlier),
            trust,
        )
        learnt_share = np.where(renewed, 1, trust / np.maximum(baseline.dates.max(axis=0), 1))
        displacement += learnt_share * smoothed
        displacement *= is_displaced(records["confirmed"])
        self.draft.write_displacement(track, block, displacement)
        if (is_over := renewed | outcome.lapsed | (is_settling & is_clear)).any():
            self.draft.write_runs(block, _without(runs, is_over))
        return baseline, outcome.flagged

    def _add_to_chart(self, today: Comparison, block: Box) -> None:
        points = self.pixels.chart_points
        place, decibels = points.pick(block, today.decibels)
        newest = np.empty((len(decibels), 1, *place.shape), CHART_POINT)
        newest["decibels"][:, 0] = decibels
        newest["usual"][:, 0] = decibels - points.pick(block, today.departure.bands)[1]
        newest["spread"] = points.pick(block, today.spread(self.rule))[1]
        chart = self.pixels.chart(self.date.track, len(decibels), place)
        as_bytes = [each.view(CHART_POINT.str) for each in (chart, newest)]
        self.draft.write_chart(self.date.track, place, np.concatenate(as_bytes, axis=1))


def _without(runs: Accumulator, is_over: Bool) -> Accumulator:
    """The runs, with none at these pixels."""
    keep: Float32 = (~is_over).astype(np.float32)
    return runs._replace(
        change=runs.change * keep, smoothed=runs.smoothed * keep, dates=runs.dates * keep
    )
