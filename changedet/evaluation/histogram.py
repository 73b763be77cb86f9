"""A histogram of float32 values of any range, which is the same however they are split up.

Floats are replaced by integer keys in the same order. A bin is a run of ``2 ** shift`` keys, and
``shift`` is the least that leaves at most `MAX_BINS` bins occupied. That depends only on the set
of values, so histograms can be added in any order. A sample with few distinct values is exact.
"""

import math
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32, Float64, Int32, Int64

MAX_BINS = 2**16


def to_keys(values: Float32) -> Int32:
    """Integers in the order of the floats, with both zeros at 0 and ``key(-x) == -key(x)``."""
    bits = values.view(np.int32)
    sign = bits >> 31
    return np.asarray(((bits & 0x7FFFFFFF) ^ sign) - sign)


def from_keys(keys: Int32) -> Float64:
    """The inverse of `to_keys`. Keys past those of the infinities give infinity."""
    magnitude = np.minimum(np.abs(keys), 0x7F800000).astype(np.int32).view(np.float32)
    return np.asarray(np.copysign(magnitude.astype(np.float64), keys))


@dataclass(frozen=True, eq=False)
class Histogram:
    """The occupied bins, in order.

    Attributes:
        shift: A bin is ``2 ** shift`` keys wide.
        starts: The first key of each bin.
        counts: How many values fell in it.
        offsets: The sum of their distances from its start, in keys.
    """

    shift: int
    starts: Int32
    counts: Int64
    offsets: Int64

    @classmethod
    def of(cls, keys: Int32) -> "Histogram":
        """Count a flat array of keys."""
        keys = np.sort(keys)
        shift = _least_shift(keys, 0)
        first, starts, remainders = _runs(keys, shift)
        offsets = np.add.reduceat(remainders, first, dtype=np.int64)
        return cls(shift, starts, np.diff(first, append=keys.size), offsets)

    def __add__(self, other: "Histogram") -> "Histogram":
        starts = np.concatenate([self.starts, other.starts])
        order = np.argsort(starts, kind="stable")
        counts = np.concatenate([self.counts, other.counts])[order]
        offsets = np.concatenate([self.offsets, other.offsets])[order]
        both = Histogram(max(self.shift, other.shift), starts[order], counts, offsets)
        return both.coarsened(_least_shift(both.starts, both.shift))

    def coarsened(self, shift: int) -> "Histogram":
        """The same values in wider bins."""
        first, starts, remainders = _runs(self.starts, shift)
        offsets = np.add.reduceat(self.offsets + self.counts * remainders, first)
        return Histogram(shift, starts, np.add.reduceat(self.counts, first), offsets)

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation of the finite values; NaN if there are none."""
        lower = from_keys(self.starts)
        finite = np.isfinite(lower)
        if not finite.any():
            return math.nan, math.nan
        starts, counts, lower = self.starts[finite], self.counts[finite], lower[finite]
        # Floats are evenly spaced within a bin, so its mean is exact.
        spacing = np.nan_to_num(from_keys(starts + 1) - lower, posinf=0)
        centres = lower + spacing * self.offsets[finite] / counts
        mean = float(np.average(centres, weights=counts))
        return mean, math.sqrt(np.average((centres - mean) ** 2, weights=counts))


def _least_shift(ordered: Int32, low: int) -> int:
    """The least shift from ``low`` up that fits sorted keys into `MAX_BINS` bins."""
    # Neighbours fall in different bins when they differ in a bit at or above the shift.
    differences = (ordered[1:] ^ ordered[:-1]).view(np.uint32)
    high = 32 - MAX_BINS.bit_length() + 1
    while low < high:
        middle = (low + high) // 2
        if np.count_nonzero(differences >= 1 << middle) < MAX_BINS:
            high = middle
        else:
            low = middle + 1
    return low


def _runs(ordered: Int32, shift: int) -> tuple[Int64, Int32, Int32]:
    """For sorted keys: where each bin begins, its first key, and each key's place in its bin."""
    remainders = ordered & ((1 << shift) - 1)
    starts = ordered - remainders
    begins = np.ones(ordered.size, np.bool_)
    np.not_equal(starts[1:], starts[:-1], out=begins[1:])
    first = np.flatnonzero(begins)
    return first, starts[first], remainders
