"""How the correlation of a window is estimated."""

from dataclasses import dataclass
from typing import Literal

from changedet.core.arrays import Model

MAX_CORRELATION = 0.999
MIN_PIXELS = 4

FRINGE_CELL, FRINGE_PATCH = 16, 32
"""Pixels. A cell's fringe frequency is measured in the patch that is centred on it."""


@dataclass(frozen=True)
class Method:
    """An estimator, and what it needs to know of the data.

    Attributes:
        estimator: The pairwise likelihood, the likelihood of the first two dates, Pearson's
            moments, or the coherence of complex dates.
        window: The window's side in pixels, an odd number.
        looks: The equivalent number of looks, which need not be whole.
        model: Whether the values are counts or linear power.
    """

    estimator: Literal["ple", "ml", "moments", "coherence"] = "ple"
    window: int = 5
    looks: float = 1.0
    model: Model = "power"

    @property
    def halo(self) -> int:
        """How far from a pixel the data for its estimate reach."""
        fringes = (FRINGE_CELL + FRINGE_PATCH) // 2 - 1 if self.estimator == "coherence" else 0
        return max(self.window // 2, fringes)
