"""The passes that come before any pixel is decided: statistics, background, seeds, threshold."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from changedet.core.arrays import Bool, Float32, Int8
from changedet.core.geometry import Box, Shape
from changedet.detection import tuning
from changedet.detection.background import Statistics, fit_background, measure
from changedet.detection.cells import cell_shape, cells_of, expand, pixels_of, summarise
from changedet.detection.decider import Decider, smoothing_halo
from changedet.detection.evidence import Quantity, ReadEvidence, unit_of
from changedet.detection.outlines import guide_for
from changedet.detection.rule import Rule
from changedet.detection.score import clear_of_change, exceeded_by, nearest_threshold, score_spread
from changedet.detection.seeds import find_seeds
from changedet.detection.workspace import (
    BLOCK,
    BLOCK_HALO,
    Maps,
    ReadMaps,
    Workspace,
    crop,
    prefixed,
    under,
)

ReadStable = Callable[[Box], Int8]

FEW_PATCHES, MANY_PATCHES = 12, 100
"""The sample for a threshold that is only reported, and for one that makes the mask."""


def calibrate(
    read: ReadEvidence, rule: Rule, workspace: Workspace, stable: ReadStable | None = None
) -> Decider:
    """Measure a scene's evidence on the coarse grid, and give what decides any box of it."""
    shape = workspace.shape
    quantities = {name: each.quantity for name, each in read(Box(0, 0, 1, 1)).items()}
    statistics = workspace.keep(functools.partial(_measure, read, rule, shape, stable), "measuring")
    fit = functools.partial(_fit_block, statistics, quantities, rule, shape)
    decider = Decider(shape, read, workspace.keep(fit, "seeking changes", BLOCK), rule)

    if rule.threshold is not None:
        return replace(decider, threshold=1 - rule.threshold)
    count = MANY_PATCHES if rule.pixelwise else FEW_PATCHES
    boxes = workspace.sample(count, decider.background, "valid" if rule.pfa is None else "clear")
    pieces = list(workspace.map(functools.partial(_sample, decider, stable), boxes))
    score, marked = (
        (np.concatenate(each) for each in zip(*pieces, strict=True)) if pieces else _EMPTY
    )
    if rule.pfa is None:
        return replace(decider, threshold=nearest_threshold(score, marked))
    # Identical dates score zero but for rounding, which must not be flagged.
    threshold = exceeded_by(rule.pfa, score[marked] if marked.any() else score)
    return replace(decider, threshold=max(threshold, 0.1) if rule.pfa < 0.25 else threshold)


_EMPTY = np.zeros(0, np.float32), np.zeros(0, np.bool_)


def _measure(
    read: ReadEvidence, rule: Rule, shape: Shape, stable: ReadStable | None, cells: Box
) -> Maps:
    outer = cells_of(pixels_of(cells, shape).grown(smoothing_halo(rule), shape))
    maps: dict[str, Float32] = {}
    for name, evidence in read(pixels_of(outer, shape)).items():
        maps |= prefixed(name, vars(measure(evidence, rule, cells.within(outer))))
    if stable:
        maps["stable"] = summarise(stable(pixels_of(cells, shape)) == 1).mean
    return maps


def _fit_block(
    read: ReadMaps, quantities: Mapping[str, Quantity], rule: Rule, shape: Shape, block: Box
) -> Maps:
    outer = block.grown(BLOCK_HALO, cell_shape(shape))
    statistics = read(outer)
    maps: dict[str, Float32] = {}
    valid, clear = np.zeros(outer.shape, np.bool_), np.ones(outer.shape, np.bool_)
    rival = np.zeros(outer.shape, np.float32)
    for name, quantity in quantities.items():
        cells, least = Statistics(**under(name, statistics)), tuning.LEAST[quantity]
        background = fit_background(cells, quantity, rule.window)
        seeded = np.zeros(outer.shape, np.bool_)
        if quantity == "coherence":  # The phase is lost with the ground, not with its brightness.
            rival = np.zeros_like(rival)
        for sign, seeds in find_seeds(
            cells, background, least, rule.signs(quantity), rival
        ).items():
            guide = guide_for(seeds, background.speckle, unit_of(quantity))
            maps |= prefixed(f"{name}/{sign}", vars(guide))
            rival, seeded = np.maximum(rival, seeds.rival), seeded | seeds.seeded
        unchanged = clear_of_change(seeded, background)
        maps[f"{name}/spread"] = score_spread(cells, background, unchanged)
        valid |= cells.valid > 0
        clear &= unchanged
    clear = statistics["stable"] > 0 if "stable" in statistics else clear
    maps |= {"valid": valid.astype(np.float32), "clear": (valid & clear).astype(np.float32)}
    return crop(maps, block.within(outer))


def _sample(decider: Decider, stable: ReadStable | None, box: Box) -> tuple[Float32, Bool]:
    """The scores in a box, and which are of unchanged ground for ``pfa``, or else of the mask."""
    decision = decider.by_outlines(box) if decider.rule.pfa is None else decider.by_score(box)
    if decider.rule.pfa is None:
        marked = decision.change == 1
    elif stable:
        marked = stable(box) == 1
    else:
        marked = expand(decider.background(cells_of(box))["clear"] > 0, box.shape)
    scored = np.isfinite(decision.score)
    return decision.score[scored], marked[scored]
