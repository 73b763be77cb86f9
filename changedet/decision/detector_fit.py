"""Fit a detector to a sample: the unchanged class, the steps, and how much to smooth."""

import math
from dataclasses import dataclass

import numpy as np

from changedet.arrays import Bool, Float32
from changedet.decision.detector import Detector, Scale, Side, View
from changedet.decision.steps import STRICT, Limits, Step, measure_step
from changedet.decision.tuning import Tuning
from changedet.decision.unchanged import FEWEST_PIXELS, away_from, bulk, quiet_ground
from changedet.windows.smoothing import smooth

FINEST, COARSEST = 0.7, 3.0
"""Bounds on the smoothing that outlines are drawn on, in pixels."""

WIDEST_CORE = 6.0

BORROWED = 0.3
"""Weight of the opposite sign's step, which matters where one sign has hardly any change."""


@dataclass(frozen=True)
class Quantity:
    """What a field measures. ``drift`` and ``smallest`` are those of ``steps.Limits``.

    Attributes:
        signs: The directions in which it can show a change.
        footprint: The smoothing that the field already has, as a Gaussian's sigma.
        clarity: Smoothing widens until the step is this many times the speckle.
        growth: How far a core vouches for its outline, in pixels.
    """

    signs: tuple[int, ...]
    footprint: float
    drift: float
    smallest: float
    clarity: float
    growth: int


@dataclass(frozen=True)
class Ground:
    """Masks on the sample.

    Attributes:
        candidates: Pixels on which the unchanged class may be measured.
        known: Whether all of them are known to be unchanged.
        barred: Pixels whose change is explained otherwise, and which measure no step.
        decorrelated: Pixels whose speckle no longer cancels between the dates.
    """

    candidates: Bool
    known: bool
    barred: Bool | None = None
    decorrelated: Bool | None = None


def fit_detector(field: Float32, quantity: Quantity, ground: Ground, tuning: Tuning) -> View:
    """Fit on ``(rows, cols)``, and return the detector's view of that field.

    The unchanged class, the step and the smoothing depend on each other, so they are refined in
    turn, from wide smoothing that misses no faint change to the narrowest that the step allows.
    """
    fit = _Fit(field, quantity, ground, tuning)
    view = fit.round(2.0)
    for _ in range(2):
        sides = view.detector.sides
        if not ground.known:
            cores = np.logical_or.reduce([view.cores(side) for side in sides])
            fit.quiet = away_from(cores, 4, fit.candidates)
        view = fit.round(fit.sigma_for(sides))
    return view


class _Fit:
    """What the rounds of a fit share."""

    def __init__(self, field: Float32, quantity: Quantity, ground: Ground, tuning: Tuning) -> None:
        self.quantity, self.tuning = quantity, tuning
        valid = np.isfinite(field)
        self.candidates = self.quiet = ground.candidates & valid
        self.open = valid if ground.barred is None else valid & ~ground.barred
        self.centre = bulk(field[self.candidates]).centre
        self.deviation = field - np.float32(self.centre)
        if not ground.known:
            self.quiet = quiet_ground(smooth(self.deviation, 3.5), self.candidates)
        self.speckle = self._speckle()
        self.worst_speckle = self.speckle * self._roughening(ground.decorrelated)

    def round(self, sigma: float) -> View:
        core_sigma = min(2 * math.hypot(sigma, self.quantity.footprint), WIDEST_CORE)
        self._recentre(core_sigma)
        fine, coarse = smooth(self.deviation, sigma), smooth(self.deviation, core_sigma)
        scales = self._scale(fine, sigma), self._scale(coarse, core_sigma)
        quantity = self.quantity
        limits = Limits(scales[1].spread, quantity.drift, quantity.smallest, self.tuning.core)
        values = fine[self.open], coarse[self.open]
        steps = [measure_step(s * values[0], s * values[1], limits) for s in quantity.signs]
        sides = tuple(self._side(index, steps, scales[0]) for index in range(len(steps)))
        return View(Detector(self.centre, *scales, sides, quantity.growth), fine, coarse)

    def sigma_for(self, sides: tuple[Side, ...]) -> float:
        """The least smoothing that shows the step clearly."""
        shares = [side.share for side in sides]
        if not any(shares):
            return 1.0
        step = float(np.average([side.step for side in sides], weights=shares))
        width = self.quantity.clarity * self.worst_speckle / step
        sigma = math.sqrt(max(width**2 - self.quantity.footprint**2, 0))
        return min(max(sigma, FINEST), COARSEST)

    def _recentre(self, sigma: float) -> None:
        shift = bulk(smooth(self.deviation, sigma)[self.quiet]).centre
        self.centre += shift
        self.deviation -= np.float32(shift)

    def _speckle(self) -> float:
        """The spread of speckle on quiet ground, times the width of the smoothing.

        The difference of two smoothings holds the speckle but not the ground's slow variation.
        With one twice as wide as the other, it keeps 0.45 of the narrower one's variance.
        """
        width = math.hypot(1.0, self.quantity.footprint)
        wider = math.sqrt(4 * width**2 - self.quantity.footprint**2)
        detail = smooth(self.deviation, 1.0) - smooth(self.deviation, wider)
        return bulk(detail[self.quiet]).spread * width / math.sqrt(0.45)

    def _roughening(self, decorrelated: Bool | None) -> float:
        """How much rougher the field is on decorrelated ground, by a measure that edges escape."""
        if decorrelated is None or np.count_nonzero(decorrelated) < FEWEST_PIXELS:
            return 1.0
        grain = np.diff(np.diff(self.deviation, 2, axis=0), 2, axis=1)
        rough, quiet = (bulk(grain[on[1:-1, 1:-1]]).spread for on in (decorrelated, self.quiet))
        return min(max(rough / quiet, 1.0), 4.0) if quiet > 0 else 1.0

    def _scale(self, smoothed: Float32, sigma: float) -> Scale:
        """The measured spread, with its speckle raised to that of decorrelated ground."""
        width = math.hypot(sigma, self.quantity.footprint)
        slow = max(bulk(smoothed[self.quiet]).spread ** 2 - (self.speckle / width) ** 2, 0)
        spread = math.sqrt(slow + (self.worst_speckle / width) ** 2)
        return Scale(sigma, max(spread, self.quantity.smallest / 30))

    def _side(self, index: int, steps: list[Step], fine: Scale) -> Side:
        own = steps[index]
        weights = [step.share * (1 if step is own else BORROWED) for step in steps]
        sizes = [step.size for step in steps]
        size = float(np.average(sizes, weights=weights)) if any(weights) else own.size
        return Side(
            sign=self.quantity.signs[index],
            step=size,
            share=own.share,
            outline=max(self.tuning.outline * size, 1.5 * fine.spread),
            core=max(self.tuning.core * size, own.floor),
            peak=max(self.tuning.peak * size, STRICT * fine.spread, self.quantity.drift),
        )
