"""Fit the decision to a sample of the scene, once, so that every tile is judged alike."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.detection.features import Imaging, amplitudes_of, compared
from changedet.detection.rule import Rule
from changedet.detection.sample import Sample
from changedet.detection.score import Scoring, fit_scoring, score_halo
from changedet.detection.survey import Detectors, Survey
from changedet.detection.survey_fit import fit_survey
from changedet.detection.tuning import Tuning
from changedet.detection.unchanged import FEWEST_PIXELS, away_from, bulk, exceeded_by
from changedet.estimators.smoothing import smooth

LARGE_OFFSET_DB = 2.0
SMALL_SAMPLE = 1000
IDLE_PFA = 1e-4
"""Sets the threshold of a scene in which no change was found."""

SLIGHT_DB = 0.2
"""If the later dates together show less ``_shift`` than this, the last one is tried alone."""


@dataclass(frozen=True)
class Calibration:
    """All that ``decide`` knows of the scene.

    Attributes:
        threshold: On the score. It makes the mask if the rule is pixelwise. Otherwise it is the
            single threshold that comes nearest to the mask.
        last_alone: Whether brightness is taken from the last date, not from all the later ones.
    """

    rule: Rule
    acquisition: Imaging
    last_alone: bool
    detectors: Detectors
    scoring: Scoring
    threshold: float
    notes: tuple[Note, ...] = ()

    @property
    def halo(self) -> int:
        """The margin that ``decide`` needs around a tile."""
        return score_halo(self.detectors) if self.rule.pixelwise else self.detectors.halo

    def describe(self) -> dict[str, Any]:
        """For ``summary.json``. Brightness is in dB; ``offset_db`` is the mean over the bands."""
        detectors = self.detectors
        offsets = [balance.offset_db for balance in detectors.balances]
        fields = [
            {"weight": weight, "spread": spread, **asdict(detector)}
            for detector, weight, spread in zip(
                (*detectors.brightness, detectors.correlation),
                self.scoring.weights,
                self.scoring.spreads,
                strict=True,
            )
        ]
        return {
            "threshold": self.threshold,
            "beta": 0.0 if self.rule.pixelwise else detectors.beta,
            "offset_db": sum(offsets) / len(offsets),
            "band_offsets_db": offsets,
            "brightness": fields[0],
            "band_contrasts": fields[1:-1],
            "correlation": fields[-1],
        }


def calibrate(
    sample: Sample, acquisition: Imaging, rule: Rule, tuning: Tuning | None = None
) -> Calibration:
    """Measure the unchanged class and the changes, and set every threshold."""
    planes, marked = sample.mosaic()
    amplitudes = amplitudes_of(compared(planes, acquisition, last_alone=False))
    valid = np.logical_and.reduce([np.isfinite(before) for before, _ in amplitudes])
    stable = None if marked is None else _usable(marked & valid)

    def surveyed(last_alone: bool) -> Survey:
        chosen = compared(planes, acquisition, last_alone)
        return fit_survey(chosen, stable, acquisition, rule, tuning or Tuning())

    survey, last_alone = surveyed(last_alone=False), False
    if acquisition.several_later and _may_choose_dates(rule) and _shift(survey) < SLIGHT_DB:
        late = surveyed(last_alone=True)
        if _shift(late) > max(SLIGHT_DB, 2 * _shift(survey)):
            survey, last_alone = late, True
    changed, _ = survey.regions("both")
    unchanged = _clear_of_change(survey, changed, valid) if stable is None else stable

    scoring = fit_scoring(survey, unchanged, rule.evidence, rule.pixelwise)
    score, _ = scoring.score(survey)
    scored = np.isfinite(score)
    if rule.threshold is not None:
        threshold = 1 - rule.threshold
    elif rule.pfa is not None:
        threshold = max(exceeded_by(rule.pfa, score[unchanged & scored]), _least(scoring))
    else:
        wanted = changed if rule.evidence == "both" else survey.regions(rule.evidence)[0]
        threshold = _nearest_threshold(score[scored], wanted[scored])
    calibration = Calibration(rule, acquisition, last_alone, survey.detectors, scoring, threshold)
    return replace(calibration, notes=tuple(_warnings(calibration, valid)))


def _may_choose_dates(rule: Rule) -> bool:
    """A choice made on the data would upset a false-alarm rate, and r has no use for one."""
    return rule.threshold is None and rule.pfa is None and rule.evidence != "correlation"


def _shift(survey: Survey) -> float:
    """How much brightness changed: the step in dB times the share of the sample that is cores."""
    return sum(side.step * side.share for side in survey.brightness[0].detector.sides)


def _usable(stable: Bool) -> Bool:
    if (count := np.count_nonzero(stable)) < FEWEST_PIXELS:
        raise InputError(
            f"--stable marks {count} valid pixels of those sampled, and at least {FEWEST_PIXELS} "
            "are needed; mark more unchanged ground with 1, or leave the option out"
        )
    return stable


def _clear_of_change(survey: Survey, changed: Bool, valid: Bool) -> Bool:
    """Ground on which false alarms can be counted.

    A little missed change would fill the far tail, so faint patches go as well as the mask. They
    are sought with wide smoothing, which has little to do with the tail at the window's scale.
    """
    if not changed.any():
        return valid
    margin = survey.detectors.window // 2 + 6
    clear, suspect = away_from(changed, margin, valid), changed.copy()
    for view in (*survey.brightness, survey.correlation):
        wide = smooth(view.fine, 4.0)
        body = bulk(wide[clear])
        suspect |= abs(wide - body.centre) > 4 * body.spread
    return away_from(suspect, margin, valid)


def _least(scoring: Scoring) -> float:
    """Identical dates score zero but for rounding, which must not be flagged."""
    return 1e-3 if any(scoring.weights[:-1]) else -np.inf


def _nearest_threshold(score: Float32, wanted: Bool) -> float:
    """The threshold whose mask has the best F1 against the one that is wanted."""
    if not wanted.any():
        return max(exceeded_by(IDLE_PFA, score), 3.0)
    candidates = np.quantile(score[wanted], np.linspace(0, 0.9, 46))
    flagged, hits = (
        values.size - np.searchsorted(np.sort(values), candidates, side="right")
        for values in (score, score[wanted])
    )
    return float(candidates[np.argmax(hits / (flagged + np.count_nonzero(wanted)))])


def _warnings(calibration: Calibration, valid: Bool) -> Iterator[Note]:
    rule, detectors = calibration.rule, calibration.detectors
    if rule.threshold is not None:
        return
    if (pixels := np.count_nonzero(valid)) < SMALL_SAMPLE:
        text = f"only {pixels} valid pixels show what unchanged ground is like"
        yield Note("warning", f"{text}, so the mask is unreliable; use a larger scene")
        return
    if calibration.last_alone:
        yield Note(
            "warning",
            "much of the change shows only on the last date, so the mask compares its brightness "
            "alone with the reference; leave out the later dates that come before the event",
        )
    offset = max((balance.offset_db for balance in detectors.balances), key=abs)
    if abs(offset) > LARGE_OFFSET_DB and rule.evidence != "correlation":
        yield Note(
            "warning",
            f"the later dates are {abs(offset):.1f} dB {'brighter' if offset > 0 else 'darker'} "
            "over the scene, which is taken for calibration and not for change; if most of the "
            "scene did change, mark unchanged ground with --stable",
        )
    if rule.evidence == "correlation" and calibration.scoring.clearness == 0:
        yield Note(
            "warning",
            f"unchanged ground has a correlation of only {detectors.correlation.centre:.2f}, so "
            "its loss can hardly be seen; try --evidence both, or a larger --window",
        )
