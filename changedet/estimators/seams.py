"""Find a step of brightness along a straight line through the whole scene.

A mosaic of two passes, the edge of a subswath or a strip of noise leaves one, and the ground hardly
ever does. The change between two dates is averaged in coarse cells. Each line in each direction is
then cut into segments, and is a seam if every segment shows much the same step across it.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Float64, Int64
from changedet.core.geometry import Box, Shape
from changedet.core.notes import Note
from changedet.core.sampling import sample_boxes
from changedet.core.stack import Layer, Stack
from changedet.estimators.registration.places import name_of, power_of

LEAST_STEP_DB = 0.8
# Each segment's step must stand this many deviations above those of other lines.
SIGNIFICANT = 1.5
FEWEST_SEGMENTS = 6
# The share of the cells beside the line that may hold something else, such as a real change.
# A short edge is more often straight by chance, and is allowed half of that.
MOST_STRAYS = 0.18
# A step this large on both dates is the ground's own, such as a shore.
SHORE_DB = 3.0
# Beside a seam the change keeps its level, to within this share of the step.
MOST_SLOPE = 0.3
MOST_CELLS = 48
FEWEST_CELLS = 16
SMALLEST_CELL = 4
ROWS_READ = 32
ANGLES = np.radians(np.arange(0, 180, 3))
# A larger scene is read only if its sample falls into two levels on either side of some line.
MOST_PIXELS = 2**20
MOST_DATES = 4


class Seam(NamedTuple):
    """The size of a step in dB, and the (row, column) of the two ends of its line."""

    step: float
    start: Shape
    end: Shape


def seam_warnings(stack: Stack) -> Iterator[Note]:
    """A warning for the first seam between the reference and one of the last few dates."""
    for band in stack.layers:
        for date in range(1, stack.dates)[-MOST_DATES:]:
            reference, layer = band[0], band[date]
            others = [(other[0], other[date]) for other in stack.layers if other is not band]
            if seam := find_seam(reference, layer, stack.grid.shape, others):
                ends = ("row {}, column {}".format(*end) for end in (seam.start, seam.end))
                yield Note(
                    "warning",
                    f"The change from {name_of(reference)} to {name_of(layer)} steps by "
                    f"{seam.step:.1f} dB along a straight line, from {' to '.join(ends)}. That is "
                    "likely the seam of a mosaic or a strip of noise, and may be mapped as change. "
                    "Use the images of one pass, or keep to one side with --aoi.",
                )
                return


def find_seam(
    reference: Layer, layer: Layer, shape: Shape, others: Sequence[tuple[Layer, Layer]] = ()
) -> Seam | None:
    """The clearest straight step in the change between two layers on a grid of this shape.

    ``others`` are the same two dates in other polarisations. Wind can hide a shore in only one.
    """
    cell = max(math.ceil(max(shape) / MOST_CELLS), SMALLEST_CELL)
    cell = min(cell, min(shape) // FEWEST_CELLS)
    if cell < SMALLEST_CELL or max(shape) > 4 * MOST_CELLS * cell:
        return None
    if math.prod(shape) > MOST_PIXELS and not _has_two_levels(reference, layer, shape):
        return None
    before, after = (_overview(each, shape, cell) for each in (reference, layer))
    line = _clearest_line(after - before)
    if line is None:
        return None
    angle, offset, step = line
    offsets = _geometry(before.shape)[0][angle].reshape(before.shape) - offset
    if not _has_even_sides(after - before, offsets, step):
        return None
    ground_step = _step_of_both(before, after, offsets)
    slopes = _slopes_beside(after - before, offsets) / step
    is_ramp = slopes[slopes > 0].sum() > MOST_SLOPE
    # A narrow strip turns back at once. If both dates show it, it is a ridge or a river.
    is_ridge = (slopes < -MOST_SLOPE).any() and ground_step > MOST_SLOPE * step
    if is_ramp or is_ridge or ground_step > SHORE_DB:
        return None
    for pair in others:
        first, second = (_overview(each, shape, cell) for each in pair)
        if _step_of_both(first, second, offsets) > SHORE_DB:
            return None
    on_line = (np.argwhere((offsets == 0) & ~np.isnan(after - before)) * cell + cell // 2).tolist()
    cells = [(row, column) for row, column in on_line]
    return Seam(step, cells[0], cells[-1]) if cells else None


def _overview(layer: Layer, shape: Shape, cell: int) -> Float64:
    """The mean dB of each whole cell. Of a tall cell, only the middle rows are read."""
    rows, columns = shape[0] // cell, shape[1] // cell
    if cell <= ROWS_READ:
        return _cell_means(layer, Box(0, 0, rows * cell, columns * cell), (cell, cell))
    tops = np.arange(rows) * cell + (cell - ROWS_READ) // 2
    strips = (Box(top, 0, top + ROWS_READ, columns * cell) for top in tops.tolist())
    return np.vstack([_cell_means(layer, strip, (ROWS_READ, cell)) for strip in strips])


def _cell_means(layer: Layer, box: Box, cell: Shape) -> Float64:
    """The mean power of each cell of a box, in dB. NaN where most of it is invalid."""
    power = power_of(layer, box).reshape(box.shape[0] // cell[0], cell[0], -1, cell[1])
    gaps = np.isnan(power)
    power[gaps] = 0
    counts = math.prod(cell) - gaps.sum(axis=1).sum(axis=-1)
    sums = power.sum(axis=1).sum(axis=-1, dtype=np.float64)
    is_known = (2 * counts > math.prod(cell)) & (sums > 0)
    means = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=is_known)
    return np.asarray(10 * np.log10(means))


def _has_two_levels(reference: Layer, layer: Layer, shape: Shape) -> bool:
    """Whether one step at a straight line explains most of how the sample's patches differ."""
    boxes = sample_boxes(shape)
    change = np.array(
        [_cell_means(layer, b, b.shape) - _cell_means(reference, b, b.shape) for b in boxes]
    ).ravel()
    corners = np.array([(box.top, box.left) for box in boxes])[~np.isnan(change)]
    change = change[~np.isnan(change)]
    if change.size < 4:
        return False
    distances = corners @ np.array([np.sin(ANGLES), np.cos(ANGLES)])
    sums = np.cumsum((change - change.mean())[np.argsort(distances, axis=0)], axis=0)[:-1]
    counts = np.arange(1, change.size)[:, None]
    steps = sums * change.size / (counts * (change.size - counts))
    explained = steps * sums > 0.7 * change.size * change.var()
    return bool((explained & (np.abs(steps) > LEAST_STEP_DB)).any())


