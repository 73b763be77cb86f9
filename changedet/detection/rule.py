"""What the user asks of the decision."""

from dataclasses import dataclass
from typing import Literal

Evidence = Literal["both", "correlation", "brightness"]


@dataclass(frozen=True)
class Rule:
    """How a pixel is called changed. With no ``threshold`` and no ``pfa`` the scene decides.

    Attributes:
        evidence: What the score is made of.
        threshold: Change is exactly ``r < threshold``, with no smoothing.
        pfa: The share of unchanged pixels that may be flagged, with no smoothing.
        smooth: The strength of the Potts prior, 0 for none. Fitted to the scene if None.
    """

    evidence: Evidence = "both"
    threshold: float | None = None
    pfa: float | None = None
    smooth: float | None = None

    @property
    def pixelwise(self) -> bool:
        """Whether each pixel is decided on its own window, with no smoothing."""
        return self.threshold is not None or self.pfa is not None or self.smooth == 0
