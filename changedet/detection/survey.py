"""Brightness and correlation side by side, and the mask that they give together."""

from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection.balance import Balance, brightness_fields
from changedet.detection.detector import Detector, View
from changedet.detection.features import correlation_of, reference_of
from changedet.detection.rule import Evidence
from changedet.detection.trust import TRUST_HALO, Trust
from changedet.estimators.smoothing import dilate


@dataclass(frozen=True)
class Detectors:
    """A balance for each band, a detector for each field, and the strength of the Potts prior.

    ``leak`` is how far from a change in brightness a fall of r is put down to that change.
    """

    balances: tuple[Balance, ...]
    brightness: tuple[Detector, ...]
    correlation: Detector
    trust: Trust
    window: int
    leak: int
    beta: float

    @property
    def halo(self) -> int:
        """The margin that ``Survey.regions`` needs."""
        brightness = max(detector.halo for detector in self.brightness)
        barring = max(brightness + self.leak, TRUST_HALO)
        return max(barring + self.correlation.growth, self.correlation.halo)

    def survey(self, planes: Float32) -> "Survey":
        """Look at the planes of a tile."""
        fields = brightness_fields(planes, self.balances)
        views = [each.view(field) for each, field in zip(self.brightness, fields, strict=True)]
        return Survey(self, planes, fields, views, self.correlation.view(correlation_of(planes)))


@dataclass(frozen=True)
class Survey:
    """One tile, its ``fields`` of brightness, and each detector's view of it."""

    detectors: Detectors
    planes: Float32
    fields: list[Float32]
    brightness: list[View]
    correlation: View

    def regions(self, evidence: Evidence) -> tuple[Bool, Bool]:
        """The changed pixels, and those of them that their brightness gave away."""
        beta, trust = self.detectors.beta, self.detectors.trust
        by_brightness = np.zeros(self.planes.shape[1:], np.bool_)
        if evidence != "correlation":
            by_brightness = any_region(self.brightness, beta)
        if evidence == "brightness" or not self.correlation.all_cores().any():
            return by_brightness, by_brightness
        barred = trust.too_dark(reference_of(self.planes))
        if evidence == "both":
            barred |= dilate(by_brightness, self.detectors.leak)
            barred |= trust.too_smooth(self.fields[0])
        return by_brightness | self.correlation.regions(beta, barred), by_brightness


def any_region(views: list[View], beta: float) -> Bool:
    """The pixels that any of the views finds changed."""
    return np.asarray(np.logical_or.reduce([view.regions(beta) for view in views]))
