"""The backscatter of the largest changes on every date, for the report."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Float64, UInt8
from changedet.core.geometry import Box, tiles
from changedet.core.stack import Stack
from changedet.detection import classes
from changedet.detection.history.baseline import LEVEL_DATES
from changedet.execution.pool import Pool
from changedet.workflows.detect.history.dates import Timeline, Track

REGIONS = 6
WINDOW = 256
"""A larger region is measured in the square of this many pixels that holds most of it."""

OVERVIEW = 1024
"""A longer region is told from its neighbours on a reduced mask with this side."""

SIGMAS, LEAST_RANGE_DB = 2.0, 0.5
"""The usual range reaches this far to either side of the usual level."""

Sample = tuple[Box, Bool]


def region_series(
    timeline: Timeline,
    regions: Sequence[Mapping[str, Any]],
    read_kind: Callable[[Box], UInt8],
    pool: Pool,
) -> list[dict[str, Any]]:
    """For each of the first ``regions``, a line for each track and polarisation, for JSON."""
    samples = [_sample(region, read_kind) for region in regions[:REGIONS]]
    dates = [date for track in timeline.tracks for date in (*track.before, *track.after)]
    measure = functools.partial(_measure, timeline.stack, samples)
    values = dict(zip(dates, pool.map(measure, dates, "time series"), strict=True))
    series = []
    for number in range(len(samples)):
        lines = [
            _line(timeline, track, name, {d: values[d][number, band] for d in values})
            for track in timeline.tracks
            for band, name in enumerate(timeline.stack.bands)
        ]
        series.append({"region": number + 1, "lines": [line for line in lines if line]})
    return series


def _sample(region: Mapping[str, Any], read_kind: Callable[[Box], UInt8]) -> Sample:
    """A window on a region, and its pixels there. Other regions may lie within its bounds."""
    from scipy import ndimage

    bounds = Box(**region["box"])
    step = math.ceil(max(bounds.shape) / OVERVIEW)
    side = WINDOW // step * step or step
    windows = [box.shifted(bounds.top, bounds.left) for box in tiles(bounds.shape, (side, side))]

    def changed(box: Box) -> Bool:
        return np.isin(read_kind(box), list(classes.KIND_NAMES))

    def reduced(box: Box) -> Box:
        inner = box.within(bounds)
        return Box(*(-(-at // step) for at in (inner.top, inner.left, inner.bottom, inner.right)))

    overview = np.zeros(reduced(bounds).shape, np.int64)
    for box in windows:
        counts = np.add.reduceat(changed(box), range(0, box.shape[0], step), 0, np.int64)
        overview[reduced(box).index] = np.add.reduceat(counts, range(0, box.shape[1], step), 1)
    labels, _ = ndimage.label(overview, np.ones((3, 3)))
    sizes = np.bincount(labels.ravel(), overview.ravel())[1:]
    own = labels == 1 + np.argmin(abs(sizes - region["pixels"]))
    overview *= own
    best = max(windows, key=lambda box: int(overview[reduced(box).index].sum()))
    inside = own[reduced(best).index].repeat(step, 0).repeat(step, 1)
    pixels = inside[Box.whole(best.shape).index] & changed(best)
    # A region may join brighter and darker ground, whose mean would show neither.
    wanted = next(kind for kind, name in classes.KIND_NAMES.items() if name == region["kind"])
    alike = pixels & (read_kind(best) == wanted)
    return best, alike if alike.any() else pixels


def _measure(stack: Stack, samples: Sequence[Sample], date: int) -> Float64:
    """``(regions, bands)`` mean amplitudes in dB; NaN where most of a region has no data."""
    decibels = np.full((len(samples), len(stack.bands)), np.nan)
    for region, (box, pixels) in zip(decibels, samples, strict=True):
        for band, power in enumerate(stack.select([date]).read(box)[:, 0, pixels]):
            known = power[np.isfinite(power)]
            if 2 * known.size > power.size and known.any():
                region[band] = 20 * np.log10(np.sqrt(known).mean(dtype=np.float64))
    return decibels


def _line(
    timeline: Timeline, track: Track, band: str, values: Mapping[int, float]
) -> dict[str, Any] | None:
    dates = tuple(date for date in (*track.before, *track.after) if math.isfinite(values[date]))
    past = np.array([values[date] for date in dates if date in track.history])
    if not past.size:
        return None
    level = float(np.median(past[-LEVEL_DATES:]))
    reach = max(SIGMAS * 1.4826 * float(np.median(abs(past - level))), LEAST_RANGE_DB)
    return {
        "track": track.name,
        "band": band,
        "times": timeline.times(dates),
        "decibels": [round(float(values[date]), 2) for date in dates],
        "usual": [round(level - reach, 2), round(level + reach, 2)],
    }
