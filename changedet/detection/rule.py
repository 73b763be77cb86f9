"""What the user asks of the decision."""

from dataclasses import dataclass, field
from typing import Literal

from changedet.detection.evidence import SIMILARITIES, Quantity
from changedet.detection.parameters import SENSITIVITIES, Parameters


@dataclass(frozen=True)
class Rule:
    """How a pixel is called changed. With no ``threshold`` and no ``pfa`` its surroundings decide.

    Attributes:
        evidence: What may be used. Coherence counts as correlation.
        threshold: Change is exactly ``r < threshold``, with no smoothing.
        pfa: The share of unchanged pixels that may be flagged, with no smoothing.
        smooth: The strength of the Potts prior: 0 for none, None for the usual one.
        kinds: The kinds of change to seek, by name; all of them if empty.
        window: The side of the window that a pixel is judged on when there is no smoothing.
        sensitivity: A key of ``SENSITIVITIES``.
        parameters: The constants of the engine.
    """

    evidence: Literal["both", "correlation", "brightness"] = "both"
    threshold: float | None = None
    pfa: float | None = None
    smooth: float | None = None
    kinds: tuple[str, ...] = ()
    window: int = 5
    sensitivity: str = "normal"
    parameters: Parameters = field(default_factory=Parameters)

    @property
    def beta(self) -> float:
        """The strength of the Potts prior on outlines."""
        return self.smooth or self.parameters.beta

    @property
    def strictness(self) -> float:
        """The factor on a seed's thresholds."""
        return SENSITIVITIES[self.sensitivity]

    @property
    def pixelwise(self) -> bool:
        """Whether each pixel is decided on its own window, with no smoothing."""
        return self.threshold is not None or self.pfa is not None or self.smooth == 0

    @property
    def has_fixed_onset(self) -> bool:
        """Whether a run never begins again. An onset that the data choose upsets ``pfa``."""
        return self.pfa is not None

    def seeks(self, kind: str) -> bool:
        """Whether both ``kinds`` and ``evidence`` allow this kind of change to be sought."""
        needs = "correlation" if kind == "decorrelated" else "brightness"
        return self.evidence in ("both", needs) and (not self.kinds or kind in self.kinds)

    def signs(self, quantity: str) -> tuple[int, ...]:
        """The directions in which a quantity is searched: 1 for a rise, -1 for a fall."""
        if quantity in SIMILARITIES:
            return (-1,) if self.seeks("decorrelated") else ()
        signs = tuple(sign for sign, kind in ((1, "brighter"), (-1, "darker")) if self.seeks(kind))
        return (1, -1) if signs and quantity == "contrast" else signs

    def least(self, quantity: Quantity) -> float:
        """The smallest change that counts, in the quantity's own unit."""
        if quantity in SIMILARITIES:
            return self.parameters.least_similarity
        if quantity == "contrast":
            return self.parameters.least_contrast_db
        return self.parameters.least_db
