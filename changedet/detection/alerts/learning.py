"""What a watch makes of a judged date: the alerts move on, and unchanged ground teaches.

A change must not be learnt as usual while it is gathering evidence. Once it has lasted, or ended,
the level begins anew there, and the *displacement* keeps how far that lies from the old level.
"""

from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float32, UInt8
from changedet.detection import classes
from changedet.detection.accumulate import Accumulator, supports
from changedet.detection.alerts.advance import Outcome, Sighting, Step
from changedet.detection.alerts.record import Records, is_displaced
from changedet.detection.baseline import Baseline, Departure
from changedet.detection.parameters import Parameters


class LevelUpdate(NamedTuple):
    """What each pixel takes from a date.

    Attributes:
        trust: From 0 to 1, how much the date counts for the usual level.
        renewed: Where the level begins anew with this date.
        is_over: Where the run ends.
    """

    trust: Float32
    renewed: Bool
    is_over: Bool


def significance_of(runs: Accumulator, spread: Float32, parameters: Parameters) -> Float32:
    """``(rows, cols)``, the strength of each run over that at which a date is trusted by half."""
    return np.asarray(runs.strength / (np.float32(parameters.doubt_sigmas) * spread))


def sighting_of(
    kind: UInt8,
    departure: Departure,
    runs: Accumulator,
    significance: Float32,
    displacement: Float32,
    spread: Float32,
    may_raise: Bool,
) -> Sighting:
    """What the brightness of a date shows, given the ``kind`` that was decided on the runs."""
    # An outline is blurred, and over many dates its skirt would gather false alerts.
    kind = kind * (significance > 1)
    kind[np.isnan(departure.change[0])] = classes.NODATA
    smoothed = np.array(departure.smoothed[0])
    smoothed[np.isnan(smoothed)] = 0
    return Sighting(
        kind=kind,
        supports=supports(departure, runs),
        change=departure.change[0],
        smoothed=smoothed,
        position=displacement + smoothed,
        spread=spread,
        run_change=runs.change[0],
        run_smoothed=runs.smoothed[0],
        run_dates=runs.dates,
        run_onset=runs.onset,
        may_raise=may_raise,
        sees_loss=np.zeros(kind.shape, np.bool_),
    )


def level_update(
    records: Records,
    seen: Sighting,
    outcome: Outcome,
    significance: Float32,
    baseline: Baseline,
    step: Step,
    previous_date: int,
    parameters: Parameters,
) -> LevelUpdate:
    """After ``advance`` has given its ``outcome``. ``previous_date`` is the track's last number."""
    is_clear = (records["provisional"]["onset"] == 0) & ~outcome.flagged
    is_clear &= (seen.kind == classes.UNCHANGED) & (not step.doubtful)
    renewed_on = np.array(records["renewed"])
    is_settling = (renewed_on > 0) & (baseline.dates.max(axis=0) < parameters.settling_dates)

    trust = 1 / (1 + np.square(np.square(significance)))
    trust[is_settling] = 1
    trust *= is_clear
    # Each track takes a new level on its first date after the one that called for it.
    renewed = (renewed_on > previous_date) & (seen.kind != classes.NODATA)
    return LevelUpdate(trust, renewed, renewed | outcome.lapsed | (is_settling & is_clear))


def moved_displacement(
    displacement: Float32, records: Records, seen: Sighting, update: LevelUpdate, learnt: Baseline
) -> Float32:
    """The ``(rows, cols)`` dB of the displacement, once the level has been ``learnt``."""
    where = is_displaced(records["confirmed"])
    dates = np.maximum(learnt.dates[:, where].max(axis=0), 1)
    share = np.where(update.renewed[where], 1, update.trust[where] / dates)
    moved = np.zeros_like(displacement)
    moved[where] = displacement[where] + share * seen.smoothed[where]
    return moved
