"""From the evidence in a box and its background to the score, the mask and the kinds of change."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32, UInt8
from changedet.core.geometry import Box, Shape
from changedet.core.rounding import SCORE_STEP, rounded
from changedet.detection import classes, tuning
from changedet.detection.background import score_sigma
from changedet.detection.cells import cells_of, expand, pixels_of
from changedet.detection.evidence import ReadEvidence
from changedet.detection.outlines import SIGMAS, SWEEPS, Guide, outline
from changedet.detection.rule import Rule
from changedet.detection.workspace import ReadMaps, under
from changedet.estimators.smoothing import dilate, reach, smooth

CLEAR_SCORE = 3.0
"""A pixel that its correlation gave away is also brighter or darker if brightness scores this."""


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

    @property
    def change(self) -> UInt8:
        return classes.change_of(self.kind)


def smoothing_halo(rule: Rule) -> int:
    """The margin that the widest smoothing of the pixels needs."""
    return reach(max(*tuning.SCALES, rule.window / math.sqrt(12) if rule.pixelwise else 0))


@dataclass(frozen=True)
class Decider:
    """Decides any box of a scene. A pixel's result does not depend on the box.

    Attributes:
        threshold: On the score. It makes the mask if the rule is pixelwise. Otherwise it is the
            single threshold that comes nearest to the mask.
    """

    shape: Shape
    read: ReadEvidence
    background: ReadMaps
    rule: Rule
    threshold: float = math.inf

    @property
    def beta(self) -> float:
        """The strength of the Potts prior on outlines."""
        return self.rule.smooth or tuning.BETA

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

        An edge in brightness lowers the correlation of the windows that straddle it, so seeds keep
        a window away from what an earlier evidence has outlined. Where that is brighter and darker
        by turns, it is the texture that has changed, which correlation outlines better.
        """
        tile = _Tile(self, box, reach(SIGMAS[-1]) + SWEEPS + tuning.GROWTH + self.rule.window)
        found: dict[str, Bool] = {}
        taken = np.zeros(tile.outer.shape, np.bool_)
        for name, evidence in tile.evidence.items():
            changed, near = np.zeros((2, *taken.shape), np.bool_)
            for sign in self.rule.signs(evidence.quantity):
                guide = Guide(**under(f"{name}/{sign}", tile.background))
                if guide.blend.any():
                    smoothed = functools.partial(tile.smoothed, name)
                    inside, seeds = outline(smoothed, taken.shape, sign, guide, self.beta)
                    changed |= dilate(seeds & ~taken, tuning.GROWTH, inside)
                    near ^= dilate(seeds & inside, self.rule.window)
                found[name] = changed[tile.inner]
            taken |= near
        return tile.decision(functools.reduce(np.fmax, tile.scores().values()), found)


class _Tile:
    """The evidence around a box, smoothed as far as it is asked for."""

    def __init__(self, decider: Decider, box: Box, halo: int) -> None:
        cells = cells_of(box.grown(halo, decider.shape))
        self.rule, self.outer = decider.rule, pixels_of(cells, decider.shape)
        self.inner = box.within(self.outer).index
        self.evidence, self.background = decider.read(self.outer), decider.background(cells)
        self._smoothed: dict[tuple[str, float], Float32] = {}

    def smoothed(self, name: str, sigma: float) -> Float32:
        if (name, sigma) not in self._smoothed:
            self._smoothed[name, sigma] = smooth(self.evidence[name].departure, sigma)
        return self._smoothed[name, sigma]

    def departure(self, name: str) -> Float32:
        """In the box, under the smoothing of the score."""
        return self.smoothed(name, score_sigma(self.evidence[name], self.rule))[self.inner]

    def spread(self, name: str) -> Float32:
        return expand(self.background[f"{name}/spread"], self.outer.shape)[self.inner]

    def scores(self) -> dict[str, Float32]:
        """Of each evidence that is searched. One that is not credible yields to the others."""
        scores: dict[str, Float32] = {}
        for name, evidence in self.evidence.items():
            if signs := self.rule.signs(evidence.quantity):
                score = rounded(self.departure(name) / self.spread(name), SCORE_STEP)
                score = abs(score) if len(signs) > 1 else signs[0] * score
                if evidence.credible is not None and scores:
                    np.copyto(score, np.float32(np.nan), where=~evidence.credible[self.inner])
                scores[name] = score
        return scores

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
        quantity = self.evidence[name].quantity if name in self.evidence else "correlation"
        brighter, darker, decorrelated = (
            np.uint8(value if not self.rule.kinds or kind in self.rule.kinds else 0)
            for value, kind in classes.KIND_NAMES.items()
        )
        if quantity != "brightness":
            name = next((n for n, e in self.evidence.items() if e.quantity == "brightness"), "")
        elif not (brighter and darker):
            return np.asarray(brighter | darker)
        if not name:
            return np.asarray(decorrelated)
        shift = self.smoothed(name, tuning.SCALES[1])[self.inner]
        direction = (shift > 0) * brighter + (shift <= 0) * darker
        if quantity in ("brightness", "contrast"):
            return np.asarray(direction)
        wide = abs(self.smoothed(name, tuning.SCALES[2])[self.inner])
        clear = wide > np.maximum(CLEAR_SCORE / 1.5 * self.spread(name), tuning.LEAST["brightness"])
        return np.where(clear & (direction > 0), direction, np.uint8(classes.DECORRELATED))
