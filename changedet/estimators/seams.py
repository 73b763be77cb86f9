"""Find a step of brightness along a straight line through the whole scene.

A mosaic of two passes, the edge of a subswath or a strip of noise leaves one, and the ground hardly
ever does. The change between two dates is averaged in coarse cells. Each line in each direction is
then cut into segments, and is a seam if every segment shows much the same step across it.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Float32, Float64, Int64, decibels_of
from changedet.core.geometry import Box, Shape

ReadDecibels = Callable[[Box], Float32]
"""Gives a box as ``(2, bands, rows, cols)`` dB: before and after. NaN is invalid."""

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
ROWS_READ = 8
ANGLES = np.radians(np.arange(0, 180, 3))


class Seam(NamedTuple):
    """The size of a step in dB, and the (row, column) of the two ends of its line."""

    step: float
    start: Shape
    end: Shape

    def __str__(self) -> str:
        start, end = ("row {}, column {}".format(*place) for place in (self.start, self.end))
        return f"steps by {self.step:.1f} dB along a straight line, from {start} to {end}"


def find_seam(read: ReadDecibels, shape: Shape) -> Seam | None:
    """The clearest straight step in the change of a scene, in the first band that has one."""
    cell = max(math.ceil(max(shape) / MOST_CELLS), SMALLEST_CELL)
    cell = min(cell, min(shape) // FEWEST_CELLS)
    if cell < SMALLEST_CELL or max(shape) > 4 * MOST_CELLS * cell:
        return None
    before, after = _overview(read, shape, cell)
    for band, change in enumerate(after - before):
        if (line := _clearest_line(change)) is None:
            continue
        angle, offset, step = line
        offsets = _geometry(change.shape)[0][angle].reshape(change.shape) - offset
        on_line = np.argwhere((offsets == 0) & ~np.isnan(change)) * cell + cell // 2
        if not (on_line.size and _has_even_sides(change, offsets, step)):
            continue
        ground_steps = [_step_of_both(*pair, offsets) for pair in zip(before, after, strict=True)]
        slopes = _slopes_beside(change, offsets) / step
        is_ramp = slopes[slopes > 0].sum() > MOST_SLOPE
        # A narrow strip turns back at once. If both dates show it, it is a ridge or a river.
        is_ridge = (slopes < -MOST_SLOPE).any() and ground_steps[band] > MOST_SLOPE * step
        # Wind can hide a shore in only one polarisation.
        is_shore = any(ground_step > SHORE_DB for ground_step in ground_steps)
        if not (is_ramp or is_ridge or is_shore):
            return Seam(step, tuple(on_line[0].tolist()), tuple(on_line[-1].tolist()))
    return None


def _overview(read: ReadDecibels, shape: Shape, cell: int) -> Float64:
    """The mean power in dB of the middle rows of each whole cell; NaN where most are invalid."""
    rows, columns = shape[0] // cell, shape[1] // cell
    # The dates are lightly smoothed, so the rim of a cell would widen a road into a strip.
    width = cell - 2
    height = min(width, ROWS_READ)
    means = []
    for row in range(rows):
        top = row * cell + (cell - height) // 2
        decibels = read(Box(top, 0, top + height, columns * cell))
        power = np.exp(decibels * np.float32(math.log(10) / 10))
        by_cell = power.reshape(*power.shape[:-1], columns, cell)[..., 1:-1]
        counts = np.count_nonzero(~np.isnan(by_cell), axis=(-3, -1))
        sums = np.nansum(by_cell, axis=(-3, -1), dtype=np.float64)
        means.append(sums / np.where(2 * counts > height * width, counts, np.nan))
    return decibels_of(np.stack(means, axis=-2))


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
