"""A batch of windows side by side, one in each lane, and how it is filled from an image."""

from typing import Any, NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64, Int64
from changedet.core.jit.decorators import inlined, routine
from changedet.core.jit.lanes import WIDTH, LaneArray, Lanes, at_least, get, like, put, where
from changedet.estimators.method import MAX_CORRELATION, Method

# The search stops just short of r = 0, where the score is 0 / 0.
MIN_CORRELATION = 1e-5


class Windows(NamedTuple):
    """Where to find the window of each pixel of a tile."""

    images: Float32  # (dates, pixels): the tile with a margin of NaN, flattened
    offsets: Int64  # from a window's centre to each of its samples

    @classmethod
    def over(cls, images: Float32, window: int, chosen: Bool) -> tuple["Windows", Int64]:
        """The windows of (dates, rows, columns) images, and the centres of the chosen ones."""
        halo = window // 2
        margins = ((0, 0), (halo, halo), (halo, halo))
        padded = np.pad(images, margins, constant_values=np.nan)
        steps = np.arange(-halo, halo + 1)
        offsets = steps[:, None] * padded.shape[2] + steps
        centres = np.flatnonzero(np.pad(chosen, halo))
        return cls(padded.reshape(len(images), -1), offsets.ravel()), centres


def as_map(values: Float32, chosen: Bool) -> Float32:
    """Put one value for each chosen pixel back on the grid."""
    grid = np.full(chosen.shape, np.nan, np.float32)
    grid[chosen] = values
    return grid


class Batch(NamedTuple):
    """The model, and the solver's working memory. Every float array ends in an axis of lanes."""

    counts: bool
    looks: float
    pairs: Int64  # (pairs, 3): two dates, and which of the correlations links them
    nodes: Float64  # the values of r at which a scan looks
    samples: LaneArray  # (dates, samples); 0 where invalid
    valid: LaneArray  # (samples,): 1 or 0
    latent: LaneArray  # (samples, 2)
    scores: LaneArray  # (samples,)
    size: LaneArray  # (1,): the number of valid samples
    present: LaneArray  # (dates,): 1, or 0 for a date that is zero throughout
    means: LaneArray  # (dates,): divided by the looks
    scales: LaneArray  # (dates,)
    correlations: LaneArray  # (2,): r and r_after
    system: LaneArray  # (dates + 1, dates + 2): Hessian and gradient in the log scales and r
    steps: LaneArray  # (dates,)
    heights: LaneArray  # (nodes,): the profile log-likelihood, over looks times size
    slopes: LaneArray  # (nodes,): its derivative in r

    def first_pair(self) -> "Batch":
        """The same windows and means, seen through the first two dates alone."""
        return self._replace(pairs=self.pairs[:1], scales=self.scales[:2])


def reference_pairs(dates: int) -> Int64:
    """The first date with each later one, all linked by r."""
    return np.array([(0, later, 0) for later in range(1, dates)], np.int64)


def new_batch(method: Method, pairs: Int64, precision: Any, nodes: int = 0) -> Batch:
    """Working memory in float32, which is fast, or in float64, which is exact."""
    dates = int(pairs[:, :2].max()) + 1
    # Even steps in atanh(sqrt(r)), in which the likelihood is about equally smooth everywhere.
    ends = np.arctanh(np.sqrt([MIN_CORRELATION, MAX_CORRELATION]))

    def lanes(*shape: int) -> LaneArray:
        # Aligned to cache lines, so that no load straddles two.
        size = np.prod(shape, dtype=int) * WIDTH * np.dtype(precision).itemsize
        memory = np.zeros(size + 64, np.uint8)
        aligned = memory[-memory.ctypes.data % 64 :][:size]
        return np.asarray(aligned.view(precision)).reshape(*shape, WIDTH)

    return Batch(
        counts=method.model == "counts",
        looks=float(method.looks),
        pairs=pairs,
        nodes=np.tanh(np.linspace(ends[0], ends[1], nodes)) ** 2,
        samples=lanes(dates, method.window**2),
        valid=lanes(method.window**2),
        latent=lanes(method.window**2, 2),
        scores=lanes(method.window**2),
        size=lanes(1),
        present=lanes(dates),
        means=lanes(dates),
        scales=lanes(dates),
        correlations=lanes(2),
        system=lanes(dates + 1, dates + 2),
        steps=lanes(dates),
        heights=lanes(nodes),
        slopes=lanes(nodes),
    )


@routine
def fill(batch: Batch, windows: Windows, centres: Int64, first: int) -> None:
    """Load the windows of ``centres[first:]`` into the lanes, and take their means."""
    _gather(batch.samples, windows, centres, first)
    size = zero = like(get(batch.size, 0), 0.0)
    for i in range(len(batch.valid)):
        put(batch.valid, i, where(get(batch.samples, (0, i)) >= 0.0, zero + 1.0, 0.0))
        size += get(batch.valid, i)
    put(batch.size, 0, size)
    for date in range(len(batch.samples)):
        total = zero
        for i in range(len(batch.valid)):
            total += at_least(get(batch.samples, (date, i)), 0.0)
        present = total > 0.0
        # An absent date gets a stand-in mean; its pairs are held at r = 0, where it has no effect.
        mean = where(present, total / (size * batch.looks), 1.0)
        # Power is divided by its mean, so its units drop out.
        factor = zero + 1.0 if batch.counts else 1.0 / mean
        for i in range(len(batch.valid)):
            put(batch.samples, (date, i), at_least(get(batch.samples, (date, i)), 0.0) * factor)
        put(batch.present, date, where(present, zero + 1.0, 0.0))
        put(batch.means, date, mean * factor)


@inlined
def _gather(samples: LaneArray, windows: Windows, centres: Int64, first: int) -> None:
    last = min(first + WIDTH, len(centres)) - 1
    adjacent = centres[last] - centres[first] == WIDTH - 1 == last - first
    for date in range(len(samples)):
        for i in range(len(windows.offsets)):
            offset = windows.offsets[i]
            if adjacent:
                put(samples, (date, i), get(windows.images, (date, centres[first] + offset)))
            else:
                for lane in range(WIDTH):
                    centre = centres[min(first + lane, last)]
                    samples[date, i, lane] = windows.images[date, np.uint64(centre + offset)]


@inlined
def scatter(batch: Batch, values: Lanes, out: Float32, first: int) -> None:
    """Copy lanes to ``out[first:]``, as far as ``out`` goes."""
    if first + WIDTH <= len(out):
        put(out, first, values)
    else:
        put(batch.steps, 0, values)  # Free between solves, and a whole row long.
        for lane in range(len(out) - first):
            out[first + lane] = batch.steps[0, lane]
