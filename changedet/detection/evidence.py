"""Evidence of change: how far each pixel lies from what unchanged ground would show there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box
from changedet.estimators.ratio import mean_of_valid

Quantity = Literal["brightness", "contrast", "correlation", "coherence"]

SIMILARITIES: tuple[Quantity, ...] = ("coherence", "correlation")
"""The quantities that tell how alike the speckle of two dates is, the more precise one first."""

SOFTENING = 0.96
"""Keeps Fisher's z finite, since the r of faint counts often reaches 1 by chance."""

WANDER_SIGMA = 2.0
"""The smoothing, in pixels, at which ``Evidence.wander`` is stated."""


@dataclass(frozen=True)
class Evidence:
    """One map of departures from unchanged ground. All arrays are ``(rows, cols)``.

    Attributes:
        quantity: What departs. Brightness, and the contrast between polarisations, are in dB.
            Correlation and coherence are ``stabilised``, and only a fall, below 0, is a change.
        departure: 0 on unchanged ground and NaN where nothing is known. It is smoothed no more
            than its estimator requires, and any offset has been taken out.
        wander: The standard deviation of ``departure`` on unchanged ground, after smoothing by
            ``WANDER_SIGMA``, if each place's past tells it. Otherwise its surroundings do.
        credible: Where a departure can be believed, if not everywhere.
    """

    quantity: Quantity
    departure: Float32
    wander: Float32 | None = None
    credible: Bool | None = None

    @property
    def in_decibels(self) -> bool:
        return self.quantity not in SIMILARITIES

    def crop(self, box: Box) -> "Evidence":
        wander = None if self.wander is None else self.wander[box.index]
        credible = None if self.credible is None else self.credible[box.index]
        return Evidence(self.quantity, self.departure[box.index], wander, credible)


ReadEvidence = Callable[[Box], Mapping[str, Evidence]]
"""Gives each evidence in a box by its name. Where two find a change, the first outlines it."""


def unit_of(quantity: Quantity) -> str:
    return "z" if quantity in SIMILARITIES else "dB"


def stabilised(r: Float32) -> Float32:
    """Fisher's z of a correlation or a coherence, whose noise hardly depends on its value.

    >>> stabilised(np.float32([0, 0.1, 0.7, 1])).round(2)
    array([0.  , 0.1 , 0.85, 2.03], dtype=float32)
    """
    softened = r * np.float32(SOFTENING)
    z: Float32 = np.log((1 + softened) / (1 - softened))
    z *= np.float32(0.5 / SOFTENING)
    return z


def polarisation_evidence(departures: Sequence[Float32]) -> dict[str, Evidence]:
    """The mean change of the polarisations in dB, then the change of each against the others.

    The mean gathers what they agree on. The contrasts catch what would cancel in it, as when VV
    rises while VH falls. Two polarisations have a single contrast.

    >>> vv, vh = np.float32([[[4, 4]], [[-2, np.nan]]])
    >>> {name: each.departure.tolist() for name, each in polarisation_evidence([vv, vh]).items()}
    {'brightness': [[1.0, 4.0]], 'contrast': [[6.0, nan]]}
    """
    evidence = {"brightness": Evidence("brightness", mean_of_valid(departures))}
    count = len(departures)
    for band in range(count if count > 2 else count - 1):
        others = mean_of_valid([each for other, each in enumerate(departures) if other != band])
        name = f"contrast_{band + 1}" if count > 2 else "contrast"
        evidence[name] = Evidence("contrast", np.subtract(departures[band], others))
    return evidence
