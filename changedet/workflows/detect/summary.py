"""What ``detect`` tells of its decision: the ``decision`` of ``summary.json``, and warnings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from changedet.core.notes import Note, once_for_each_cause
from changedet.core.stack import Stack
from changedet.detection.decision.outlines import GROWTH
from changedet.detection.evidence import Quantity
from changedet.detection.parameters import FINE_SMOOTHINGS
from changedet.detection.similarity import from_fisher_z
from changedet.io.products.names import time_text
from changedet.report.wording import counted
from changedet.workflows.detect.brightness import Brightness
from changedet.workflows.detect.judgement import Judgement
from changedet.workflows.detect.masks import MaskCounts
from changedet.workflows.detect.timeline import Timeline
from changedet.workflows.offsets import EVENT_DB, PAIR_DB, offset_warnings

SIDE_KEYS = ("step", "share", "outline", "core", "peak")
FEW_PIXELS = 1000
"""A scene with fewer valid pixels cannot show what is usual."""
LATE_WARNING_SHARE = 0.1
"""If more of the valid pixels change only on the last date, there is a warning."""


@dataclass(frozen=True)
class DecisionSummary:
    """A finished decision on a ``series``, with the ``counts`` of its mask."""

    series: Stack
    timeline: Timeline | None
    judged: Judgement
    counts: MaskCounts

    def describe(self) -> dict[str, Any]:
        """For JSON."""
        rule = self.judged.decider.rule
        offsets = [0.0]
        if self.judged.brightness:
            by_date = [[band.typical for band in date] for date in self.judged.brightness.offsets]
            offsets = np.mean(by_date, axis=0).round(3).tolist()
        contrasts = [name for name, each in self.judged.quantities.items() if each == "contrast"]
        has_coherence = "coherence" in self.judged.quantities.values()
        return {
            "threshold": self.judged.decider.threshold,
            "beta": 0.0 if rule.pixelwise else rule.beta,
            "offset_db": sum(offsets) / len(offsets),
            "band_offsets_db": offsets,
            "decided_by": {
                "brightness": self._pixels("brightness") + self._pixels("contrast"),
                "correlation": self._pixels("correlation"),
                "coherence": self._pixels("coherence"),
                "polarimetry": self._pixels("polarimetry"),
            },
            "brightness": {
                "pixels": self._pixels("brightness"),
                "reference": "history" if self.timeline else "first date",
                **_scene_wide_keys(),
            },
            "band_contrasts": [
                {"pixels": self.counts.found_by[name], **_scene_wide_keys()} for name in contrasts
            ],
            "correlation": self._similarity("correlation"),
            "coherence": self._similarity("coherence") if has_coherence else None,
            "polarimetry": self._similarity("polarimetry") if self.series.matrix else None,
        }

    def notes(self) -> Iterator[Note]:
        """Warnings on the mask."""
        rule, valid = self.judged.decider.rule, self.counts.kinds.total()
        if rule.threshold is not None:
            return
        if valid < FEW_PIXELS:
            pixels = counted(valid, "valid pixel")
            text = f"The scene has only {pixels}, too few to learn what is usual"
            yield Note("warning", f"{text}, so the mask is unreliable. Use a larger area.")
            return
        if self.judged.brightness and rule.signs("brightness"):
            if self.counts.on_last_date > LATE_WARNING_SHARE * valid:
                yield Note(
                    "warning",
                    "Much of the change shows only on the last date. ratio.tif and correlation.tif "
                    "average all the later dates, so they understate it. Leave out the later "
                    "dates that come before the change, or give --event.",
                )
            yield from self._offset_notes(self.judged.brightness)
            yield from self._seam_notes(self.judged.brightness)
        elif self.judged.similarities and all(map(self._is_low, self.judged.similarities.typical)):
            name = next(iter(self.judged.similarities.typical))
            yield Note(
                "warning",
                f"Most of the scene has a {name} of only {self._typical(name):.2f}, so a fall "
                "can hardly be seen. Try --evidence both, or a larger --window.",
            )

    def _pixels(self, quantity: Quantity) -> int:
        names = [name for name, each in self.judged.quantities.items() if each == quantity]
        return sum(self.counts.found_by[name] for name in names)

    def _typical(self, name: Quantity) -> float | None:
        if not self.judged.similarities or name not in self.judged.similarities.typical:
            return None
        return round(from_fisher_z(self.judged.similarities.typical[name]), 3)

    def _is_low(self, name: Quantity) -> bool:
        typical = self._typical(name)
        least = self.judged.decider.rule.parameters.least_usual_similarity
        return typical is not None and typical < least

    def _similarity(self, name: Quantity) -> dict[str, Any]:
        return {
            "pixels": self._pixels(name),
            "reference": self._reference(name),
            "typical": self._typical(name),
            "silent_because": None if self._pixels(name) else self._why_silent(name),
            **_scene_wide_keys(),
        }

    def _reference(self, name: Quantity) -> str | None:
        """What told the usual value of a similarity, if it was used."""
        if not self.judged.similarities or name not in self.judged.similarities.typical:
            return None
        if name not in self.judged.similarities.gains:
            return "similar ground"
        if self.series.is_coherence:
            return "other maps"
        if self.timeline and self.timeline.earlier_pairs(self.timeline.tracks[0]):
            return "history"
        return "later dates"

    def _why_silent(self, name: Quantity) -> str:
        if self.judged.decider.rule.threshold is not None:
            return "it is nowhere below --threshold"
        if self._typical(name) is None:
            return "these options do not use it"
        if self._is_low(name):
            return f"it is already low ({self._typical(name):.2f}) on most of the scene"
        return "it showed no clear fall on the rest of the scene"

    def _offset_notes(self, brightness: Brightness) -> Iterator[Note]:
        """On the dates on which most of the scene moved."""
        least_db = EVENT_DB if self.timeline else PAIR_DB
        warnings = []
        for date, offsets in zip(brightness.judged, brightness.offsets, strict=True):
            warnings += offset_warnings(self._name(date), offsets, self._compared_with, least_db)
        return once_for_each_cause(warnings)

    def _seam_notes(self, brightness: Brightness) -> Iterator[Note]:
        if brightness.seam:
            date, seam = brightness.seam
            yield Note(
                "warning",
                f"On {self._name(date)}, the change from {self._compared_with} {seam}. That is "
                "likely the seam of a mosaic or a strip of noise, and may be mapped as change. "
                "Use the images of one pass, or keep to one side with --aoi.",
            )

    def _name(self, date: int) -> str:
        time = self.series.acquisitions[date].time
        return time_text(time) if time else f"date {date + 1}"

    @property
    def _compared_with(self) -> str:
        return "its history" if self.timeline else "the first date"


def _scene_wide_keys() -> dict[str, Any]:
    """Keys that programs read since the first release, when one noise served a whole scene.

    The noise now varies from cell to cell, so most have no value.
    """
    return {
        "centre": None,
        "spread": None,
        "weight": None,
        "growth": GROWTH,
        "sides": [{"sign": sign, **dict.fromkeys(SIDE_KEYS)} for sign in (1, -1)],
        "fine": {"sigma": FINE_SMOOTHINGS[0], "spread": None},
        "coarse": {"sigma": FINE_SMOOTHINGS[-1], "spread": None},
    }
