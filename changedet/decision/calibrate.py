"""Measure the unchanged class on a sample of the scene."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from changedet.decision.features import Acquisition
from changedet.decision.rule import Rule
from changedet.decision.sample import Sample
from changedet.notes import Note


@dataclass(frozen=True)
class Calibration:
    """All that ``decide`` knows of the scene."""

    rule: Rule
    centre: float
    spread: float
    halo: int = 0
    notes: tuple[Note, ...] = ()

    def describe(self) -> dict[str, Any]:
        threshold = 3.0 if self.rule.threshold is None else 1 - self.rule.threshold
        return {"offset_db": self.centre, "spread_db": self.spread, "threshold": threshold}


def calibrate(sample: Sample, acquisition: Acquisition, rule: Rule) -> Calibration:
    """Fit the decision to a scene."""
    ratio = sample.pixels[: len(sample.pixels) // 2].mean(axis=0)
    ratio = ratio[np.isfinite(ratio)]
    if ratio.size == 0:
        return Calibration(rule, 0.0, 1.0)
    centre = float(np.median(ratio))
    return Calibration(rule, centre, max(1.4826 * float(np.median(abs(ratio - centre))), 0.01))
