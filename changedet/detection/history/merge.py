"""One change from several polarisations or dates, each weighted by how steady it is."""

from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32
from changedet.detection.history.baseline import Departure

SHARED_WANDER = 0.5
"""The correlation between the changes of unchanged ground, across polarisations or dates."""


@dataclass(frozen=True)
class ChangeSum:
    """Weighted ``(rows, cols)`` sums, to which one more change can be added."""

    weight: Float32
    change: Float32
    spread: Float32
    variance: Float32

    def __add__(self, other: "ChangeSum") -> "ChangeSum":
        return ChangeSum(
            self.weight + other.weight,
            self.change + other.change,
            self.spread + other.spread,
            self.variance + other.variance,
        )

    def mean(self) -> tuple[Float32, Float32]:
        """The mean change in dB and its spread. NaN where nothing was added."""
        variance = SHARED_WANDER * self.spread**2 + (1 - SHARED_WANDER) * self.variance
        with np.errstate(invalid="ignore"):
            return np.asarray(self.change / self.weight), np.asarray(variance**0.5 / self.weight)


def weighted(change: Float32, spread: Float32) -> ChangeSum:
    known = np.isfinite(change)
    inverse = np.where(known, 1 / spread, 0)
    weight = inverse**2
    return ChangeSum(weight, weight * np.where(known, change, 0), inverse, weight)


def merged_change(departure: Departure) -> tuple[Float32, Float32]:
    """The ``(rows, cols)`` change of all polarisations, and its spread."""
    first, *others = map(weighted, departure.change, departure.spread)
    return sum(others, first).mean()
