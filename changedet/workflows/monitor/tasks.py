"""The last pass of a date in a watch: move the alerts on, and learn from what is unchanged."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.detection.accumulate import ended
from changedet.detection.alerts.advance import Step, advance
from changedet.detection.alerts.learning import (
    level_update,
    moved_displacement,
    sighting_of,
    significance_of,
)
from changedet.detection.alerts.record import Records, is_lasting
from changedet.detection.baseline import Baseline, begin, forget, learn, spread_of
from changedet.detection.cells import expand
from changedet.detection.decision.decider import Decider
from changedet.detection.rule import Rule
from changedet.workflows.engine.floods import Water
from changedet.workflows.engine.observe import Comparison, Observation
from changedet.workflows.monitor.decorrelation import LOSS_MARGIN, Decorrelation
from changedet.workflows.monitor.pixels import CHART_POINT, PixelState
from changedet.workflows.monitor.tally import tally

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
    pixels: PixelState
    draft: PixelState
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
        baseline = self.pixels.baseline(self.date.track, self.date.bands, block)
        spread = spread_of(baseline.past, today.conditions, self.rule.parameters)
        valid = np.asarray(~np.isnan(today.decibels).all(axis=0))
        counted = self.inside(block) if self.inside else np.ones(block.shape, np.bool_)
        records["seen"] |= valid & counted
        may_raise = np.ones(block.shape, np.bool_)
        if self.water:
            now, usual, may_raise = self.water.masks(block)
            self.draft.write_water(block, np.where(valid, [now, usual], self.pixels.water(block)))
        flagged = np.zeros(block.shape, np.bool_)
        if self.decider:
            baseline, flagged = self._judge(today, baseline, spread, records, may_raise, block)
        elif self.earlier:
            baseline = learn(baseline, *today, self.rule.parameters, len(self.earlier))
        else:
            baseline = begin(baseline, today.decibels)
        if self.decorrelation and not self.decider:
            self.decorrelation.learn(self.draft, self.step.date, block)
        self.draft.write_baseline(self.date.track, block, baseline)
        self.draft.write_records(block, records)
        self._add_to_chart(today, spread, block)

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
        self,
        today: Comparison,
        baseline: Baseline,
        cell_spread: Float32,
        records: Records,
        may_raise: Bool,
        block: Box,
    ) -> tuple[Baseline, Bool]:
        """Update the records in place. Gives the new baseline, and the pixels that are flagged."""
        track, step, parameters = self.date.track, self.step, self.rule.parameters
        runs = self.pixels.runs(len(today.departure.change), block)
        assert runs is not None
        assert self.decider is not None
        departure = today.departure.with_channels(len(runs.change))
        displacement = self.pixels.displacement(track, block)
        spread = expand(cell_spread, block.shape)
        significance = significance_of(runs, spread, parameters)

        outer = block.grown(LOSS_MARGIN if self.decorrelation else 0, self.pixels.shape)
        decision = self.decider(outer)
        kind = decision.kind[block.within(outer).index]
        seen = sighting_of(kind, departure, runs, significance, displacement, spread, may_raise)
        if self.decorrelation:
            seen = self.decorrelation.follow(self.draft, seen, decision, step, block)
        outcome = advance(records, seen, step)

        previous = self.earlier[-1]
        update = level_update(
            records, seen, outcome, significance, baseline, step, previous, parameters
        )
        baseline = forget(baseline, update.renewed)
        baseline = learn(baseline, *today, parameters, len(self.earlier), update.trust)
        displacement = moved_displacement(displacement, records, seen, update, baseline)
        self.draft.write_displacement(track, block, displacement)
        if update.is_over.any():
            self.draft.write_runs(block, ended(runs, update.is_over))
        return baseline, outcome.flagged

    def _add_to_chart(self, today: Comparison, cell_spread: Float32, block: Box) -> None:
        points = self.pixels.chart_points
        place, decibels = points.pick(block, today.decibels)
        newest = np.empty((len(decibels), 1, *place.shape), CHART_POINT)
        newest["decibels"][:, 0] = decibels
        newest["usual"][:, 0] = decibels - points.pick(block, today.departure.bands)[1]
        newest["spread"] = cell_spread
        chart = self.pixels.chart(self.date.track, len(decibels), place)
        as_bytes = [each.view(CHART_POINT.str) for each in (chart, newest)]
        self.draft.write_chart(self.date.track, place, np.concatenate(as_bytes, axis=1))
