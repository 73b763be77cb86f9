"""The work on one tile of one date: read it, set it beside the baseline, and learn from it."""

from collections import Counter
from dataclasses import dataclass, fields

import numpy as np

from changedet.core.arrays import Bool, Float32, Model
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.stack import Stack
from changedet.detection import classes
from changedet.detection.alerts.advance import Observation, Step, advance
from changedet.detection.alerts.normal import Offset, learn_usual, renewed
from changedet.detection.alerts.record import Records, is_lasting
from changedet.detection.alerts.season import with_drift, with_room_to_dry
from changedet.detection.evidence import WANDER_SIGMA, Evidence
from changedet.detection.history.baseline import HALO, Baseline, Departure, depart
from changedet.detection.history.evidence import brightness_evidence
from changedet.detection.history.merge import merged_change
from changedet.estimators.smoothing import local_mean, reach
from changedet.execution.scratch import Scratch
from changedet.workflows.monitor.origin import box_sums
from changedet.workflows.monitor.pixels import Piece, Pixels
from changedet.workflows.monitor.tally import tally

DEPARTURE_MAPS = len(fields(Departure))
TIMELINE = ("valid", "flagged", "newly_confirmed", "ended", "lasting")
RETURN_SIGMAS = 3.0
LEAST_PAST = 4
"""Ground that the first dates did not cover is judged once it has this many of its own."""


def read_tile(
    stack: Stack, bands: list[str], box: Box
) -> tuple[dict[str, Float32], tuple[Counter[str], bool]]:
    """The power in the track's ``bands``; the checksums, and whether any of it is valid."""
    found = stack.read(box, shared_gaps=False)[:, 0]
    by_band, gap = dict(zip(stack.bands, found, strict=True)), np.full_like(found[0], np.nan)
    power = np.stack([by_band.get(band, gap) for band in bands])
    return {"power": power}, (box_sums(stack.bands, found, box), not np.isnan(power).all())


@dataclass(frozen=True)
class TrackPast:
    """A track as the state holds it. ``last`` is the number of its last date."""

    pixels: Pixels
    track: int
    bands: int
    last: int

    def read(self, box: Box) -> tuple[Records, Baseline, Offset]:
        records = self.pixels.records(box)
        baseline, offset = self.pixels.baseline(self.track, self.bands, box)
        return records, *renewed(baseline, offset, records, self.track, self.last)


def depart_tile(
    past: TrackPast, power: Scratch, model: Model, box: Box
) -> tuple[dict[str, Float32], None]:
    outer = box.grown(HALO, power.shape)
    baseline = with_room_to_dry(past.read(outer)[1])
    departure = depart(baseline, power.read(outer), outer, model, water_apart=True)
    maps = [values[box.within(outer).index] for values in vars(departure).values()]
    return {"departure": np.concatenate(maps)}, None


def read_departure(departures: Scratch, box: Box) -> Departure:
    return Departure(*departures.read(box).reshape(DEPARTURE_MAPS, -1, *box.shape))


def read_evidence(departures: Scratch, box: Box) -> dict[str, Evidence]:
    return brightness_evidence(with_drift(read_departure(departures, box)))


@dataclass(frozen=True)
class Learning:
    """Gives the state's new values. ``kinds`` is None on a date that only teaches."""

    grid: Grid
    past: TrackPast
    departures: Scratch
    kinds: Scratch | None
    step: Step
    baseline_dates: int
    one_kind: bool
    days: float
    """Since the track's last date."""

    def __call__(self, box: Box) -> tuple[list[Piece], Counter[str]]:
        records, baseline, offset = self.past.read(box)
        departure = read_departure(self.departures, box)
        valid = np.asarray(np.isfinite(departure.decibels).any(axis=0))
        records["seen"] |= valid
        flagged = unusual = np.zeros(box.shape, np.bool_)
        if self.kinds:
            change = merged_change(departure).decibels
            seen = Observation(self.kinds.read_plane(box), change, self._stands_out(records, box))
            seen.kind[~self._has_past(baseline) | np.isnan(seen.change)] = classes.NODATA
            flagged = (seen.kind != classes.UNCHANGED) & (seen.kind != classes.NODATA)
            unusual = advance(records, seen, self.step)
        learnt = learn_usual(baseline, offset, departure, unusual, self.days)
        pixels, track, alerts = self.past.pixels, self.past.track, records["confirmed"]
        today = [alerts[field] == self.step.date for field in ("confirmed", "ended")]
        masks = dict(zip(TIMELINE, [valid, flagged, *today, is_lasting(alerts)], strict=True))
        return (
            pixels.pieces(box, track, records, *learnt)
            + pixels.report_pieces(box, track, departure),
            tally(self.grid, box, masks),
        )

    def _stands_out(self, records: Records, box: Box) -> Bool:
        """With ``--kind``, no flag tells that ground has come back from its new normal."""
        if not (self.one_kind and records["renewed"].any()):
            return np.zeros(box.shape, np.bool_)
        outer = box.grown(reach(WANDER_SIGMA), self.grid.shape)
        change, spread = merged_change(with_drift(read_departure(self.departures, outer)))
        clear = abs(local_mean(change, WANDER_SIGMA)) > RETURN_SIGMAS * spread
        return np.asarray(clear[box.within(outer).index])

    def _has_past(self, baseline: Baseline) -> Bool:
        dates = baseline.residuals.max(axis=0) + 1
        return np.asarray(dates >= min(self.baseline_dates, LEAST_PAST))
