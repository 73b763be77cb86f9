"""What ``detect`` tells of its decision: the ``decision`` of ``summary.json``, and warnings."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from changedet.core.notes import Note
from changedet.detection import tuning
from changedet.detection.decider import Decider
from changedet.detection.evidence import SIMILARITIES, SOFTENING, Quantity
from changedet.detection.pair_fit import PairFit
from changedet.detection.rule import Rule

LARGE_OFFSET_DB = 2.0
FEW_PIXELS = 1000
MUCH_LATE = 0.1


def describe_decision(
    decider: Decider,
    fit: PairFit,
    quantities: Mapping[str, Quantity],
    from_past: set[Quantity],
    found_by: Mapping[str, int],
) -> dict[str, Any]:
    """``quantities`` and ``found_by``, the count of changed pixels, are by evidence."""
    rule, offsets = decider.rule, [each.db for each in fit.evidence.offsets["after"]]

    def pixels(*wanted: str) -> int:
        return sum(found_by[name] for name, each in quantities.items() if each in wanted)

    def similarity(name: Quantity) -> dict[str, Any]:
        reference = "later dates" if name in fit.evidence.offsets else "similar ground"
        reference = "history" if name in from_past else reference
        used = name in quantities.values() and rule.threshold is None
        return {
            "pixels": pixels(name),
            "reference": reference if used else None,
            "typical": _plain(fit.typical[name]) if name in fit.typical else None,
            "silent_because": None if pixels(name) else _why_silent(name, rule, fit, used),
        }

    contrasts = [name for name, each in quantities.items() if each == "contrast"]
    return {
        "threshold": decider.threshold,
        "beta": 0.0 if rule.pixelwise else decider.beta,
        "offset_db": sum(offsets) / len(offsets),
        "band_offsets_db": offsets,
        "decided_by": {
            "brightness": pixels("brightness", "contrast"),
            **{name: pixels(name) for name in SIMILARITIES[::-1]},
        },
        "brightness": {
            "pixels": pixels("brightness"),
            "reference": "history" if "brightness" in from_past else "first date",
        },
        "band_contrasts": [{"pixels": found_by[name]} for name in contrasts],
        "correlation": similarity("correlation"),
        "coherence": similarity("coherence") if "coherence" in quantities.values() else None,
    }


def decision_notes(
    rule: Rule, fit: PairFit, from_past: set[Quantity], valid: int
) -> Iterator[Note]:
    """Warnings on a mask of ``valid`` pixels."""
    if rule.threshold is not None:
        return
    if valid < FEW_PIXELS:
        text = f"only {valid} valid pixels show what unchanged ground is like"
        yield Note("warning", f"{text}, so the mask is unreliable; use a larger scene")
        return
    if rule.signs("brightness") and "brightness" not in from_past:
        yield from _brightness_notes(fit)
    elif not rule.signs("brightness") and fit.typical and all(_is_low(fit, n) for n in fit.typical):
        name = next(iter(fit.typical))
        yield Note(
            "warning",
            f"most ground has a {name} of only {_plain(fit.typical[name]):.2f}, so its loss can "
            "hardly be seen; try --evidence both, or a larger --window",
        )


def _brightness_notes(fit: PairFit) -> Iterator[Note]:
    if fit.late_share > MUCH_LATE:
        yield Note(
            "warning",
            "much of the change shows only on the last date, so there the mask compares its "
            "brightness alone with the reference; leave out the dates that come before the event",
        )
    offsets = fit.evidence.offsets["after"]
    largest = max(offsets, key=lambda each: abs(each.db))
    if doubtful := next((each for each in offsets if each.rival_db is not None), None):
        yield Note(
            "warning",
            f"the offset is ambiguous: ground at {doubtful.db:+z.1f} dB is taken for unchanged, "
            f"but much lies at {doubtful.rival_db:+z.1f} dB; if that is the unchanged ground, mark "
            "some of it with --stable",
        )
    elif abs(largest.db) > LARGE_OFFSET_DB:
        yield Note(
            "warning",
            f"the later dates are {abs(largest.db):.1f} dB "
            f"{'brighter' if largest.db > 0 else 'darker'} over the scene, which is taken for "
            "calibration and not for change; if most of the scene did change, mark unchanged "
            "ground with --stable",
        )


def _why_silent(name: str, rule: Rule, fit: PairFit, used: bool) -> str:
    if rule.threshold is not None:
        return "it is nowhere below --threshold"
    if not used:
        return "the options leave it out"
    if _is_low(fit, name):
        return f"most ground has too little to lose ({_plain(fit.typical[name]):.2f})"
    return "it showed no clear fall that other evidence had not found"


def _is_low(fit: PairFit, name: str) -> bool:
    return fit.typical.get(name, 1.0) < tuning.LEAST_USUAL


def _plain(stabilised: float) -> float:
    return round(math.tanh(SOFTENING * stabilised) / SOFTENING, 3)
