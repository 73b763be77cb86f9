"""Fit the detectors of brightness and correlation, each allowing for what the other finds."""

import math
from dataclasses import replace

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection.balance import Balance, brightness_fields, fit_balance
from changedet.detection.detector import View
from changedet.detection.detector_fit import Ground, Quantity, fit_detector
from changedet.detection.falls import Falls, without_peaks
from changedet.detection.features import Imaging, amplitudes_of, correlation_of, reference_of
from changedet.detection.prior import WEAKEST, fit_strength
from changedet.detection.rule import Rule
from changedet.detection.scales import SCARCE, best_of, fit_broad, fit_thin
from changedet.detection.survey import Detectors, Survey, any_region
from changedet.detection.trust import fit_trust, local_grain
from changedet.detection.tuning import Tuning
from changedet.detection.unchanged import FEWEST_PIXELS
from changedet.estimators.ratio import AMPLITUDE_SIGMA


def fit_survey(
    planes: Float32, stable: Bool | None, acquisition: Imaging, rule: Rule, tuning: Tuning
) -> Survey:
    """Fit every detector to the planes of a sample, and survey that sample with them."""
    balances = tuple(
        fit_balance(pair, stable, acquisition.model, tuning.noise_floor)
        for pair in amplitudes_of(planes)
    )
    ground = _ground(planes, balances, stable)
    fields = brightness_fields(planes, balances)
    r, reference, grain = correlation_of(planes), reference_of(planes), local_grain(fields[0])
    trust = fit_trust(grain, reference, r, ground.candidates, acquisition)

    bright = replace(ground, barred=trust.too_dark(reference))
    falls = Falls(r, grain, trust.least_grain, bright, acquisition.window, tuning)
    correlation, leak = falls.fit(), falls.rim
    decorrelated = falls.decorrelated(correlation)

    noisy = replace(ground, roughening=trust.roughening(grain[decorrelated]))
    brightness = [_fit_brightness(field, noisy, tuning) for field in fields]
    beta = rule.smooth or _strength([*brightness, correlation])
    if rule.evidence != "correlation" and decorrelated.any():
        regions = any_region(brightness, beta)
        revised, leak = falls.reconcile(correlation, regions | _faintly_shifted(brightness[0]))
        # A large scene's sample may only graze its one fall, and then cannot rule it out.
        grazed = not regions.any() and correlation.detector.share < SCARCE
        correlation = (
            without_peaks(correlation) if grazed and not revised.detector.sides else revised
        )
    if rule.evidence == "correlation" or all(view.detector.share < SCARCE for view in brightness):
        correlation = falls.widened(correlation, checked=rule.evidence != "correlation")
        beta = rule.smooth or _strength([*brightness, correlation])

    fitted = tuple(view.detector for view in brightness)
    detectors = Detectors(balances, fitted, correlation.detector, trust, falls.window, leak, beta)
    return Survey(detectors, planes, fields, brightness, correlation)


def _fit_brightness(field: Float32, ground: Ground, tuning: Tuning) -> View:
    shift = _shift(tuning)
    view = fit_detector(field, shift, ground, tuning)
    if view.detector.share >= SCARCE:
        return view
    others = (fit(field, shift, ground, tuning) for fit in (fit_broad, fit_thin))
    return best_of(field, view, *others)


def _faintly_shifted(brightness: View) -> Bool:
    """Shifts that are real, though too small beside the scene's step to be in the mask."""
    return abs(brightness.coarse) > np.float32(4 * brightness.detector.coarse.spread)


def _shift(tuning: Tuning) -> Quantity:
    """A change of brightness, in dB."""
    return Quantity(
        signs=(1, -1),
        footprint=AMPLITUDE_SIGMA,
        drift=3.5,
        broad_drift=1.3,
        smallest=1.5,
        excess=8,
        least_peak=lambda spread: 6 * spread,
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
