"""The largest changes on every date, with their usual range, for the report."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64, UInt8
from changedet.core.geometry import Box, Shape, tiles
from changedet.core.stack import Stack
from changedet.detection import classes
from changedet.detection.history.district import REACH
from changedet.detection.history.usual_range import usual_range
from changedet.estimators.method import Method
from changedet.execution.pool import Pool
from changedet.workflows.detect.history.dates import Pair, Timeline, Track
from changedet.workflows.detect.history.evidence import HistoryTask, quantity_of, similarity

REGIONS = 6
WINDOW = 256
"""A larger region is measured in the square of this many pixels that holds most of it."""

OVERVIEW = 1024
"""A longer region is told from its neighbours on a reduced mask with this side."""

LEAST_RANGE_DB, LEAST_RANGE_R = 0.5, 0.03

ReadKind = Callable[[Box], UInt8]


class Sample(NamedTuple):
    """A window, with the pixels of a region and those of the unchanged ground around it."""

    box: Box
    region: Bool
    around: Bool


def region_series(
    task: HistoryTask, regions: Sequence[Mapping[str, Any]], read_kind: ReadKind, pool: Pool
) -> list[dict[str, Any]]:
    """For each of the first ``regions``, the lines of what gave it away, for JSON."""
    timeline, series = task.timeline, []
    for number, region in enumerate(regions[:REGIONS], 1):
        sample = _sample(region, read_kind, timeline.stack.grid.shape)
        if task.method and region["kind"] == "decorrelated":
            quantity: str = quantity_of(task.method)
            lines = _similarity_lines(timeline, task.method, sample, pool)
        else:
            quantity, lines = "backscatter", _backscatter_lines(timeline, sample, pool)
        series.append({"region": number, "quantity": quantity, "lines": [*filter(None, lines)]})
    return series


def _backscatter_lines(timeline: Timeline, sample: Sample, pool: Pool) -> Iterator[dict[str, Any]]:
    measure = functools.partial(_decibels, timeline.stack, sample)
    for track in timeline.tracks:
        dates = (*track.before, *track.after)
        bands = np.stack(list(pool.map(measure, dates, "time series")), axis=-1)
        for band, values in zip(timeline.stack.bands, bands, strict=True):
            yield _line(timeline, track, band, dates, values, LEAST_RANGE_DB)


def _similarity_lines(
    timeline: Timeline, method: Method, sample: Sample, pool: Pool
) -> Iterator[dict[str, Any]]:
    """Each pair stands at its later date."""
    measure = functools.partial(_similarity, timeline.stack, method, sample)
    for track in timeline.tracks:
        pairs = (*timeline.earlier_pairs(track), track.across)
        values = np.stack(list(pool.map(measure, pairs, "time series")), axis=-1)
        yield _line(timeline, track, None, [last for _, last in pairs], values, LEAST_RANGE_R)


def _line(
    timeline: Timeline,
    track: Track,
    band: str | None,
    dates: Sequence[int],
    values: Float64,
    least: float,
) -> dict[str, Any]:
    """From the ``(2, dates)`` values of a region and its surroundings. Empty if it has no past."""
    known = np.isfinite(values[0])
    own, around = values[:, known]
    seen = tuple(np.compress(known, dates).tolist())
    past = np.isin(seen, track.history)
    if not past.any():
        return {}
    low, high = usual_range(own, around, past, least)
    numbers = {"values": own, "low": low, "high": high}
    names = {"track": track.name, "band": band, "times": timeline.times(seen)}
    return names | {name: each.round(3).tolist() for name, each in numbers.items()}


def _decibels(stack: Stack, sample: Sample, date: int) -> Float64:
    """``(bands, 2)``, from the mean amplitudes."""
    power = stack.select([date]).read(sample.box)[:, 0]
    amplitudes = np.array([_means(np.sqrt(band), sample) for band in power])
    return np.asarray(20 * np.log10(np.where(amplitudes > 0, amplitudes, np.nan)))


def _similarity(stack: Stack, method: Method, sample: Sample, pair: Pair) -> Float64:
    return _means(similarity(stack.select(pair), method, sample.box), sample)


def _means(values: Float32, sample: Sample) -> Float64:
    """Of the region and of its surroundings; NaN where most of either has no data."""
    parts = values[sample.region], values[sample.around]
    filled = [2 * np.isfinite(part).sum() > part.size for part in parts]
    pairs = zip(parts, filled, strict=True)
    return np.array([np.nanmean(part, dtype=np.float64) if ok else np.nan for part, ok in pairs])


def _sample(region: Mapping[str, Any], read_kind: ReadKind, shape: Shape) -> Sample:
    window, inside = _window(region, read_kind)
    box = window.grown(REACH, shape)
    kind, own = read_kind(box), np.zeros(box.shape, np.bool_)
    own[window.within(box).index] = inside
    # A region may join brighter and darker ground, whose mean would show neither.
    wanted = next(code for code, name in classes.KIND_NAMES.items() if name == region["kind"])
    return Sample(box, own & (kind == wanted), kind == classes.UNCHANGED)


def _window(region: Mapping[str, Any], read_kind: ReadKind) -> tuple[Box, Bool]:
    """A window on a region, and where it lies there. Other regions may lie within its bounds."""
    from scipy import ndimage

    bounds = Box(**region["box"])
    step = math.ceil(max(bounds.shape) / OVERVIEW)
    side = WINDOW // step * step or step
    windows = [box.shifted(bounds.top, bounds.left) for box in tiles(bounds.shape, (side, side))]

    def reduced(box: Box) -> Box:
        inner = box.within(bounds)
        return Box(*(-(-at // step) for at in (inner.top, inner.left, inner.bottom, inner.right)))

    overview = np.zeros(reduced(bounds).shape, np.int64)
    for box in windows:
        changed = np.isin(read_kind(box), list(classes.KIND_NAMES))
        counts = np.add.reduceat(changed, range(0, box.shape[0], step), 0, np.int64)
        overview[reduced(box).index] = np.add.reduceat(counts, range(0, box.shape[1], step), 1)
    labels, _ = ndimage.label(overview, np.ones((3, 3)))
    sizes = np.bincount(labels.ravel(), overview.ravel())[1:]
    own = labels == 1 + np.argmin(abs(sizes - region["pixels"]))
    overview *= own
    best = max(windows, key=lambda box: int(overview[reduced(box).index].sum()))
    inside = own[reduced(best).index].repeat(step, 0).repeat(step, 1)
    return best, inside[Box.whole(best.shape).index]
