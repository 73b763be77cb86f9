"""``detect --event``: the evidence of one tile, from the history of each place.

Dates are read one at a time and one polarisation at a time, so memory does not grow with them.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.detection.evidence import Evidence, Quantity, stabilised
from changedet.detection.history.baseline import (
    HALO,
    Baseline,
    Departure,
    depart_decibels,
    empty_baseline,
    follow_season,
    join_bands,
    learn,
    to_decibels,
)
from changedet.detection.history.evidence import SIMILARITY_DB, band_evidence, similarity_evidence
from changedet.detection.history.merge import Change, MeanChange, band_changes, merged
from changedet.estimators.coherence.estimate import coherence
from changedet.estimators.correlation.estimate import estimate
from changedet.estimators.method import Method
from changedet.estimators.ratio import mean_of_valid
from changedet.workflows.detect.history.dates import Timeline, Track
from changedet.workflows.detect.needs import Needs
from changedet.workflows.inputs import method_of
from changedet.workflows.options.settings import Settings

WORK_BYTES = 80
"""For each pixel of a tile and its halo: once for the work space, and once for each band."""


@dataclass(frozen=True)
class HistoryTask:
    """The work on one tile.

    Attributes:
        method: Estimates how alike two dates are, if that is of use.
        gains: By date, the dB to take from each band.
    """

    timeline: Timeline
    method: Method | None
    gains: Mapping[int, Float32] = field(default_factory=dict)

    @property
    def load(self) -> tuple[int, int]:
        """The halo, and the bytes for each pixel within it."""
        halo = HALO + (self.method.halo if self.method else 0)
        return halo, WORK_BYTES * (1 + len(self.timeline.stack.bands))

    def __call__(self, box: Box) -> dict[str, Evidence]:
        evidence = self._brightness(box)
        if self.method:
            evidence[quantity_of(self.method)] = self._similarity(box, self.method)
        return evidence

    def _brightness(self, box: Box) -> dict[str, Evidence]:
        """The mean of the later dates shows what lasts, and the first of them what passes."""
        stack, tracks = self.timeline.stack, self.timeline.tracks
        lasting = [MeanChange(box.shape) for _ in stack.bands]
        first = Change(*np.full((2, *box.shape), np.nan, np.float32))
        for track in sorted(tracks, key=lambda track: track.after[0]):
            for bands in _later_changes(stack, track, self.gains, box):
                for mean, change in zip(lasting, bands, strict=True):
                    mean.add(change)
                if (unseen := np.isnan(first.decibels)).any():
                    first = Change(*np.where(unseen, merged(bands), first))
        evidence = band_evidence([mean.result() for mean in lasting])
        if sum(len(track.after) for track in tracks) > 1:
            evidence["brightness_first"] = Evidence("brightness", *first)
        return evidence

    def _similarity(self, box: Box, method: Method) -> Evidence:
        """The pair of dates across the event, against the earlier pairs."""
        stack = self.timeline.stack
        outer = box.grown(HALO + method.halo, stack.grid.shape)
        changes, levels = [], []
        for track in filter(self.timeline.earlier_pairs, self.timeline.tracks):
            pairs = map(stack.select, self.timeline.earlier_pairs(track))
            baseline = _learnt((_scaled(pair, method, outer) for pair in pairs), outer)
            across = _scaled(stack.select(track.across), method, outer)
            departure = depart_decibels(baseline, across, outer).crop(box.within(outer))
            changes += band_changes(departure)
            levels.append(departure.level[0])
        return similarity_evidence(quantity_of(method), merged(changes), mean_of_valid(levels))


def history_task(timeline: Timeline, settings: Settings, needs: Needs) -> HistoryTask:
    """Without earlier pairs, correlation and coherence are left to the rules for a pair."""
    if not (needs.similarities and any(map(timeline.earlier_pairs, timeline.tracks))):
        return HistoryTask(timeline, None)
    method = method_of(timeline.stack, settings)
    by_phase = "coherence" in needs.similarities
    return HistoryTask(timeline, replace(method, estimator="coherence") if by_phase else method)


def quantity_of(method: Method) -> Quantity:
    return "coherence" if method.estimator == "coherence" else "correlation"


def similarity(pair: Stack, method: Method, box: Box) -> Float32:
    """The r or the coherence of two dates, as the mean of their polarisations."""
    if method.estimator == "coherence":
        origin = box.top, box.left
        return mean_of_valid([coherence(b, method.window, origin) for b in pair.read_complex(box)])
    return mean_of_valid([estimate(band, method) for band in pair.read(box)])


def _later_changes(
    stack: Stack, track: Track, gains: Mapping[int, Float32], box: Box
) -> Iterator[list[Change]]:
    """For each date after the event, the change of each polarisation."""
    outer = box.grown(HALO, stack.grid.shape)

    def read(band: int, date: int) -> Float32:
        own = replace(stack, layers=stack.layers[band : band + 1]).select([date])
        decibels = to_decibels(own.read(outer)[:, 0], stack.model)
        return decibels - gains[date][band] if gains else decibels

    def judge(band: int, date: int) -> Departure:
        departure = depart_decibels(baselines[band], read(band, date), outer)
        baselines[band] = follow_season(baselines[band], departure)
        return departure.crop(box.within(outer))

    bands = range(len(stack.bands))
    baselines = [_learnt((read(band, date) for date in track.history), outer) for band in bands]
    for date in track.after:
        yield band_changes(join_bands([judge(band, date) for band in bands]))


def _learnt(images: Iterable[Float32], box: Box) -> Baseline:
    baseline = empty_baseline(1, box.shape)
    for image in images:
        baseline = learn(baseline, depart_decibels(baseline, image, box))
    return baseline


def _scaled(pair: Stack, method: Method, box: Box) -> Float32:
    return np.float32(SIMILARITY_DB) * stabilised(similarity(pair, method, box))[None]
