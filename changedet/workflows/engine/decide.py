"""The passes that come before any pixel is decided: statistics, noise and seeds, threshold."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.detection import classes
from changedet.detection.baseline import PastVariance, channel_count, precision_of
from changedet.detection.cells import (
    Maps,
    cell_means,
    cells_of,
    crop,
    expand,
    named_under,
    pixels_of,
    prefixed,
    quotient,
)
from changedet.detection.decision.decider import Decider, plan_cells, smoothing_halo
from changedet.detection.decision.score import exceeded_by, nearest_threshold
from changedet.detection.evidence import Evidence, Quantity, ReadEvidence
from changedet.detection.noise import CellStatistics, measure_cells
from changedet.detection.rule import Rule
from changedet.execution.store import TileStore
from changedet.workflows.engine.observe import ReadStable
from changedet.workflows.engine.state import EngineState
from changedet.workflows.engine.workspace import BLOCK, Workspace, with_coarse_halo
from changedet.workflows.options.settings import Settings

ReadPast = Callable[[Box], Mapping[str, PastVariance]]
"""Gives, in a box of cells, the past of each evidence that has one."""

FEW_PATCHES, MANY_PATCHES = 12, 100
"""The sample for a threshold that is only reported, and for one that makes the mask."""
LEAST_THRESHOLD, LARGE_PFA = 0.5, 0.25
"""Identical dates score zero but for rounding, which only a large ``pfa`` may flag."""


@dataclass(frozen=True)
class BrightnessEvidence:
    """Reads the runs as evidence: the mean change since each pixel's onset.

    Attributes:
        state: Holds the runs, and the variances of the past.
        tracks: Those whose past tells the noise.
        bands: How many they have.
    """

    state: EngineState
    tracks: tuple[int, ...]
    bands: int

    @property
    def runs(self) -> TileStore:
        return self.state.pixel_store("runs")

    @property
    def quantities(self) -> dict[str, Quantity]:
        """What each channel measures, by its name."""
        contrasts = channel_count(self.bands) - 1
        names = ["contrast"] if contrasts == 1 else [f"contrast_{n + 1}" for n in range(contrasts)]
        return {"brightness": "brightness", **dict.fromkeys(names, "contrast")}

    def __call__(self, box: Box) -> dict[str, Evidence]:
        runs = self.runs.read(box, "change", "dates", "level_dates")
        precision = precision_of(runs["dates"], runs["level_dates"])
        departures = np.multiply(runs["change"], precision, out=runs["change"])
        evidence = {}
        # The runs may have further channels, from a track with more bands.
        for (name, quantity), departure in zip(self.quantities.items(), departures, strict=False):
            evidence[name] = Evidence(quantity, departure, precision)
        return evidence

    def past(self, cells: Box) -> dict[str, PastVariance]:
        """How much each channel has varied, pooled over the tracks, by its name."""
        pasts = [self.state.past(track, self.bands, cells) for track in self.tracks]
        dates = np.sum([past.dates for past in pasts], axis=0)
        total = np.sum([past.variance * past.dates for past in pasts], axis=0)
        variances = zip(self.quantities, quotient(total, dates), strict=False)
        return {name: PastVariance(variance, dates) for name, variance in variances}


def rule_of(settings: Settings) -> Rule:
    """The options of the decision. Those that leave nothing to seek are refused."""
    rule = Rule(
        settings.evidence,
        settings.threshold,
        settings.pfa,
        settings.smooth,
        ("darker",) if settings.seeks_floods else tuple(settings.kind),
        settings.window,
        settings.sensitivity,
    )
    for kind, given in zip(rule.kinds, settings.kind, strict=False):
        if not rule.seeks(kind):
            raise InputError(f"--evidence {rule.evidence} cannot see --kind {given}; leave one out")
    if rule.threshold is not None and not rule.seeks("decorrelated"):
        raise InputError("--threshold finds only a loss of correlation; with --kind, use --pfa")
    return rule


def read_all(sources: Sequence[ReadEvidence], box: Box) -> dict[str, Evidence]:
    """The evidence of several sources, in their order."""
    return {name: evidence for read in sources for name, evidence in read(box).items()}


def quantities_of(read: ReadEvidence) -> dict[str, Quantity]:
    """What each evidence of a source measures, by its name."""
    return {name: evidence.quantity for name, evidence in read(Box(0, 0, 1, 1)).items()}


def decider_of(
    workspace: Workspace,
    read: ReadEvidence,
    rule: Rule,
    past: ReadPast | None,
    stable: ReadStable | None = None,
    scored: bool = True,
) -> Decider:
    """Measure a scene's evidence by cell, and give what decides any box of it.

    Args:
        workspace: The decider reads its maps there, until the next call overwrites them.
        read: Gives the evidence.
        rule: What is asked for.
        past: Without it, the surroundings alone tell the noise.
        stable: Reads 1 on the ground where a false-alarm rate is to be counted.
        scored: Give the score, and a threshold on it, even if the mask does not need them.
    """
    statistics = workspace.cell_store("statistics", BLOCK)
    statistics.clear()
    measure = functools.partial(_measure_block, statistics, read, rule, stable, workspace.shape)
    workspace.run_blocks(measure, "measuring")
    plan_block = functools.partial(_plan_block, statistics, quantities_of(read), past, rule)
    plan = workspace.keep_coarse("plan", plan_block, "finding seeds")
    decider = Decider(workspace.shape, read, plan.read, rule, scored)

    if rule.threshold is not None:
        return replace(decider, threshold=1 - rule.threshold)
    if not (scored or rule.pixelwise):
        return decider
    return replace(decider, threshold=_threshold(workspace, decider, plan, stable))


def _measure_block(
    store: TileStore,
    read: ReadEvidence,
    rule: Rule,
    stable: ReadStable | None,
    shape: tuple[int, int],
    block: Box,
) -> None:
    cells = cells_of(block)
    outer = cells_of(block.grown(smoothing_halo(rule), shape))
    maps: dict[str, Float32] = {}
    for name, evidence in read(pixels_of(outer, shape)).items():
        maps |= prefixed(name, vars(measure_cells(evidence, rule, cells.within(outer))))
    if stable:
        maps["stable"] = cell_means(stable(block) == 1)
    store.write(cells, maps)


def _plan_block(
    store: TileStore,
    quantities: Mapping[str, Quantity],
    past: ReadPast | None,
    rule: Rule,
    block: Box,
) -> Maps:
    outer, inner = with_coarse_halo(block, store)
    stored = store.read(outer)
    statistics = {name: CellStatistics(**named_under(name, stored)) for name in quantities}
    maps = plan_cells(statistics, quantities, past(outer) if past else {}, rule)
    if "stable" in stored:
        maps["clear"] = maps["valid"] * (stored["stable"] > 0)
    return {name: values.astype(np.float32) for name, values in crop(maps, inner).items()}


def _threshold(
    workspace: Workspace, decider: Decider, plan: TileStore, stable: ReadStable | None
) -> float:
    """The one that meets the false-alarm rate, or else that comes nearest to the outlines."""
    rule = decider.rule
    count = MANY_PATCHES if rule.pixelwise else FEW_PATCHES
    boxes = workspace.sample(count, plan, "valid" if rule.pfa is None else "clear")
    scores, marks = [np.zeros(0, np.float32)], [np.zeros(0, np.bool_)]
    sample = functools.partial(_sample, decider, stable)
    for score, marked in workspace.local.pool.map(sample, boxes):
        scores.append(score)
        marks.append(marked)
    score, marked = np.concatenate(scores), np.concatenate(marks)

    if rule.pfa is None:
        return nearest_threshold(score, marked) if marked.any() else rule.parameters.sigmas[0]
    threshold = exceeded_by(rule.pfa, score[marked] if marked.any() else score)
    return max(threshold, LEAST_THRESHOLD) if rule.pfa < LARGE_PFA else threshold


def _sample(decider: Decider, stable: ReadStable | None, box: Box) -> tuple[Float32, Bool]:
    """The scores in a box, and which are of unchanged ground for ``pfa``, or else of the mask."""
    if decider.rule.pfa is None:
        decision = decider.by_outlines(box)
        marked = classes.change_of(decision.kind) == classes.CHANGED
    else:
        decision = decider.by_score(box)
        clear = decider.plan(cells_of(box))["clear"] > 0
        marked = stable(box) == 1 if stable else expand(clear, box.shape)
    scored = np.isfinite(decision.score)
    return decision.score[scored], marked[scored]
