"""The loss of correlation in a watch, as evidence for the decision and then for the alerts.

``detection.decorrelation`` has the method.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from changedet.core.arrays import Bool, Float64
from changedet.core.geometry import Box
from changedet.detection import classes, common_mode, decorrelation
from changedet.detection.alerts.advance import Sighting, Step
from changedet.detection.cells import broad_mean, cell_means, cells_of, crop, pixels_of
from changedet.detection.decision.decider import Decision
from changedet.detection.decorrelation import (
    LAGS,
    LEAST_GAIN,
    SMOOTHING,
    Lag,
    Loss,
    SimilarityState,
)
from changedet.detection.evidence import Evidence, Quantity
from changedet.detection.parameters import Parameters
from changedet.detection.similarity import ratio_from_decibels, ratio_to_decibels
from changedet.estimators.smoothing import dilate, local_mean, reach
from changedet.execution.store import TileStore
from changedet.workflows.engine.observe import ReadStable
from changedet.workflows.engine.workspace import Workspace
from changedet.workflows.monitor.pixels import PixelState
from changedet.workflows.monitor.samples import Samples

RIM = 4
"""Pixels around a loss that are followed with it, since its outline moves from date to date."""
LOSS_MARGIN = max(RIM, reach(SMOOTHING))
AMID_SHARE = 1 / 3
"""A pixel lies amid a loss if more than this share of the ground around it is lost."""


@dataclass(frozen=True)
class Decorrelation:
    """A date of a coherent track, set beside the last ones. Called with a box, it gives evidence.

    Attributes:
        pixels: The state, which is only read.
        track: Its place there.
        samples: Of the date.
        numbers: Of the earlier dates that are kept, the latest first.
        similarities: Holds the date's similarity to each of them.
        losses: Holds the maps of a ``Loss``.
        gains: Of each earlier date; see ``Lag``.
    """

    pixels: PixelState
    track: int
    samples: Samples
    numbers: tuple[int, ...]
    similarities: TileStore
    losses: TileStore
    gains: tuple[float, ...] = ()

    @property
    def quantity(self) -> Quantity:
        return "coherence" if self.samples.method.estimator == "coherence" else "correlation"

    def __call__(self, box: Box) -> dict[str, Evidence]:
        maps = self.losses.read(box, "fall", "credible")
        return {self.quantity: Evidence(self.quantity, maps["fall"], credible=maps["credible"])}

    def follow(
        self, draft: PixelState, seen: Sighting, decision: Decision, step: Step, block: Box
    ) -> Sighting:
        """Add the losses to what the brightness shows, and write what is learnt to the draft.

        The ``decision`` is of the block and its ``LOSS_MARGIN``.
        """
        inner = block.within(block.grown(LOSS_MARGIN, self.pixels.shape)).index
        found = decision.found_by[self.quantity]
        # New speckle is much brighter or darker here and there, which is part of the loss.
        is_amid = local_mean(found.astype(np.float32), SMOOTHING) > AMID_SHARE
        found = found | (is_amid & (classes.change_of(decision.kind) == classes.CHANGED))
        is_near = dilate(found, RIM)[inner]
        is_lost = found[inner] & (seen.kind != classes.NODATA)

        loss = Loss(**self.losses.read(block))
        before = self.pixels.similarity(self.track, block)
        memory = decorrelation.followed(before, loss, is_near, step.date)
        after = decorrelation.released(memory, loss, is_near, step.confirm)
        # Ground that is followed for longer than its dates are kept has a new usual value.
        is_recent = np.isin(memory.onset, (step.date, *self.numbers))
        self._write(draft, after, ~is_recent, step.date, block)
        return seen._replace(
            kind=np.where(is_lost, np.uint8(classes.DECORRELATED), seen.kind),
            supports=np.where(is_lost, loss.is_steady | (memory.onset == step.date), seen.supports),
            run_change=np.where(is_lost, seen.change, seen.run_change),
            run_dates=np.where(is_lost, memory.dates, seen.run_dates),
            run_onset=np.where(is_lost, memory.onset, seen.run_onset),
            sees_loss=loss.can_judge,
        )

    def learn(self, draft: PixelState, date: int, block: Box) -> None:
        """In place of ``follow``, on a date that only teaches."""
        memory = self.pixels.similarity(self.track, block)
        self._write(draft, memory, np.ones(block.shape, np.bool_), date, block)

    def _write(
        self, draft: PixelState, memory: SimilarityState, teaches: Bool, date: int, block: Box
    ) -> None:
        assert self.samples.whole is not None
        draft.samples(self.track, date).write(block, self.samples.whole.read(block))
        if self.numbers and not 0 < self.gains[0] < LEAST_GAIN:
            similarity = self.similarities.read_map("z", block)[0]
            memory = decorrelation.learnt(memory, similarity, teaches)
        draft.write_similarity(self.track, block, memory)


def measure_decorrelation(
    workspace: Workspace,
    pixels: PixelState,
    samples: Samples,
    track: int,
    earlier: Sequence[int],
    parameters: Parameters,
    stable: ReadStable | None,
    label: str,
) -> Decorrelation:
    """Compare a date with the last of the ``earlier`` ones of its track, which are numbers."""
    numbers = tuple(n for n in reversed(earlier[-LAGS:]) if pixels.samples(track, n).exists)
    similarities, losses = workspace.pixel_store("similarities"), workspace.pixel_store("losses")
    date = Decorrelation(pixels, track, samples, numbers, similarities, losses)
    if numbers:
        measure = functools.partial(_measure, date, parameters, stable)
        histograms = functools.reduce(np.add, workspace.each_block(measure, label))
        date = replace(date, gains=tuple(map(_gain, histograms)))
    workspace.run_blocks(functools.partial(_compare, date, parameters), label)
    return date


def _measure(
    date: Decorrelation, parameters: Parameters, stable: ReadStable | None, block: Box
) -> Float64:
    """Store the similarities. Gives a histogram for each, of its ratio to the usual one in dB."""
    pixels, track = date.pixels, date.track
    kept = [pixels.samples(track, number) for number in date.numbers]
    similarities = date.samples.similarities(kept, block)
    date.similarities.write(block, {"z": similarities})

    usual = cell_means(pixels.similarity(track, block).usual)
    weights = np.nan_to_num(usual - parameters.high_similarity)
    if stable:
        weights *= cell_means(stable(block) == 1)
    ratios = cell_means(similarities) / np.where(weights > 0, usual, np.nan)
    histograms = []
    for ratio in ratios:
        histograms.append(common_mode.histogram(ratio_to_decibels(broad_mean(ratio)), weights))
    return np.stack(histograms)


def _gain(counts: Float64) -> float:
    """The commonest ratio in a histogram; 0 if no ground is known to be coherent."""
    return ratio_from_decibels(common_mode.mode_of(counts)) if counts.any() else 0.0


def _compare(date: Decorrelation, parameters: Parameters, block: Box) -> None:
    shape = date.pixels.shape
    outer = pixels_of(cells_of(block.grown(decorrelation.HALO, shape)), shape)
    lags: list[Lag] = []
    if date.numbers:
        similarities = date.similarities.read_map("z", outer)
        lags = list(map(Lag, date.numbers, similarities, date.gains))
    loss = decorrelation.loss_of(lags, date.pixels.similarity(date.track, outer), parameters)
    date.losses.write(block, crop(vars(loss), block.within(outer)))
