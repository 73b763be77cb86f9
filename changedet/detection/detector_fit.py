"""Fit a detector to a sample: the unchanged class, the steps, and how much to smooth."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection.detector import Detector, Scale, Side, View
from changedet.detection.steps import Limits, Step, measure_step
from changedet.detection.tuning import Tuning
from changedet.detection.unchanged import away_from, bulk, is_uneven, quiet_ground, speckle
from changedet.estimators.smoothing import smooth

FINEST, COARSEST = 0.7, 3.0
"""Bounds on the smoothing that outlines are drawn on, in pixels."""

WIDEST_CORE = 6.0

STEADY, WIDESPREAD = 0.7, 0.025
"""Where unchanged ground shows nothing but speckle, only ``STEADY`` times the drift is allowed for,
if the cores that this admits are a ``WIDESPREAD`` share of the scene."""

BORROWED = 0.3
"""Weight of the opposite sign's step, which matters where one sign has hardly any change."""


@dataclass(frozen=True)
class Quantity:
    """What a field is. ``drift``, ``smallest`` and ``excess`` are those of ``steps.Limits``.

    Attributes:
        signs: The directions in which it can show a change.
        footprint: The smoothing that the field already has, as a Gaussian's sigma.
        broad_drift: What is left of the drift under the widest smoothing.
        least_peak: What a thin feature must exceed to be its own core, given the field's spread.
        clarity: Smoothing widens until the step is this many times the speckle.
        growth: How far a core vouches for its outline, in pixels.
    """

    signs: tuple[int, ...]
    footprint: float
    drift: float
    broad_drift: float
    smallest: float
    excess: float
    least_peak: Callable[[float], float]
    clarity: float
    growth: int


@dataclass(frozen=True)
class Ground:
    """What is known of the sample's pixels.

    Attributes:
        candidates: Pixels on which the unchanged class may be measured.
        known: Whether all of them are known to be unchanged.
        barred: Pixels whose change is explained otherwise, and which measure no step.
        roughening: How much stronger the speckle is on decorrelated ground.
    """

    candidates: Bool
    known: bool
    barred: Bool | None = None
    roughening: float = 1.0


def fit_detector(field: Float32, quantity: Quantity, ground: Ground, tuning: Tuning) -> View:
    """Fit on ``(rows, cols)``, and return the detector's view of that field."""
    return Fit(field, quantity, ground, tuning).refined()


class Fit:
    """The rounds of a fit. Cores are smoothed by ``core_sigma``, or twice as widely as outlines."""

    def __init__(
        self,
        field: Float32,
        quantity: Quantity,
        ground: Ground,
        tuning: Tuning,
        core_sigma: float | None = None,
    ) -> None:
        self.quantity, self.tuning, self.known = quantity, tuning, ground.known
        self.core_sigma = core_sigma
        self.valid = np.isfinite(field)
        self.candidates = self.quiet = ground.candidates & self.valid
        self.barred = False if ground.barred is None else ground.barred
        self.centre = bulk(field[self.candidates]).centre
        self.deviation = field - np.float32(self.centre)
        if not ground.known:
            self.quiet = quiet_ground(smooth(self.deviation, 3.5), self.candidates)
        self.uneven = is_uneven(self.deviation, self.quiet, quantity.footprint)
        self.speckle = speckle(self.deviation, self.quiet, quantity.footprint)
        self.worst_speckle = self.speckle * ground.roughening

    def refined(self) -> View:
        """The unchanged class, the step and the smoothing depend on each other: take turns."""
        view = self._round(min(self.core_sigma or 2.0, 2.0))
        for _ in range(2):
            if self.core_sigma and not view.detector.share:
                break
            if not self.known:
                self.quiet = away_from(
                    view.all_cores(), 8 if self.core_sigma == WIDEST_CORE else 4, self.candidates
                )
            view = self._round(self._sigma_for(view.detector.sides))
        return view

    def _round(self, sigma: float) -> View:
        width = math.hypot(sigma, self.quantity.footprint)
        core_sigma = self.core_sigma or min(2 * width, WIDEST_CORE)
        self._recentre(core_sigma)
        fine, coarse = smooth(self.deviation, sigma), smooth(self.deviation, core_sigma)
        scales = self._scale(fine, sigma), self._scale(coarse, core_sigma)
        steps = self._steps(fine, coarse, scales[1])
        sides = tuple(self._side(index, steps, scales[0]) for index in range(len(steps)))
        return View(Detector(self.centre, *scales, sides, self.quantity.growth), fine, coarse)

    def _sigma_for(self, sides: tuple[Side, ...]) -> float:
        """The least smoothing that shows the step clearly."""
        shares = [side.share for side in sides]
        if not any(shares):
            return 1.0
        step = float(np.average([side.step for side in sides], weights=shares))
        width = self.quantity.clarity * self.worst_speckle / step
        sigma = math.sqrt(max(width**2 - self.quantity.footprint**2, 0))
        return min(max(sigma, FINEST), COARSEST, self.core_sigma or COARSEST)

    def _steps(self, fine: Float32, coarse: Float32, scale: Scale) -> list[Step]:
        quantity = self.quantity
        blob = 4 * math.pi * (scale.sigma**2 + quantity.footprint**2)
        core = self.tuning.core
        limits = Limits(
            scale.spread, quantity.drift, quantity.smallest, quantity.excess, blob, core
        )
        fine, coarse = fine[self.valid], np.where(self.barred, np.float32(0), coarse)[self.valid]

        def steps_beyond(drift: float) -> list[Step]:
            within = replace(limits, drift=drift)
            return [measure_step(sign * fine, sign * coarse, within) for sign in quantity.signs]

        steps = steps_beyond(quantity.drift)
        if not self.uneven and not self.core_sigma:
            fainter = steps_beyond(STEADY * quantity.drift)
            steps = fainter if sum(step.share for step in fainter) >= WIDESPREAD else steps
        # Where one sign shows a distinct change within the drift, the ground is steadier than that.
        faintest = min(max(step.floor, core * step.size) for step in steps)
        return steps if faintest >= quantity.drift else steps_beyond(faintest)

    def _recentre(self, sigma: float) -> None:
        shift = bulk(smooth(self.deviation, sigma)[self.quiet]).centre
        self.centre += shift
        self.deviation -= np.float32(shift)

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
            peak=max(
                self.tuning.peak * size,
                self.quantity.least_peak(fine.spread),
                self.quantity.drift,
            ),
        )
