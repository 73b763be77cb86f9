"""Drive the engine for ``monitor``: read a date, judge it, and keep what it changes."""

import shutil
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.notes import Note
from changedet.core.stack import Stack
from changedet.detection import classes
from changedet.detection.alerts.advance import Step, last_old_onset
from changedet.detection.decision.decider import Decider
from changedet.detection.evidence import ReadEvidence
from changedet.detection.rule import Rule
from changedet.estimators.seams import Seam
from changedet.execution.plan import make_plan
from changedet.io.catalogue.assemble import encodings_of
from changedet.io.catalogue.passes import Pass
from changedet.io.catalogue.surroundings import Surroundings
from changedet.io.terrain import Terrain
from changedet.workflows.engine.decide import BrightnessEvidence, decider_of, read_all, rule_of
from changedet.workflows.engine.floods import check_calibrated, fit_water, levels_of_date, slope_of
from changedet.workflows.engine.observe import Observation, ReadStable, observe
from changedet.workflows.engine.seams import seam_of
from changedet.workflows.engine.steps import judge_date
from changedet.workflows.engine.workspace import Workspace
from changedet.workflows.inputs import load_of
from changedet.workflows.monitor.decorrelation import Decorrelation, measure_decorrelation
from changedet.workflows.monitor.files import box_sums, origin_of, read_through
from changedet.workflows.monitor.pixels import PixelState
from changedet.workflows.monitor.samples import Samples, read_samples, renew_kept
from changedet.workflows.monitor.schedule import order_of
from changedet.workflows.monitor.state import Date, Origin, State, Track
from changedet.workflows.monitor.tally import totals
from changedet.workflows.monitor.tasks import TIMELINE, Update
from changedet.workflows.run import Run

NOTHING_TO_LOSE = Note(
    "warning",
    "The first dates seem to share no speckle, so --kind decorrelated may have little to "
    "find. It needs dates of few looks, coregistered to a fraction of a pixel.",
)


@dataclass(frozen=True)
class Fetched:
    """A date that has been read to its end.

    Attributes:
        observation: None if the date is to change nothing, as when no pixel is valid.
        samples: None if no loss of correlation is sought.
        seam: Any straight step against the usual level.
        doubtful: Whether it failed a check of the input, and so must confirm nothing.
    """

    found: Pass
    stack: Stack
    track: Track
    origin: Origin
    observation: Observation | None
    samples: Samples | None = None
    seam: Seam | None = None
    doubtful: bool = False

    @property
    def time(self) -> datetime:
        return order_of(self.found)[0]

    @property
    def has_new_calibration(self) -> bool:
        """Whether backscatter moved as one, by more than the weather can."""
        seen = self.observation
        return bool(seen and seen.calibrated and any(band.is_recalibrated for band in seen.offsets))


