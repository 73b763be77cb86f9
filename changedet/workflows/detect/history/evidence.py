"""``detect --event``: the evidence of one tile, from the history of each place.

Dates are read one at a time and one polarisation at a time, so memory does not grow with them.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.detection.evidence import Evidence, Quantity, stabilised
from changedet.detection.history.baseline import (
    HALO,
    Departure,
    depart_decibels,
    empty_baseline,
    learn,
    to_decibels,
)
from changedet.detection.history.evidence import SIMILARITY_DB, band_evidence, similarity_evidence
from changedet.detection.history.merge import Change, MeanChange, merged
from changedet.estimators.coherence.estimate import coherence
from changedet.estimators.correlation.estimate import estimate
from changedet.estimators.method import Method
from changedet.estimators.ratio import mean_of_valid
from changedet.workflows.detect.history.dates import Timeline
from changedet.workflows.detect.needs import Needs
from changedet.workflows.inputs import method_of
from changedet.workflows.options.settings import Settings

WORK_BYTES = 190
"""For each pixel of a tile and its halo: two baselines of one band, and a departure from them."""


@dataclass(frozen=True)
class HistoryTask:
    """The work on one tile. ``method`` estimates how alike two dates are, if that is of use."""

    timeline: Timeline
    method: Method | None

    @property
    def load(self) -> tuple[int, int]:
        """The halo, and the bytes for each pixel within it."""
        return HALO + (self.method.halo if self.method else 0), WORK_BYTES

    def __call__(self, box: Box) -> dict[str, Evidence]:
        evidence = self._brightness(box)
        if self.method:
            similarity = self._similarity(box, self.method)
            evidence[similarity.quantity] = similarity
        return evidence

    def _brightness(self, box: Box) -> dict[str, Evidence]:
        """The mean of the later dates shows what lasts, and the first of them what passes."""
        stack, tracks = self.timeline.stack, self.timeline.tracks
        outer = box.grown(HALO, stack.grid.shape)
        lasting, passing = [], []
        for band in range(len(stack.bands)):
            mean = MeanChange(box.shape)
            first = Change(*np.full((2, *box.shape), np.nan, np.float32))
            for track in sorted(tracks, key=lambda track: track.after[0]):
                images = _decibels(stack, band, (*track.history, *track.after), outer)
                for departure in _departures(images, len(track.history), outer):
                    change = _change(departure, box.within(outer))
                    mean.add(change)
                    unseen = np.isnan(first.decibels)
                    first = Change(*np.where(unseen, change, first))
            lasting.append(mean.result())
            passing.append(first)
        evidence = band_evidence(lasting)
        if sum(len(track.after) for track in tracks) > 1:
            evidence["brightness_first"] = Evidence("brightness", *merged(passing))
        return evidence

    def _similarity(self, box: Box, method: Method) -> Evidence:
        """The pair of dates across the event, against the earlier pairs."""
        stack = self.timeline.stack
        outer = box.grown(HALO + method.halo, stack.grid.shape)
        changes, levels = [], []
        for track in filter(self.timeline.earlier_pairs, self.timeline.tracks):
            pairs = self.timeline.earlier_pairs(track)
            maps = (_alike(stack.select(pair), method, outer) for pair in (*pairs, track.across))
            (departure,) = _departures(maps, len(pairs), outer)
            changes.append(_change(departure, box.within(outer)))
            levels.append(departure.level[0][box.within(outer).index])
        quantity: Quantity = "coherence" if method.estimator == "coherence" else "correlation"
        return similarity_evidence(quantity, merged(changes), mean_of_valid(levels))


def history_task(timeline: Timeline, settings: Settings, needs: Needs) -> HistoryTask:
    """Without earlier pairs, correlation and coherence are left to the rules for a pair."""
    if not (needs.similarities and any(map(timeline.earlier_pairs, timeline.tracks))):
        return HistoryTask(timeline, None)
    method = method_of(timeline.stack, settings)
    by_phase = "coherence" in needs.similarities
    return HistoryTask(timeline, replace(method, estimator="coherence") if by_phase else method)


def _departures(images: Iterator[Float32], past: int, box: Box) -> Iterator[Departure]:
    """Learn from the first ``past`` images, and set each of the others beside them."""
    baseline = empty_baseline(1, box.shape)
    for image in itertools.islice(images, past):
        baseline = learn(baseline, depart_decibels(baseline, image, box))
    return (depart_decibels(baseline, image, box) for image in images)


def _change(departure: Departure, inner: Box) -> Change:
    return Change(departure.change[0][inner.index], departure.spread[0][inner.index])


def _decibels(stack: Stack, band: int, dates: Sequence[int], box: Box) -> Iterator[Float32]:
    own = replace(stack, bands=stack.bands[band : band + 1], layers=stack.layers[band : band + 1])
    return (to_decibels(own.select([date]).read(box)[:, 0], stack.model) for date in dates)


def _alike(pair: Stack, method: Method, box: Box) -> Float32:
    """The mean r or coherence of the polarisations, scaled for a baseline."""
    if method.estimator == "coherence":
        origin = box.top, box.left
        maps = [coherence(band, method.window, origin) for band in pair.read_complex(box)]
    else:
        maps = [estimate(band, method) for band in pair.read(box)]
    return np.float32(SIMILARITY_DB) * stabilised(mean_of_valid(maps))[None]
