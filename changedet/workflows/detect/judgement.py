"""From the evidence of ``detect`` to what decides any box of its mask."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from changedet.core.arrays import Bool
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.detection import classes
from changedet.detection.cells import cells_of, pixels_of
from changedet.detection.decision.decider import Decider, Decision
from changedet.detection.evidence import Quantity, ReadEvidence
from changedet.execution.store import TileStore
from changedet.io.catalogue.surroundings import Surroundings
from changedet.workflows.detect.brightness import Brightness, judge_brightness
from changedet.workflows.detect.likelihood import LikelihoodTask
from changedet.workflows.detect.similarity import Similarities, fit_similarities
from changedet.workflows.detect.timeline import Timeline, TrackDates
from changedet.workflows.engine.decide import decider_of, quantities_of, read_all, rule_of
from changedet.workflows.engine.floods import Decide, ReadSlope, Water, fit_water, levels_of_runs
from changedet.workflows.engine.workspace import Workspace


@dataclass(frozen=True)
class Judgement:
    """What the engine made of the dates. Workers can call its readers.

    Attributes:
        decide: Gives the final decision in a box, after ``--threshold`` or ``--kind flooded``.
        decider: The engine's own, for its rule and its threshold.
        quantities: What each evidence measures, by its name.
        water: With ``--kind flooded``, how water was told.
        usual_water: With that, reads the water that is usually there.
    """

    decide: Decide
    decider: Decider
    quantities: dict[str, Quantity]
    brightness: Brightness | None
    similarities: Similarities | None
    water: Water | None = None
    usual_water: Callable[[Box], Bool] | None = None

    def cut_to(self, around: Surroundings) -> "Judgement":
        """From the grid with a margin to that of the area of interest."""
        origin = (around.box.top, around.box.left)
        return replace(
            self,
            decide=functools.partial(_cut_decision, around, self.decide),
            brightness=self.brightness and replace(self.brightness, origin=origin),
            usual_water=self.usual_water and functools.partial(around.cut, self.usual_water),
        )


def judge(
    workspace: Workspace,
    series: Stack,
    timeline: Timeline | None,
    task: LikelihoodTask,
    stores: tuple[TileStore, TileStore],
    slope: ReadSlope | None,
) -> Judgement:
    """Take the dates through the engine, and weigh their brightness with their similarities.

    Args:
        workspace: On the grid of ``series``.
        series: All the dates.
        timeline: Splits them at ``--event``. Without one, the first date is the whole history.
        task: Has compared the reference with the later dates.
        stores: The planes and the cells that it left.
        slope: Reads degrees, with ``--dem``.
    """
    rule = rule_of(task.settings)
    stable = task.stable.read if task.stable else None
    sources: list[ReadEvidence] = []
    brightness = similarities = None
    if not series.is_coherence:
        as_given = TrackDates(None, before=(0,), after=tuple(range(1, series.dates)))
        tracks = timeline.tracks if timeline else (as_given,)
        brightness = judge_brightness(workspace, series, tracks, rule, stable)
        sources.append(brightness.evidence)
    if task.needs.similarities:
        similarities = fit_similarities(workspace, *stores, task.needs.similarities, rule)
        sources.append(similarities)
    read = functools.partial(read_all, sources)
    past = brightness.evidence.past if brightness else None
    decider = decider_of(workspace, read, rule, past, stable)
    judged = Judgement(decider, decider, quantities_of(read), brightness, similarities)

    if rule.threshold is not None:
        is_coherence = task.method.estimator == "coherence"
        judged.quantities["correlation"] = "coherence" if is_coherence else "correlation"
        decide = functools.partial(_below_threshold, decider, stores[0], rule.threshold)
        return replace(judged, decide=decide)
    if task.settings.seeks_floods and brightness:
        levels = functools.partial(levels_of_runs, brightness.evidence)
        water = fit_water(workspace, levels, series.bands, slope)
        floods = functools.partial(water.floods_of, decider)
        return replace(judged, decide=floods, water=water, usual_water=water.is_usual)
    return judged


def _below_threshold(decider: Decider, planes: TileStore, level: float, box: Box) -> Decision:
    return decider.by_correlation(box, planes.read_map("estimate", box), level)


def _cut_decision(around: Surroundings, decide: Decide, box: Box) -> Decision:
    """The decision on the wider grid, in a box of the area's own, with nodata outside the area."""
    wanted = around.outwards(box)
    whole_cells = pixels_of(cells_of(wanted), around.grid.shape)
    decision = decide(whole_cells)
    part, inside = wanted.within(whole_cells).index, around.area.inside(box)
    return Decision(
        np.where(inside, decision.score[part], np.float32(np.nan)),
        np.where(inside, decision.kind[part], np.uint8(classes.NODATA)),
        {name: found[part] & inside for name, found in decision.found_by.items()},
    )
