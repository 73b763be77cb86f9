"""Evidence of change: how far each pixel lies from what unchanged ground would show there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box

Quantity = Literal["brightness", "contrast", "correlation", "coherence", "polarimetry"]

SIMILARITIES: tuple[Quantity, ...] = ("polarimetry", "coherence", "correlation")
"""The quantities that tell how alike two dates are, from 0 to 1, the more precise one first."""


@dataclass(frozen=True)
class Evidence:
    """One map of departures from unchanged ground, in a box of whole cells.

    Attributes:
        quantity: What departs. Brightness, and the contrast between polarisations, are in dB.
            The ``SIMILARITIES`` are in Fisher's z, and only a fall is a change.
        departure: ``(rows, cols)``, 0 on unchanged ground and NaN where nothing is known.
        precision: ``(rows, cols)``, the factor by which a departure that rests on many dates has
            been multiplied, so that its speckle is that of a pair. None stands for 1.
        credible: ``(rows, cols)``, where a departure can be believed. None stands for everywhere.
    """

    quantity: Quantity
    departure: Float32
    precision: Float32 | None = None
    credible: Bool | None = None


ReadEvidence = Callable[[Box], Mapping[str, Evidence]]
"""Gives each evidence in a box of whole cells. Where two find a change, the first outlines it."""
