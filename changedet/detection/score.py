"""One score from every field: the distance from unchanged ground, in spreads."""

import math
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection.features import correlation_of
from changedet.detection.rule import Evidence
from changedet.detection.survey import Detectors, Survey
from changedet.detection.unchanged import bulk
from changedet.estimators.ratio import AMPLITUDE_SIGMA
from changedet.estimators.smoothing import reach, smooth

IDLE_WEIGHT = 0.5
"""Of a field that shows no change in a scene where another does."""

MUTE, CLEAR = 2.0, 4.0
"""Correlation has no weight where losing all of it is a fall of two spreads, and full at four."""


@dataclass(frozen=True)
class Scoring:
    """A weight and a spread for each field: those of brightness, then the correlation.

    Attributes:
        windowed: Whether the fields are taken over the window alone, or as smoothed for the cores.
        clearness: From 0 to 1, how well a loss of correlation can be seen in this scene.
    """

    windowed: bool
    weights: tuple[float, ...]
    spreads: tuple[float, ...]
    clearness: float

    def score(self, survey: Survey) -> tuple[Float32, Bool]:
        """The score, and where brightness makes up most of it. A rise of r counts for nothing."""
        *brightness, fall = _deviations(survey, self.windowed)
        for field, weight, spread in zip(
            [*brightness, fall], self.weights, self.spreads, strict=True
        ):
            field *= np.float32(weight / spread)
        if not any(self.weights[:-1]):
            return fall, np.zeros(fall.shape, np.bool_)
        squares = np.square(brightness[0], out=brightness[0])
        for contrast in brightness[1:]:
            squares += np.square(contrast, out=contrast)
        np.square(np.fmax(fall, 0, out=fall), out=fall)
        by_brightness = squares >= fall
        squares += fall
        return np.sqrt(squares, out=squares), by_brightness


def fit_scoring(survey: Survey, unchanged: Bool, evidence: Evidence, windowed: bool) -> Scoring:
    """Weigh each field by what it can tell in this sample."""
    detectors = [view.detector for view in (*survey.brightness, survey.correlation)]
    spreads = [
        max(bulk(field[unchanged]).spread, detector.coarse.spread)
        for field, detector in zip(_deviations(survey, windowed), detectors, strict=True)
    ]
    busiest = max(detector.share for detector in detectors)
    weights = [1.0 if each.share >= busiest / 20 else IDLE_WEIGHT for each in detectors]
    clearness = _clearness(survey, unchanged)
    if evidence == "correlation":
        weights = [0.0] * len(survey.brightness) + [1.0]
    elif evidence == "brightness":
        weights = [weight / max(weights[:-1]) for weight in weights[:-1]] + [0.0]
    else:
        weights[-1] *= clearness
    return Scoring(windowed, tuple(weights), tuple(spreads), clearness)


def _clearness(survey: Survey, unchanged: Bool) -> float:
    usual = bulk(correlation_of(survey.planes)[unchanged])
    if survey.correlation.detector.share > 0.01 or usual.centre > CLEAR * usual.spread:
        return 1.0
    if usual.centre <= MUTE * usual.spread:
        return 0.0
    return (usual.centre / usual.spread - MUTE) / (CLEAR - MUTE)


def score_halo(detectors: Detectors) -> int:
    """The margin that a windowed score and the views of a survey need."""
    widest = max(each.coarse.sigma for each in (*detectors.brightness, detectors.correlation))
    return reach(max(widest, _window_sigma(detectors.window)))


def _deviations(survey: Survey, windowed: bool) -> list[Float32]:
    """New arrays: the change in each field of brightness, then the fall of the correlation."""
    if not windowed:
        return [*(view.coarse.copy() for view in survey.brightness), -survey.correlation.coarse]
    detectors = survey.detectors
    fields = zip(survey.fields, detectors.brightness, strict=True)
    sigma = _window_sigma(detectors.window)
    brightness = [smooth(field - np.float32(each.centre), sigma) for field, each in fields]
    r = correlation_of(survey.planes)
    fall = np.float32(detectors.correlation.centre) - r
    # Many windows have an r of exactly 0. Their neighbours rank them, so that any rate can be met.
    fall[r == 0] += np.fmax(survey.correlation.fine[r == 0] / -10, 0)
    return [*brightness, fall]


def _window_sigma(window: int) -> float:
    """The smoothing that gives brightness the same footprint as the window's correlation."""
    return math.sqrt(window**2 / 12 - AMPLITUDE_SIGMA**2)
