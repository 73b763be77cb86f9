"""How the correlation of a window is estimated."""

from dataclasses import dataclass
from typing import Literal

from changedet.core.arrays import Model

MAX_CORRELATION = 0.999
MIN_PIXELS = 4


@dataclass(frozen=True)
class Method:
    """An estimator, the side of its window, and the model of the data."""

    estimator: Literal["ple", "ml", "moments"] = "ple"
    window: int = 5
    looks: float = 1.0
    model: Model = "power"

    @property
    def halo(self) -> int:
        """How far from a pixel its window reaches."""
        return self.window // 2
