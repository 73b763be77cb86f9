"""From the evidence in a box to the score, the mask and the kinds of change.

``plan_cells`` turns the statistics of a block of cells into the coarse maps that a ``Decider``
needs: the spread of each score, and the levels of each outline.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32, UInt8
from changedet.core.geometry import Box, Shape
from changedet.detection import classes
from changedet.detection.baseline import PastVariance
from changedet.detection.cells import (
    ReadMaps,
    cells_of,
    crop,
    expand,
    named_under,
    pixels_of,
    prefixed,
)
from changedet.detection.decision.outlines import (
    GROWTH,
    OUTLINE_SMOOTHINGS,
    SWEEPS,
    OutlineLevels,
    cells_in_reach,
    outline,
    outline_levels,
)
from changedet.detection.decision.score import (
    SCORE_SCALES,
    clear_of_change,
    is_scored_by_scale,
    score_of,
    score_spread,
    spreads_by_scale,
)
from changedet.detection.decision.seeds import find_seeds
from changedet.detection.evidence import SIMILARITIES, Quantity, ReadEvidence
from changedet.detection.noise import CellStatistics, fit_noise, score_smoothing
from changedet.detection.parameters import FINE_SMOOTHINGS, TRACKING_SMOOTHING
from changedet.detection.rule import Rule
from changedet.estimators.smoothing import dilate, reach, smooth

CLEAR_SIGMAS = 2.0
"""A pixel that its correlation gave away is called brighter or darker if it moved this far."""


@dataclass(frozen=True)
class Decision:
    """Maps of ``(rows, cols)``.

    Attributes:
        score: In standard deviations of unchanged ground. Higher means changed; NaN is nodata.
        kind: The values of ``changedet.detection.classes``.
        found_by: For each evidence that was searched, the changed pixels that it was first to find.
    """

    score: Float32
    kind: UInt8
    found_by: dict[str, Bool]


def smoothing_halo(rule: Rule) -> int:
    """The margin, in pixels, that the widest fine smoothing needs."""
    window_radius = rule.window / math.sqrt(12) if rule.pixelwise else 0
    return reach(max(*FINE_SMOOTHINGS, window_radius))


def plan_cells(
    statistics: Mapping[str, CellStatistics],
    quantities: Mapping[str, Quantity],
    pasts: Mapping[str, PastVariance],
    rule: Rule,
) -> dict[str, Float32]:
    """The coarse maps of the decision, from the statistics and the past of each named evidence.

    Besides those for the ``Decider``, ``valid`` is 1 where there is evidence, and ``clear`` where
    there is no sign of change.
    """
    maps: dict[str, Float32] = {}
    valid, clear = [], []
    dominant = np.zeros((), np.float32)
    for name, quantity in quantities.items():
        cells = statistics[name]
        noise = fit_noise(cells, pasts.get(name), quantity, rule)
        seeded = np.zeros(cells.valid.shape, np.bool_)
        # The phase is lost with the ground, whatever became of its brightness.
        earlier = 0 * dominant if quantity == "coherence" else dominant
        for sign in rule.signs(quantity):
            for strictness in {1.0, rule.strictness}:
                seeds = find_seeds(cells, noise, quantity, sign, rule, strictness, earlier)
                levels = outline_levels(seeds, noise.speckle, quantity, rule.parameters)
                maps |= prefixed(f"{name}/{sign}/{strictness}", vars(levels))
                if strictness == 1:
                    seeded |= seeds.seeded
                    dominant = np.maximum(dominant, seeds.dominant)
        unchanged = clear_of_change(seeded, noise)
        radius = rule.parameters.speckle_radius
        spread = maps[f"{name}/spread"] = score_spread(cells, noise, unchanged, radius)
        if is_scored_by_scale(quantity, rule):
            maps |= prefixed(name, spreads_by_scale(spread, noise, quantity, rule))
        valid.append(cells.valid > 0)
        clear.append(unchanged)
    maps["valid"] = np.any(valid, axis=0).astype(np.float32)
    maps["clear"] = maps["valid"] * np.all(clear, axis=0)
    return maps


@dataclass(frozen=True)
class Decider:
    """Decides any box of a scene. A pixel's result does not depend on the box.

    Attributes:
        shape: Of the scene.
        read: Gives the evidence.
        plan: Gives the maps of ``plan_cells`` for a box of cells.
        rule: What is asked for.
        scored: Whether outlines come with a score. If not, it is 0 wherever there is evidence.
        threshold: On the score. It makes the mask if the rule is pixelwise. Otherwise it is the
            single threshold that comes nearest to the mask.
    """

    shape: Shape
    read: ReadEvidence
    plan: ReadMaps
    rule: Rule
    scored: bool = True
    threshold: float = math.inf

    def __call__(self, box: Box) -> Decision:
        return self.by_score(box) if self.rule.pixelwise else self.by_outlines(box)

    def by_score(self, box: Box) -> Decision:
        """Change is a score above the threshold."""
        tile = _Tile(self, box, smoothing_halo(self.rule))
        scores = tile.scores()
        found = {name: score > np.float32(self.threshold) for name, score in scores.items()}
        return tile.decision(functools.reduce(np.fmax, scores.values()), found)

    def by_correlation(self, box: Box, r: Float32, level: float) -> Decision:
        """The paper's rule: change is an ``r`` below ``level``. Brightness only names its kind."""
        tile = _Tile(self, box, smoothing_halo(self.rule))
        return tile.decision(1 - r, {"correlation": r < np.float32(level)})

    def by_outlines(self, box: Box) -> Decision:
        """Change is an outline that holds a seed.

        Other thresholds give other seeds, and so move the edges a little. A sensitivity therefore
        only adds to the normal mask, or only takes from it, which makes the masks nest.
        """
        halo = reach(OUTLINE_SMOOTHINGS[-1]) + SWEEPS + GROWTH + self.rule.window
        tile = _Tile(self, box, halo)
        # First, since the outlines can use what the scores have smoothed.
        scores = tile.scores() if self.scored else tile.blank_scores()
        found = tile.outlines(1.0)
        strictness = self.rule.strictness
        if strictness < 1:
            more = tile.outlines(strictness)
            found = {name: changed | more[name] for name, changed in found.items()}
        elif strictness > 1:
            kept = np.any(list(tile.outlines(strictness).values()), axis=0)
            found = {name: changed & kept for name, changed in found.items()}
        return tile.decision(functools.reduce(np.fmax, scores.values()), found)


