"""Brightness and correlation side by side: their detectors, and the mask that they agree on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from changedet.arrays import Bool, Float32
from changedet.decision.balance import Balance, brightness_fields, fit_balance
from changedet.decision.detector import Detector, View
from changedet.decision.detector_fit import Ground, Quantity, fit_detector
from changedet.decision.features import Acquisition, amplitudes_of, correlation_of
from changedet.decision.prior import WEAKEST, fit_strength
from changedet.decision.rule import Evidence, Rule
from changedet.decision.tuning import Tuning
from changedet.decision.unchanged import FEWEST_PIXELS, bulk
from changedet.windows.brightness import AMPLITUDE_SIGMA
from changedet.windows.smoothing import dilate


@dataclass(frozen=True)
class Detectors:
    """A balance for each band, a detector for each field, and the strength of the Potts prior."""

    balances: tuple[Balance, ...]
    brightness: tuple[Detector, ...]
    correlation: Detector
    window: int
    beta: float

    @property
    def halo(self) -> int:
        """The margin that ``Survey.regions`` needs."""
        brightness = max(detector.halo for detector in self.brightness)
        return max(brightness + _rim(self.window) + self.correlation.growth, self.correlation.halo)

    def survey(self, planes: Float32) -> "Survey":
        """Look at the planes of a tile."""
        fields = brightness_fields(planes, self.balances)
        views = [each.view(field) for each, field in zip(self.brightness, fields, strict=True)]
        return Survey(self, views, self.correlation.view(correlation_of(planes)))


@dataclass(frozen=True)
class Survey:
    """Each detector's view of one tile. The first of ``brightness`` is the mean of the bands."""

    detectors: Detectors
    brightness: list[View]
    correlation: View

    def regions(self, evidence: Evidence) -> tuple[Bool, Bool]:
        """The changed pixels, and those of them that their brightness gave away."""
        beta = self.detectors.beta
        if evidence == "correlation":
            changed = self.correlation.regions(beta)
            return changed, np.zeros_like(changed)
        by_brightness = _any_region(self.brightness, beta)
        if evidence == "brightness":
            return by_brightness, by_brightness
        explained = dilate(by_brightness, _rim(self.detectors.window))
        return by_brightness | self.correlation.regions(beta, explained), by_brightness


def fit_survey(
    planes: Float32, stable: Bool | None, acquisition: Acquisition, rule: Rule, tuning: Tuning
) -> Survey:
    """Fit every detector to the planes of a sample, and survey that sample with them."""
    pairs = amplitudes_of(planes)
    balances = [fit_balance(pair, stable, acquisition.model, tuning.noise_floor) for pair in pairs]
    lit = np.logical_or.reduce([b.lit(*pair) for b, pair in zip(balances, pairs, strict=True)])
    ground = _ground(lit, stable)

    r = correlation_of(planes)
    fall = _correlation(bulk(r[ground.candidates]).centre, acquisition.window, tuning)
    correlation = fit_detector(r, fall, ground, tuning)

    noisy = replace(ground, decorrelated=correlation.cores(correlation.detector.sides[0]))
    fields = brightness_fields(planes, balances)
    brightness = [fit_detector(field, _brightness(tuning), noisy, tuning) for field in fields]

    beta = _strength([*brightness, correlation]) if rule.smooth is None else rule.smooth
    if rule.evidence != "correlation" and correlation.detector.share > 0:
        explained = dilate(_any_region(brightness, beta), _rim(acquisition.window))
        if explained.any():
            correlation = fit_detector(r, fall, replace(ground, barred=explained), tuning)
    fitted = tuple(view.detector for view in brightness)
    detectors = Detectors(tuple(balances), fitted, correlation.detector, acquisition.window, beta)
    return Survey(detectors, brightness, correlation)


def _brightness(tuning: Tuning) -> Quantity:
    """In dB."""
    return Quantity(
        signs=(1, -1),
        footprint=AMPLITUDE_SIGMA,
        drift=3.5,
        smallest=1.5,
        clarity=tuning.clarity,
        growth=12,
    )


def _correlation(usual: float, window: int, tuning: Tuning) -> Quantity:
    """An estimate of r scatters more as r falls, so its step must stand out further."""
    return Quantity(
        signs=(-1,),
        footprint=window / math.sqrt(12),
        drift=max(0.5 * usual, 0.2),
        smallest=0.1,
        clarity=1.4 * tuning.clarity,
        growth=8,
    )


def _ground(lit: Bool, stable: Bool | None) -> Ground:
    allowed = np.ones_like(lit) if stable is None else stable
    enough = np.count_nonzero(lit & allowed) >= FEWEST_PIXELS
    return Ground(lit & allowed if enough else allowed, known=stable is not None)


def _rim(window: int) -> int:
    """A window that straddles the edge of a change in brightness loses its correlation too."""
    return window // 2 + 1


def _any_region(views: list[View], beta: float) -> Bool:
    return np.asarray(np.logical_or.reduce([view.regions(beta) for view in views]))


def _strength(views: list[View]) -> float:
    """Fitted to the labels of the field that shows most change."""
    view = max(views, key=lambda view: view.detector.share)
    if view.detector.share == 0:
        return WEAKEST
    labels = np.logical_or.reduce([view.outlined(side) for side in view.detector.sides])
    spacing = math.ceil(2 * view.detector.coarse.sigma)
    return fit_strength(labels, np.isfinite(view.fine), spacing)