@functools.lru_cache(maxsize=2)
def _geometry(shape: tuple[int, ...]) -> tuple[Int64, Int64]:
    """For each angle and cell: the line that it lies on, and its segment of that line."""
    rows, columns = (axis.ravel() for axis in np.indices(shape))
    sine, cosine = np.sin(ANGLES)[:, None], np.cos(ANGLES)[:, None]
    across, along = rows * sine + columns * cosine, rows * cosine - columns * sine
    lines = np.round(across - across.min(axis=1, keepdims=True))
    segments = (along - along.min(axis=1, keepdims=True) + 0.5) * 8 / min(shape)
    return lines.astype(np.int64), segments.astype(np.int64)


def _clearest_line(change: Float64) -> tuple[int, int, float] | None:
    """The number of the angle, the number of the line and the step in dB, of a seam in cells."""
    lines, segments = _geometry(change.shape)
    known = ~np.isnan(change.ravel())
    shape = len(ANGLES), int(lines.max()) + 1, int(segments.max()) + 1
    places = (np.arange(len(ANGLES))[:, None] * shape[1] + lines) * shape[2] + segments
    places = places[:, known].ravel()
    values = np.tile(change.ravel()[known], len(ANGLES))
    sums = np.bincount(places, values, math.prod(shape)).reshape(shape)
    counts = np.bincount(places, minlength=math.prod(shape)).reshape(shape)
    means = np.divide(sums, counts, out=np.full(shape, np.nan), where=counts > 1)

    # Two lines on either side must agree, so that a road is no step. The one between is mixed.
    near, far = means[:, 3:-1] - means[:, 1:-3], means[:, 4:] - means[:, :-4]
    steps = (near + far) / 2
    is_known = ~np.isnan(steps)
    lengths = is_known.sum(axis=-1)
    if lengths.max() < FEWEST_SEGMENTS:
        return None
    deviation = 1.48 * np.median(np.abs(steps[::4][is_known[::4]]))
    mean_steps = np.nansum(steps, axis=-1) / np.maximum(lengths, 1)
    least = max(LEAST_STEP_DB, 2 * SIGNIFICANT * deviation)
    # Most lines that cross a real change fail the loop's test already by their faint segments.
    is_faint = np.sign(mean_steps)[..., None] * steps <= SIGNIFICANT * deviation
    may_be_whole = is_faint.sum(axis=-1) <= lengths // 6
    is_candidate = (lengths >= FEWEST_SEGMENTS) & (np.abs(mean_steps) > least) & may_be_whole
    best = None
    for angle, line in np.argwhere(is_candidate):
        on_line, sign = is_known[angle, line], np.sign(mean_steps[angle, line])
        own = sign * steps[angle, line, on_line]
        step = float(np.median(own))
        shows = own > max(SIGNIFICANT * deviation, step / 2)
        # A real change may lie on the line, but the step must reach both edges of the scene.
        is_whole = shows[0] and shows[-1] and np.sum(~shows) <= shows.size // 6
        is_wide = all(
            np.median(sign * each[angle, line, on_line]) > 0.75 * step for each in (near, far)
        )
        if is_whole and is_wide and step > least and (best is None or step > best[2]):
            best = int(angle), int(line) + 2, step
    return best


def _has_even_sides(change: Float64, offsets: Int64, step: float) -> bool:
    """Whether each side keeps one level along the line. The edge of a real change wanders."""
    differences = np.abs(np.diff(change))
    noise = 1.05 * np.median(differences[~np.isnan(differences)])
    strays = []
    for side in ((-2, -1), (1, 2)):
        cells = change[np.isin(offsets, side) & ~np.isnan(change)]
        strays.append(np.abs(cells - np.median(cells)) > max(2.5 * noise, step / 2))
    is_long = np.count_nonzero(offsets == 0) > 2 * FEWEST_CELLS
    return bool(np.concatenate(strays).mean() < (MOST_STRAYS if is_long else MOST_STRAYS / 2))


def _slopes_beside(change: Float64, offsets: Int64) -> Float64:
    """By how many dB the change goes on, on either side, in the direction of its step."""
    far_left, left, right, far_right = (
        _level(change, offsets, lines) for lines in ((-4, -3), (-2, -1), (1, 2), (3, 4))
    )
    return np.asarray(np.sign(right - left) * np.array([left - far_left, far_right - right]))


def _step_of_both(before: Float64, after: Float64, offsets: Int64) -> float:
    """The lesser of the two dates' own steps across the line, in dB."""
    steps = [_level(d, offsets, (1, 2)) - _level(d, offsets, (-2, -1)) for d in (before, after)]
    return float(np.abs(steps).min())


def _level(decibels: Float64, offsets: Int64, lines: tuple[int, int]) -> float:
    """The median of the cells at these offsets from the line. NaN if there are none."""
    cells = decibels[np.isin(offsets, lines) & ~np.isnan(decibels)]
    return float(np.median(cells)) if cells.size else math.nan