class _Tile:
    """The evidence in a box and its halo, smoothed as far as it is asked for."""

    def __init__(self, decider: Decider, box: Box, halo: int) -> None:
        cells = cells_of(box.grown(halo, decider.shape))
        self.rule = decider.rule
        self.outer = pixels_of(cells, decider.shape)
        self.box = box.within(self.outer)
        self.inner = self.box.index
        self.evidence = decider.read(self.outer)
        self.plan = decider.plan(cells)
        self._smoothed: dict[tuple[str, float], Float32] = {}

    def smoothed(self, name: str, radius: float) -> Float32:
        if (name, radius) not in self._smoothed:
            self._smoothed[name, radius] = smooth(self.evidence[name].departure, radius)
        return self._smoothed[name, radius]

    def smoothed_in(self, name: str, box: Box, radius: float) -> Float32:
        """The same in a part of the tile, which is all that is smoothed unless more is at hand."""
        if (name, radius) in self._smoothed:
            return self._smoothed[name, radius][box.index]
        wider = box.grown(reach(radius), self.outer.shape)
        return smooth(self.evidence[name].departure[wider.index], radius)[box.within(wider).index]

    def spread(self, name: str) -> Float32:
        return expand(self.plan[f"{name}/spread"], self.outer.shape)[self.inner]

    def outlines(self, strictness: float) -> dict[str, Bool]:
        """The changed pixels of the box, by the evidence that outlines them.

        An edge in brightness lowers the correlation of the windows that straddle it, so seeds keep
        a window away from what an earlier evidence has outlined. Where that is brighter and darker
        by turns, it is the texture that has changed, which correlation outlines better.
        """
        shape = self.outer.shape
        found: dict[str, Bool] = {}
        taken = np.zeros(shape, np.bool_)
        for name, evidence in self.evidence.items():
            changed = np.zeros(shape, np.bool_)
            near_one_sign = np.zeros(shape, np.bool_)
            for sign in self.rule.signs(evidence.quantity):
                levels = OutlineLevels(**named_under(f"{name}/{sign}/{strictness}", self.plan))
                cells = cells_in_reach(levels)
                if not cells.is_empty:
                    box = pixels_of(cells, shape)
                    levels = OutlineLevels(**crop(vars(levels), cells))
                    smoothed = functools.partial(self.smoothed_in, name, box)
                    inside, seeds = outline(smoothed, box.shape, sign, levels, self.rule.beta)
                    changed[box.index] |= dilate(seeds & ~taken[box.index], GROWTH, inside)
                    cores = np.zeros(shape, np.bool_)
                    cores[box.index] = seeds & inside
                    near_one_sign ^= dilate(cores, self.rule.window)
                found[name] = changed[self.inner]
            taken |= near_one_sign
        return found

    def scores(self) -> dict[str, Float32]:
        """Of each evidence that is searched. One that is not credible yields to the others."""
        scores: dict[str, Float32] = {}
        for name, evidence in self.evidence.items():
            signs = self.rule.signs(evidence.quantity)
            if not signs:
                continue
            scales = {"spread": score_smoothing(evidence.quantity, self.rule)}
            if is_scored_by_scale(evidence.quantity, self.rule):
                scales = SCORE_SCALES
            smoothed = [self.smoothed(name, radius) for radius in scales.values()]
            spreads = [self.plan[f"{name}/{spread}"] for spread in scales]
            score = score_of(smoothed, spreads, signs, self.box)
            if evidence.credible is not None and scores:
                np.copyto(score, np.float32(np.nan), where=~evidence.credible[self.inner])
            scores[name] = score
        return scores

    def blank_scores(self) -> dict[str, Float32]:
        """0 wherever an evidence is known, and NaN elsewhere."""
        return {name: 0 * each.departure[self.inner] for name, each in self.evidence.items()}

    def decision(self, score: Float32, found: dict[str, Bool]) -> Decision:
        kind = np.zeros(score.shape, np.uint8)
        for name, changed in found.items():
            if changed.any():
                named = self._kinds(name) * changed * (kind == 0)
                found[name] = named > 0
                kind += named
        kind[np.isnan(score)] = classes.NODATA
        return Decision(score, kind, found)

    def _kinds(self, name: str) -> UInt8:
        """What a change that this evidence found would be called; 0 if that is not sought."""
        brighter = self._if_sought(classes.BRIGHTER)
        darker = self._if_sought(classes.DARKER)
        quantity = self.evidence[name].quantity if name in self.evidence else "correlation"
        if "brightness" not in self.evidence:
            return np.asarray(self._if_sought(classes.DECORRELATED))
        if quantity == "brightness" and not (brighter and darker):
            return np.asarray(brighter | darker)

        shift = self.smoothed("brightness", TRACKING_SMOOTHING)[self.inner]
        has_risen = shift > 0
        direction = has_risen * brighter + ~has_risen * darker
        if quantity not in SIMILARITIES:
            return direction
        wide_shift = abs(self.smoothed("brightness", FINE_SMOOTHINGS[-1])[self.inner])
        clear_shift = np.maximum(
            CLEAR_SIGMAS * self.spread("brightness"), self.rule.least("brightness")
        )
        is_clear = (wide_shift > clear_shift) & (direction > 0)
        return np.where(is_clear, direction, np.uint8(classes.DECORRELATED))

    def _if_sought(self, kind: int) -> np.uint8:
        sought = not self.rule.kinds or classes.KIND_NAMES[kind] in self.rule.kinds
        return np.uint8(kind if sought else 0)
