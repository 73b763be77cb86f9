"""Regions of change in one field of evidence: an outline, kept where it holds a core.

One threshold cannot both place an edge and reject noise. The edge lies half-way up the step, where
noise often reaches. So outlines are drawn there on a lightly smoothed field, and only those are
kept that hold a core: a place where the field, smoothed more widely, is nearly as high as the step.
"""

from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection.prior import SWEEPS, potts_labels
from changedet.estimators.smoothing import dilate, reach, smooth


@dataclass(frozen=True)
class Scale:
    """A Gaussian smoothing in pixels, and the spread of unchanged ground after it."""

    sigma: float
    spread: float


@dataclass(frozen=True)
class Side:
    """Thresholds for the changes of one sign, as distances from the unchanged centre.

    Attributes:
        sign: 1 for a rise, -1 for a fall.
        step: The typical change.
        share: Of the sample's pixels that were cores.
        outline: The edge of a region, on the fine field.
        core: A core, on the coarse field.
        peak: A core on the fine field, for features too thin for the coarse one.
    """

    sign: int
    step: float
    share: float
    outline: float
    core: float
    peak: float


@dataclass(frozen=True)
class Detector:
    """What is needed to find change in one field. A core vouches for ``growth`` pixels around."""

    centre: float
    fine: Scale
    coarse: Scale
    sides: tuple[Side, ...]
    growth: int

    @property
    def halo(self) -> int:
        """The margin that ``View.regions`` needs."""
        return max(reach(self.fine.sigma) + SWEEPS, reach(self.coarse.sigma)) + self.growth

    @property
    def share(self) -> float:
        """Of the sample's pixels that were cores."""
        return sum(side.share for side in self.sides)

    def view(self, field: Float32) -> "View":
        """Smooth a field ``(rows, cols)`` at both scales."""
        deviation = field - np.float32(self.centre)
        return View(self, smooth(deviation, self.fine.sigma), smooth(deviation, self.coarse.sigma))


@dataclass(frozen=True)
class View:
    """A field's deviation from unchanged ground, as a detector sees it."""

    detector: Detector
    fine: Float32
    coarse: Float32

    def regions(self, beta: float, barred: Bool | None = None) -> Bool:
        """Changed pixels under a Potts prior of strength ``beta``. No core lies in ``barred``."""
        changed = np.zeros(self.fine.shape, np.bool_)
        for side in self.detector.sides:
            cores = self.cores(side) if barred is None else self.cores(side) & ~barred
            if cores.any():
                evidence = self.fine - np.float32(side.sign * side.outline)
                evidence *= np.float32(side.sign / self.detector.fine.spread)
                changed |= dilate(cores, self.detector.growth, potts_labels(evidence, beta))
        return changed

    def cores(self, side: Side) -> Bool:
        """Pixels that have changed beyond doubt."""
        return _beyond(self.coarse, side.sign, side.core) | _beyond(self.fine, side.sign, side.peak)

    def all_cores(self) -> Bool:
        """The cores of every side."""
        cores = np.zeros(self.fine.shape, np.bool_)
        for side in self.detector.sides:
            cores |= self.cores(side)
        return cores

    def outlined(self, side: Side) -> Bool:
        """Pixels that lie nearer to the step than to unchanged ground, each taken alone."""
        return _beyond(self.fine, side.sign, side.outline)


def _beyond(field: Float32, sign: int, threshold: float) -> Bool:
    return field > np.float32(threshold) if sign > 0 else field < np.float32(-threshold)
