"""The ROC curve and its area, tallied tile by tile."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from changedet.core.arrays import Float32, Float64, Int8, Int32
from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.evaluation.histogram import Histogram, from_keys, to_keys

AUC_TOLERANCE = 1e-4

# The false-alarm and detection rates near which a curve has its points.
_EVEN_RATES = np.linspace(0, 1, 101)
_LOW_RATES = np.logspace(-8, -1, 71)


class RocPoint(NamedTuple):
    """A threshold, with the false-alarm and detection rates that it gives."""

    threshold: float
    pfa: float
    pd: float


class Curve(NamedTuple):
    """The ROC curve of one map.

    ``estimator`` is ``"score"`` for the score of ``detect``. ``window`` is 0 where a map does
    not say which it was made with.
    """

    estimator: str
    window: int
    auc: float
    points: Sequence[RocPoint]

    def describe(self) -> dict[str, Any]:
        """For JSON, with the columns of ``roc.csv`` as lists."""
        thresholds, pfa, pd = map(list, zip(*self.points, strict=True))
        names = {"estimator": self.estimator, "window": self.window}
        return names | {"auc": self.auc, "threshold": thresholds, "pfa": pfa, "pd": pd}


class ClassMoments(NamedTuple):
    """The values of a map within one class of the truth."""

    pixels: int
    mean: float
    deviation: float


@dataclass(frozen=True, eq=False)
class Focus:
    """Some bins of a tally, to be looked at more closely. The attributes are as in `Histogram`."""

    shift: int
    starts: Int32
    low_means_change: bool

    def labels(self, values: Float32, labels: Int8) -> Int8:
        """``labels``, with every pixel outside these bins ignored."""
        starts = _ranks(values, self.low_means_change) >> self.shift << self.shift
        return np.where(np.isin(starts, self.starts), labels, np.int8(-1))


class _Bins(NamedTuple):
    """Both classes in the same bins. Arrays ``(2, bins)`` hold the unchanged class first."""

    shift: int
    starts: Int32
    shares: Float64  # of its class, in each bin
    cumulative: Float64  # (2, bins + 1): their running sums, from 0
    positions: Float64  # of a class's mean within each bin, from 0 to 1


@dataclass(frozen=True, eq=False)
class RocTally:
    """The values of a map in each class. Tallies of tiles add up to that of the scene, exactly.

    >>> r = np.array([0.1, 0.5, 0.5, 0.9], np.float32)
    >>> labels = np.array([1, 1, 0, 0], np.int8)
    >>> tally = RocTally.of(r[:2], labels[:2], True) + RocTally.of(r[2:], labels[2:], True)
    >>> tally.auc
    0.875
    >>> tally.curve()[1]
    RocPoint(threshold=0.5, pfa=0.0, pd=0.5)
    """

    unchanged: Histogram
    changed: Histogram
    low_means_change: bool

    @classmethod
    def of(cls, values: Float32, labels: Int8, low_means_change: bool) -> "RocTally":
        """Tally a tile.

        Args:
            values: The map, of any shape. Pixels that are NaN are left out.
            labels: Of the same shape: 1 changed, 0 unchanged, and -1 to leave out.
            low_means_change: True for a correlation, and false for a score.
        """
        ranks, valid = _ranks(values, low_means_change), ~np.isnan(values)
        unchanged = Histogram.of(ranks[valid & (labels == 0)])
        changed = Histogram.of(ranks[valid & (labels == 1)])
        return cls(unchanged, changed, low_means_change)

    def __add__(self, other: "RocTally") -> "RocTally":
        unchanged, changed = self.unchanged + other.unchanged, self.changed + other.changed
        return RocTally(unchanged, changed, self.low_means_change)

    @property
    def has_both_classes(self) -> bool:
        return self.unchanged.total > 0 and self.changed.total > 0

    @property
    def classes(self) -> dict[str, ClassMoments]:
        """Pixels, mean and standard deviation of ``"changed"`` and ``"unchanged"``."""
        result = {}
        for name, histogram in (("changed", self.changed), ("unchanged", self.unchanged)):
            mean, deviation = histogram.moments()
            result[name] = ClassMoments(histogram.total, self._signed(mean), deviation)
        return result

    @property
    def auc(self) -> float:
        """The chance that a changed pixel ranks as more changed than an unchanged one.

        Ties count half. NaN without both classes. The error is far below `AUC_TOLERANCE` unless
        much of both classes lies in a sliver of a map's wide range; `refined_auc` covers that.
        """
        if not self.has_both_classes:
            return math.nan
        unchanged, changed = self._bins.shares
        behind = 1 - self._bins.cumulative[0, 1:]
        # Within a bin, the difference of the means decides: exact for ties and for even spreads.
        ahead = np.clip(0.5 + self._bins.positions[0] - self._bins.positions[1], 0, 1)
        return float(np.clip((changed * (behind + unchanged * ahead)).sum(), 0, 1))

    def refined_auc(self, tally_again: Callable[[Focus], "RocTally"]) -> float:
        """`auc`, certain to be within `AUC_TOLERANCE` for any map.

        Only when bins are too crowded for that is ``tally_again`` called. It must tally the map
        once more, with its labels passed through `Focus.labels`.
        """
        if not self.has_both_classes or self._bins.shift == 0:
            return self.auc
        bins = self._bins
        # A bin can put the AUC off by at most the share of all pairs of pixels that it holds.
        doubt = bins.shares.prod(axis=0)
        order = np.argsort(doubt, kind="stable")
        crowded = np.zeros(doubt.size, np.bool_)
        crowded[order[np.cumsum(doubt[order]) > AUC_TOLERANCE]] = True
        if not crowded.any():
            return self.auc
        closer = tally_again(Focus(bins.shift, bins.starts[crowded], self.low_means_change))
        coarse = RocTally(
            closer.unchanged.coarsened(bins.shift),
            closer.changed.coarsened(bins.shift),
            self.low_means_change,
        )
        weight = float(bins.shares[:, crowded].sum(axis=1).prod())
        return self.auc + weight * (closer.refined_auc(tally_again) - coarse.auc)

    def curve(self) -> list[RocPoint]:
        """At most a few hundred points by rising ``pfa``, ten to a decade where it is low.

        Each is exact for the rule ``value < threshold`` if low means change, and otherwise for
        ``value > threshold``. There are none without both classes.
        """
        if not self.has_both_classes:
            return []
        bins = self._bins
        edges = from_keys(np.append(bins.starts, bins.starts[-1] + (1 << bins.shift)))
        # No threshold lets the worst infinity through.
        pfa, pd = bins.cumulative[:, : -1 if edges[-2] == np.inf else None]
        at_pfa = np.searchsorted(pfa, np.concatenate([_LOW_RATES, _EVEN_RATES]), "right") - 1
        at_pd = np.searchsorted(pd, _EVEN_RATES)
        # Both ends of a tie are kept, so that the line between rows is the curve.
        ties = np.flatnonzero(np.diff(pfa + pd) > 0.02)
        chosen = np.concatenate([at_pfa, at_pd, ties, ties + 1])
        rows = np.unique(np.minimum(chosen, pfa.size - 1)).tolist()
        return [RocPoint(self._signed(edges[i]), float(pfa[i]), float(pd[i])) for i in rows]

    def detection_rate(self, false_alarm_rate: float) -> float:
        """The height of the curve at a false-alarm rate between 0 and 1. NaN without both classes.

        Across a tie the curve is a straight line, as if tied pixels were flagged at random.
        """
        if not self.has_both_classes:
            return math.nan
        pfa, pd = self._bins.cumulative
        return float(np.interp(false_alarm_rate, pfa, pd))

    def _signed(self, rank: float) -> float:
        return float(rank if self.low_means_change else 0.0 - rank)

    @cached_property
    def _bins(self) -> _Bins:
        shift = max(self.unchanged.shift, self.changed.shift)
        histograms = [self.unchanged.coarsened(shift), self.changed.coarsened(shift)]
        starts = np.union1d(histograms[0].starts, histograms[1].starts)
        counts, positions = np.zeros((2, starts.size + 1)), np.zeros((2, starts.size))
        for row, histogram in enumerate(histograms):
            at = np.searchsorted(starts, histogram.starts)
            counts[row, at + 1] = histogram.counts
            positions[row, at] = histogram.offsets / histogram.counts / 2**shift
        totals = counts.sum(axis=1, keepdims=True)
        return _Bins(shift, starts, counts[:, 1:] / totals, counts.cumsum(1) / totals, positions)


def no_curve_note(tally: RocTally) -> Note:
    """Why there is no ROC curve."""
    missing = [name for name, moments in tally.classes.items() if not moments.pixels]
    lacks = f"the truth has no {' or '.join(missing)} pixel where the map is valid"
    return Note("warning", f"{lacks}, so there is no ROC curve")


def no_curve_error(tally: RocTally) -> InputError:
    """The same, for a command that has nothing to give without one."""
    return InputError(f"{no_curve_note(tally).text}; give a truth with both classes")


def _ranks(values: Float32, low_means_change: bool) -> Int32:
    """Keys that put the most changed pixel first."""
    keys = to_keys(np.asarray(values, np.float32))
    return keys if low_means_change else -keys
