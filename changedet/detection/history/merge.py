"""One change from several polarisations or dates, each weighted by how steady it is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Shape
from changedet.detection.history.baseline import Departure
from changedet.detection.history.weather import possible_wind

SHARED_WANDER = 0.5
"""The correlation between the changes of unchanged ground, across polarisations or dates."""


class Change(NamedTuple):
    """A ``(rows, cols)`` change, and the standard deviation that it has on unchanged ground."""

    decibels: Float32
    spread: Float32


class MeanChange:
    """The inverse-variance mean of changes that come one at a time. NaN counts for nothing."""

    def __init__(self, shape: Shape) -> None:
        self._weights, self._changes, self._spreads = np.zeros((3, *shape), np.float32)

    def add(self, change: Change) -> None:
        known = np.isfinite(change.decibels)
        inverse = np.where(known, 1 / change.spread, 0)
        self._weights += inverse**2
        self._changes += inverse**2 * np.where(known, change.decibels, 0)
        self._spreads += inverse

    def result(self) -> Change:
        variance = SHARED_WANDER * self._spreads**2 + (1 - SHARED_WANDER) * self._weights
        with np.errstate(invalid="ignore"):
            spread = np.asarray(np.sqrt(variance) / self._weights, np.float32)
            return Change(self._changes / self._weights, spread)


def merged(changes: Sequence[Change]) -> Change:
    """Their inverse-variance mean.

    >>> steady = Change(*np.float32([[[-4]], [[0.5]]]))
    >>> windy = Change(*np.float32([[[6]], [[1.5]]]))
    >>> merged([steady, windy]).decibels.round(2)
    array([[-3.]], dtype=float32)
    """
    if len(changes) == 1:
        return changes[0]
    rows, columns = changes[0].decibels.shape
    mean = MeanChange((rows, columns))
    for change in changes:
        mean.add(change)
    return mean.result()


def band_changes(departure: Departure) -> list[Change]:
    """The change of each polarisation on one date. What wind may have moved counts less."""
    wind = possible_wind(departure.district, departure.past)
    left = np.clip(departure.district - departure.weather, -wind, wind)
    return list(map(Change, departure.change - left, np.sqrt(departure.spread**2 + wind**2)))


def merged_change(departure: Departure) -> Change:
    """The change of all the polarisations of one date."""
    return merged(band_changes(departure))
