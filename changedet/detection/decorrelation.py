"""Date a loss of correlation: the dates since an event agree, but not with those before it.

A date is compared with each of the last few of its track. Where a loss is being followed, its
onset divides these into the dates before and the dates since. On either side the most similar one
counts, so that a date of snow is passed over. Similarities are in Fisher's z, and a *lag* is one
of the earlier dates, the latest first.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float32
from changedet.detection.cells import cell_means, expand
from changedet.detection.parameters import FINE_SMOOTHINGS, Parameters
from changedet.detection.similarity import scaled_fall
from changedet.estimators.smoothing import local_mean, reach

LAGS = 3
SMOOTHING = FINE_SMOOTHINGS[-1]
HALO = 2 * reach(SMOOTHING)
"""The margin that ``loss_of`` needs."""
LEAST_GAIN, MOST_GAIN = 0.4, 1.5
"""Of the whole scene's similarity over the usual one. A pair with less tells nothing."""
USUAL_PAIRS = 8
"""The usual similarity is a mean over this many pairs. Older ones fade."""


@dataclass(frozen=True)
class SimilarityState:
    """What a track remembers of each of ``(rows, cols)`` pixels.

    Attributes:
        usual: The similarity of consecutive dates; NaN before any pair.
        pairs: The number of pairs that it rests on.
        onset: The number of the first date of a loss that is being followed, or 0.
        dates: That date, and the later ones that bore the loss out.
        fall: What the last of those later dates showed, or 0. It stands in for the dates before
            the onset once they are no longer kept.
    """

    usual: Float32
    pairs: Float32
    onset: NDArray[np.uint16]
    dates: Float32
    fall: Float32

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "SimilarityState":
        zeros = np.zeros(shape, np.float32)
        return cls(zeros + np.nan, zeros, zeros.astype(np.uint16), zeros, zeros)


@dataclass(frozen=True)
class Lag:
    """An earlier date: its ``number``, and its ``(rows, cols)`` ``similarity`` to today.

    ``gain`` is the ratio of that to the usual value on most of the coherent ground.
    """

    number: int
    similarity: Float32
    gain: float


@dataclass(frozen=True)
class Loss:
    """What today shows at each of ``(rows, cols)`` pixels.

    Attributes:
        fall: From the usual similarity, against the dates before the onset; NaN where unknown.
        credible: Whether the ground had something to lose.
        is_measured: Whether a date from before the onset was at hand for ``fall``.
        is_steady: Whether today agrees as usual with a date since the onset: the third image.
        can_judge: Whether ``fall`` is known, and after the onset ``is_steady`` too.
    """

    fall: Float32
    credible: Bool
    is_measured: Bool
    is_steady: Bool
    can_judge: Bool


def loss_of(lags: Sequence[Lag], memory: SimilarityState, parameters: Parameters) -> Loss:
    """Set today beside the earlier dates, in a box of whole cells."""
    shape = memory.usual.shape
    is_followed = memory.onset > 0
    before, since = _MostSimilar(shape), _MostSimilar(shape)
    for lag in lags:
        if lag.gain < LEAST_GAIN:
            continue
        expected = memory.usual * np.float32(min(lag.gain, MOST_GAIN))
        by_cell = np.nan_to_num(cell_means(expected[None])[0])
        fall = scaled_fall(lag.similarity, expected, by_cell, parameters)
        credible = expand(by_cell > parameters.least_usual_similarity, shape)
        likeness = local_mean(np.where(np.isnan(fall), fall, lag.similarity), SMOOTHING)
        is_since = is_followed & (lag.number >= memory.onset)
        before.offer(np.where(is_since, np.nan, likeness), fall, credible, parameters)
        since.offer(np.where(is_since, likeness, np.nan), fall, credible, parameters)

    is_measured, has_third = ~np.isnan(before.fall), ~np.isnan(since.fall)
    is_remembered = has_third & ~is_measured
    fall = np.where(is_remembered, memory.fall, before.fall)
    allowed = np.minimum(local_mean(fall, SMOOTHING), -parameters.least_similarity) / 2
    is_steady = local_mean(since.fall, SMOOTHING) > allowed
    can_judge = np.where(is_followed, has_third, is_measured)
    return Loss(fall, before.credible | is_remembered, is_measured, is_steady, can_judge)


def followed(memory: SimilarityState, loss: Loss, is_lost: Bool, date: int) -> SimilarityState:
    """Begin to follow the pixels that the decision calls lost, and count today where it is due."""
    begins = is_lost & (memory.onset == 0)
    bears_out = is_lost & loss.is_steady
    fall = np.where(loss.can_judge, np.where(bears_out, loss.fall, np.float32(0)), memory.fall)
    onset = np.where(begins, np.uint16(date), memory.onset)
    return SimilarityState(
        memory.usual, memory.pairs, onset, memory.dates + (begins | bears_out), fall
    )


def released(memory: SimilarityState, loss: Loss, is_lost: Bool, confirm: int) -> SimilarityState:
    """Stop following what has come back, what has settled unproved, and what is confirmed.

    Ground that stays incoherent is followed on, or the date on which it settles would pass for an
    event. A confirmed loss gets one more date, for the pixels that the decision missed once.
    """
    is_proved = memory.dates > max(confirm, 2)
    keep = ~(is_proved | (~is_lost & (loss.is_measured | loss.is_steady)))
    pairs = np.where(is_proved, np.minimum(memory.pairs, 1), memory.pairs)
    return SimilarityState(
        memory.usual, pairs, memory.onset * keep, memory.dates * keep, memory.fall * keep
    )


def learnt(memory: SimilarityState, similarity: Float32, where: Bool) -> SimilarityState:
    """Take the similarity of today and the date before into the usual one."""
    where = where & ~np.isnan(similarity)
    pairs = np.minimum(memory.pairs + where, np.float32(USUAL_PAIRS))
    known = np.nan_to_num(memory.usual)
    usual = np.where(where, known + (similarity - known) / np.maximum(pairs, 1), memory.usual)
    return SimilarityState(usual, pairs, memory.onset, memory.dates, memory.fall)


class _MostSimilar:
    """Keeps, for each pixel, the maps of the lag that is most like today around it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.likeness = np.full(shape, -np.inf, np.float32)
        self.fall = np.full(shape, np.nan, np.float32)
        self.credible = np.zeros(shape, np.bool_)

    def offer(
        self, likeness: Float32, fall: Float32, credible: Bool, parameters: Parameters
    ) -> None:
        """An older date must be clearly better, since the best of equals would be biased."""
        is_better = likeness > self.likeness + parameters.least_similarity / 2
        np.copyto(self.likeness, likeness, where=is_better)
        np.copyto(self.fall, fall, where=is_better)
        np.copyto(self.credible, credible, where=is_better)
