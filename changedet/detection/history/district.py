"""Medians over the district of each pixel: the ground within about 50 pixels that looks like it.

They are taken on cells that are fixed in the scene, so they do not depend on the tile.
"""

import math

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.jit.decorators import inlined, kernel

CELL = 8
"""The side of a cell, in pixels."""

RADIUS = 6
"""How far a district reaches from its central cell, in cells."""

REACH = CELL * (RADIUS + 1)
"""The farthest pixel that counts."""

ALIKE_DB = 3.0
"""Ground whose usual level differs by this much counts half: wind moves the sea, not its shore."""

LEAST_WEIGHT = 0.1
"""What any ground counts, so that a small, distinct object is not its own district."""

_RANGE, _HALVINGS = 32.0, 12


def cell_means(planes: Float32, box: Box) -> Float32:
    """The mean of the valid pixels in each cell that ``(..., rows, cols)`` values of a box meet."""
    *leading, rows, columns = planes.shape
    top, left = box.top % CELL, box.left % CELL
    shape = -(-(top + rows) // CELL), -(-(left + columns) // CELL)
    totals, counts = np.zeros((2, math.prod(leading), *shape), np.float32)
    flat = np.ascontiguousarray(planes, np.float32).reshape(-1, rows, columns)
    _add_to_cells(flat, top, left, np.empty((2, columns), np.float32), totals, counts)
    with np.errstate(invalid="ignore"):
        return np.asarray(totals / counts).reshape(*leading, *shape)


def to_pixels(cells: Float32, box: Box) -> Float32:
    """Each pixel of a box with the value of its cell."""
    top, left = box.top % CELL, box.left % CELL
    wide = cells.repeat(CELL, axis=-1)[..., left : left + box.shape[1]]
    return wide.repeat(CELL, axis=-2)[..., top : top + box.shape[0], :]


def district_median(
    values: Float32, level: Float32, within: tuple[Float32, Float32] | None = None
) -> Float32:
    """The weighted median around each of ``(bands, rows, cols)`` cells, to within 0.01.

    ``level`` is the usual backscatter in dB, which tells what ground is alike. NaN counts for
    nothing, and values beyond 32 count as 32. With ``within``, the values in a cell's district
    count as 0 unless they lie between that cell's two bounds.

    >>> level = np.array([[[-20, -20, -20, -8, -8]]], np.float32)
    >>> district_median(np.array([[[5, 5, 5, 1, 1]]], np.float32), level).round(1)
    array([[[5., 5., 5., 1., 1.]]], dtype=float32)
    """
    margins = (0, 0), (RADIUS, RADIUS), (RADIUS, RADIUS)
    level = np.where(np.isnan(values), np.nan, level)
    padded = [np.pad(planes, margins, constant_values=np.nan) for planes in (values, level)]
    low, high = within or (np.full_like(values, -np.inf), np.full_like(values, np.inf))
    median = np.zeros(values.shape, np.float32)
    votes, weights = np.empty((2, (2 * RADIUS + 1) ** 2, values.shape[-1]), np.float32)
    balance = np.empty(values.shape[-1], np.float32)
    for band, out in enumerate(median):
        _medians(
            padded[0][band], padded[1][band], low[band], high[band], votes, weights, balance, out
        )
    median[np.isnan(level)] = np.nan
    return median


@kernel
def _add_to_cells(
    planes: Float32, top: int, left: int, lines: Float32, totals: Float32, counts: Float32
) -> None:
    """Down the columns of a row of cells, then along them."""
    rows, columns = planes.shape[1:]
    for plane in range(len(planes)):
        for cell_row in range(totals.shape[1]):
            for column in range(columns):
                lines[0, column] = lines[1, column] = 0
            first = cell_row * CELL - top
            for row in range(max(first, 0), min(first + CELL, rows)):
                _add_valid(planes[plane, row], lines[0], lines[1])
            for column in range(columns):
                totals[plane, cell_row, (left + column) // CELL] += lines[0, column]
                counts[plane, cell_row, (left + column) // CELL] += lines[1, column]


@inlined
def _add_valid(values: Float32, total: Float32, count: Float32) -> None:
    for index in range(len(values)):
        missing = math.isnan(values[index])
        total[index] += np.float32(0) if missing else values[index]
        count[index] += np.float32(0) if missing else np.float32(1)


@kernel
def _medians(
    values: Float32,
    level: Float32,
    low: Float32,
    high: Float32,
    votes: Float32,
    weights: Float32,
    balance: Float32,
    median: Float32,
) -> None:
    """Move each estimate of a row, by ever smaller steps, to the side that holds more weight."""
    for row in range(len(median)):
        for place in range(len(votes)):
            down, across = divmod(place, 2 * RADIUS + 1)
            _bounded(values[row + down, across:], low[row], high[row], votes[place])
            _likeness(level[row + RADIUS, RADIUS:], level[row + down, across:], weights[place])
        for halving in range(1, _HALVINGS + 1):
            for column in range(len(balance)):
                balance[column] = 0
            for place in range(len(votes)):
                _vote(votes[place], weights[place], median[row], balance)
            for column in range(len(balance)):
                median[row, column] += math.copysign(_RANGE / (1 << halving), balance[column])


@inlined
def _bounded(values: Float32, low: Float32, high: Float32, votes: Float32) -> None:
    for index in range(len(votes)):
        beyond = (values[index] < low[index]) | (values[index] > high[index])
        votes[index] = np.float32(0) if beyond else values[index]


@inlined
def _likeness(centre: Float32, other: Float32, weight: Float32) -> None:
    for index in range(len(weight)):
        gap = (other[index] - centre[index]) / np.float32(ALIKE_DB)
        alike = max(np.float32(1) / (np.float32(1) + gap * gap), np.float32(LEAST_WEIGHT))
        weight[index] = np.float32(0) if math.isnan(gap) else alike


@inlined
def _vote(values: Float32, weight: Float32, estimate: Float32, balance: Float32) -> None:
    for index in range(len(balance)):
        balance[index] += weight[index] if values[index] > estimate[index] else -weight[index]
