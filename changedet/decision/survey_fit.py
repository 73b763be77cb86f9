"""Fit the detectors of brightness and correlation, each allowing for what the other finds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from changedet.arrays import Bool, Float32
from changedet.decision.balance import Balance, brightness_fields, fit_balance
from changedet.decision.detector import View
from changedet.decision.detector_fit import Ground, Quantity, fit_detector
from changedet.decision.features import Acquisition, amplitudes_of, correlation_of, reference_of
from changedet.decision.prior import WEAKEST, fit_strength
from changedet.decision.rule import Rule
from changedet.decision.survey import Detectors, Survey, any_region
from changedet.decision.trust import fit_trust, local_grain
from changedet.decision.tuning import Tuning
from changedet.decision.unchanged import FEWEST_PIXELS, away_from, bulk, is_uneven
from changedet.windows.brightness import AMPLITUDE_SIGMA
from changedet.windows.smoothing import dilate

LEAST_SHARE = 0.002
"""Beside a larger change in brightness, fewer decorrelated pixels than this are taken for noise."""


def fit_survey(
    planes: Float32, stable: Bool | None, acquisition: Acquisition, rule: Rule, tuning: Tuning
) -> Survey:
    """Fit every detector to the planes of a sample, and survey that sample with them."""
    balances = tuple(
        fit_balance(pair, stable, acquisition.model, tuning.noise_floor)
        for pair in amplitudes_of(planes)
    )
    ground = _ground(planes, balances, stable)
    fields = brightness_fields(planes, balances)
    r, reference, grain = correlation_of(planes), reference_of(planes), local_grain(fields[0])
    trust = fit_trust(grain[ground.candidates], reference[ground.candidates], acquisition)

    dark = trust.too_dark(reference)
    falls = _Falls(r, replace(ground, barred=dark), acquisition.window, tuning)
    correlation = falls.fit()
    decorrelated = correlation.all_cores() & ~dark

    noisy = replace(ground, roughening=trust.roughening(grain[decorrelated]))
    brightness = [fit_detector(field, _shift(tuning), noisy, tuning) for field in fields]
    beta = rule.smooth or _strength([*brightness, correlation])

    leak = _rim(acquisition.window)
    if rule.evidence != "correlation" and decorrelated.any():
        shifted = any_region(brightness, beta) | _faintly_shifted(brightness[0])
        leak = 0 if _dominates(correlation, shifted) else leak
        unexplained = decorrelated & ~dilate(shifted, leak)
        if bulk(grain[unexplained]).centre <= trust.least_grain:
            correlation = _silenced(correlation)
        elif leak and shifted.any():
            correlation = falls.fit_beside(shifted, unexplained)
            leak += round(correlation.detector.coarse.sigma / 2)

    fitted = tuple(view.detector for view in brightness)
    detectors = Detectors(
        balances, fitted, correlation.detector, trust, acquisition.window, leak, beta
    )
    return Survey(detectors, planes, fields, brightness, correlation)


@dataclass(frozen=True)
class _Falls:
    """The search for falls of the correlation ``r``."""

    r: Float32
    ground: Ground
    window: int
    tuning: Tuning

    @property
    def footprint(self) -> float:
        return self.window / math.sqrt(12)

    def fit(self) -> View:
        return self._fit(self.r, drift=0.4)

    def fit_beside(self, shifted: Bool, decorrelated: Bool) -> View:
        """Fit again without the windows that a change in brightness has disturbed.

        Where that change is a good part of what was found, the event is one of brightness. If r
        is also uneven on unchanged ground, a fall must be nearly total, or a distinct mode.
        """
        rest = np.where(dilate(shifted, _rim(self.window)), np.float32(np.nan), self.r)
        minor = np.count_nonzero(decorrelated) < 4 * np.count_nonzero(shifted)
        quiet = away_from(decorrelated, 8, self.ground.candidates)
        doubtful = minor and is_uneven(rest, quiet, self.footprint)
        view = self._fit(rest, drift=0.85 if doubtful else 0.4).detector.view(self.r)
        return _silenced(view) if minor and view.detector.share < LEAST_SHARE else view

    def _fit(self, r: Float32, drift: float) -> View:
        """A fall must stand out further than a shift does, since r scatters more as it falls."""
        fall = Quantity(
            signs=(-1,),
            footprint=self.footprint,
            drift=max(drift * bulk(r[self.ground.candidates]).centre, 0.2),
            smallest=0.1,
            excess=80,
            peak_spreads=11,
            clarity=1.7 * self.tuning.clarity,
            growth=8,
        )
        return fit_detector(r, fall, self.ground, self.tuning)


def _rim(window: int) -> int:
    """A window that straddles the edge of a change in brightness loses its correlation too."""
    return window // 2 + 1


def _dominates(correlation: View, shifted: Bool) -> bool:
    """Whether r is all but lost over far more ground than changed in brightness.

    Then the changes of brightness are a by-product: bright points that moved or vanished.
    """
    (side,) = correlation.detector.sides
    wide = np.count_nonzero(correlation.cores(side)) > 3 * np.count_nonzero(shifted)
    return bool(wide) and side.step > 0.75 * correlation.detector.centre


def _faintly_shifted(brightness: View) -> Bool:
    """Shifts that are real, though too small beside the scene's step to be in the mask."""
    return abs(brightness.coarse) > np.float32(4 * brightness.detector.coarse.spread)


def _silenced(view: View) -> View:
    return replace(view, detector=replace(view.detector, sides=()))


def _shift(tuning: Tuning) -> Quantity:
    """A change of brightness, in dB."""
    return Quantity(
        signs=(1, -1),
        footprint=AMPLITUDE_SIGMA,
        drift=3.5,
        smallest=1.5,
        excess=8,
        peak_spreads=6,
        clarity=tuning.clarity,
        growth=12,
    )


def _ground(planes: Float32, balances: tuple[Balance, ...], stable: Bool | None) -> Ground:
    """Unchanged ground is sought among the valid pixels that are above the noise floor."""
    allowed = np.isfinite(reference_of(planes))
    if stable is not None:
        allowed &= stable
    pairs = zip(balances, amplitudes_of(planes), strict=True)
    lit = allowed & np.logical_or.reduce([balance.lit(*pair) for balance, pair in pairs])
    enough = np.count_nonzero(lit) >= FEWEST_PIXELS
    return Ground(lit if enough else allowed, known=stable is not None)


def _strength(views: list[View]) -> float:
    """The Potts strength, from the labels of the field that shows most change."""
    view = max(views, key=lambda view: view.detector.share)
    if view.detector.share == 0:
        return WEAKEST
    labels = np.logical_or.reduce([view.outlined(side) for side in view.detector.sides])
    spacing = math.ceil(2 * view.detector.coarse.sigma)
    return fit_strength(labels, np.isfinite(view.fine), spacing)