@dataclass(frozen=True)
class Intake:
    """Takes dates into a watch, each by ``fetch`` and then ``take_in``.

    Attributes:
        run: The settings and the workers, on the watch's own grid.
        state: Is changed only by ``take_in``.
        scratch: A folder that holds a date from its ``fetch`` to the next one.
        around: The ground around an area of interest, which the engine reads too.
        stable: Reads 1 on ground that is known to be unchanged, on the engine's grid.
        terrain: From ``--dem``.
    """

    run: Run
    state: State
    scratch: Path
    around: Surroundings | None
    stable: ReadStable | None
    terrain: Terrain | None

    @property
    def rule(self) -> Rule:
        return rule_of(self.run.settings)

    @property
    def pixels(self) -> PixelState:
        return PixelState.of(self.state)

    def fetch(self, found: Pass, stack: Stack, stamps: dict[str, list[int]]) -> Fetched:
        """Read a date once, in tiles that suit its files, so that a bad one fails before any work.

        Args:
            found: The date's files.
            stack: The same, opened on the watch's grid.
            stamps: Those of the files, for the date's ``Origin``.
        """
        state, around, settings = self.state, self.around, self.run.settings
        shutil.rmtree(self.scratch, ignore_errors=True)
        known = state.track_of(found.track, found.bands)
        track = (known or Track(found.track, [], {})).with_bands(stack.bands, encodings_of(stack))
        number = state.tracks.index(known) if known else len(state.tracks)
        if settings.seeks_floods:
            check_calibrated(stack)

        wide = around.widened(stack) if around else stack
        load = load_of(wide, 1, draws=True)
        plan = make_plan(load, self.run.plan.jobs, settings.memory, settings.tile_size)
        workspace = Workspace.of(replace(self.run, grid=wide.grid, plan=plan), self.scratch)
        observation, inspected = observe(
            workspace,
            self.pixels,
            self.rule,
            wide,
            number,
            label=f"{found.name} reading",
            bands=track.bands,
            stable=self.stable,
            inspect=partial(_has_data, around) if around else partial(box_sums, stack.bands),
        )

        sums: Counter[str] = Counter()
        if around:  # Only the area itself counts, and not its margin.
            sums.update(read_through(stack))
            is_empty = not any(inspected)
        else:
            for own in inspected:
                sums.update(own)
            is_empty = observation.is_empty
        origin = origin_of(found, stamps, stack, sums)
        if is_empty:
            return Fetched(found, stack, track, origin, None)
        samples = None
        if self.rule.seeks("decorrelated"):
            samples = read_samples(workspace, self.pixels, wide, number, state.dates_of(number))
        seam = seam_of(observation, self.pixels, around) if stack.model == "power" else None
        return Fetched(found, stack, track, origin, observation, samples, seam)

    def take_in(self, date: Fetched) -> list[Note]:
        """Add the date that was fetched last to the state.

        Returns:
            What was assumed about water, on the first date of a track, and any warning.
        """
        state, pixels, around, name = self.state, self.pixels, self.around, date.found.name
        if date.observation is None:
            counts = self._unchanged_counts()
            empty = Date(date.time, date.found.track, None, "empty", date.origin, counts)
            state.dates.append(empty)
            return []

        workspace = Workspace.of(self.run, self.scratch)
        if around:
            workspace = workspace.widened(around, self.scratch)
        rule = self.rule
        track = state.put_track(date.track)
        earlier = tuple(state.dates_of(track))
        step = self._step(date)

        decorrelation = None
        if date.samples and date.samples.whole:
            label = f"{name} correlating"
            decorrelation = measure_decorrelation(
                workspace, pixels, date.samples, track, earlier, rule.parameters, self.stable, label
            )

        decider, observation = None, date.observation
        if len(earlier) >= self.run.settings.baseline:
            label = f"{name} judging"
            observation = judge_date(workspace, pixels, rule, observation, step.date, label)
            decider = self._decider(workspace, observation, decorrelation)

        water = None
        if self.run.settings.seeks_floods:
            levels = partial(levels_of_date, pixels, date.observation)
            water = fit_water(workspace, levels, date.track.bands, slope_of(self.terrain, around))

        tallied: Counter[str] = Counter()
        with pixels.revised() as draft:
            update = Update(
                grid=workspace.run.grid,
                pixels=pixels,
                draft=draft,
                rule=rule,
                date=observation,
                decider=decider,
                step=step,
                earlier=earlier,
                inside=around.inside if around else None,
                water=water,
                decorrelation=decorrelation,
            )
            for own in workspace.each_block(update, f"{name} learning"):
                tallied.update(own)
        counts = totals(tallied, *TIMELINE)
        role: Literal["judged", "baseline"] = "judged" if decider else "baseline"
        state.dates.append(Date(date.time, date.found.track, track, role, date.origin, counts))
        if date.samples:
            renew_kept(pixels, date.samples, track, earlier)
            if date.samples.is_futile and decorrelation:
                return [NOTHING_TO_LOSE]
        return water.notes() if water and not earlier else []

    def _decider(
        self, workspace: Workspace, date: Observation, decorrelation: Decorrelation | None
    ) -> Decider:
        """On the runs, once the date has been added to them, and on any loss of correlation."""
        brightness = BrightnessEvidence(self.pixels, (date.track,), date.bands)
        sources: list[ReadEvidence] = [brightness]
        if decorrelation:  # Where both find a change, the first one names it.
            sources.insert(1 if self.rule.signs("brightness") else 0, decorrelation)
        evidence = partial(read_all, sources)
        # Both signs are sought, so that a change of the other one is not learnt as usual.
        any_kind = replace(self.rule, kinds=())
        return decider_of(workspace, evidence, any_kind, brightness.past, scored=False)

    def _step(self, date: Fetched) -> Step:
        times = [*(each.time for each in self.state.dates), date.time]
        sought = self.rule.kinds or classes.KIND_NAMES.values()
        return Step(
            date=len(times),
            old=last_old_onset(times),
            confirm=self.run.settings.confirm,
            misses=max(len(self.state.tracks), 2),
            kinds=tuple(kind for kind, name in classes.KIND_NAMES.items() if name in sought),
            doubtful=date.doubtful or date.has_new_calibration,
        )

    def _unchanged_counts(self) -> dict[str, float | None]:
        """The timeline's row for a date that changes nothing."""
        counts = totals(Counter(), *TIMELINE)
        before = self.state.dates[-1].counts if self.state.dates else {}
        for key in counts:
            if key.startswith("lasting") and key in before:
                counts[key] = before[key]
            elif key.endswith("area_m2") and self.run.grid.georeferenced:
                counts[key] = 0.0
        return counts


def _has_data(around: Surroundings, power: Float32, box: Box) -> bool:
    return bool((np.isfinite(power) & around.inside(box)).any())
