"""The coarse grid: cells of 8 x 8 pixels, on which all that varies slowly is measured."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32
from changedet.core.geometry import Box, Shape
from changedet.core.jit.decorators import inlined, kernel
from changedet.core.jit.lanes import WIDTH, at_least, at_most, get, is_known, like, put, where
from changedet.detection.parameters import BROAD_SMOOTHINGS
from changedet.estimators.smoothing import gaussian_sum, local_mean

CELL = 8
"""The side of a cell, in pixels."""

CLASS_DB = 2.0
MOST_CLASSES = 16
"""Ground is sorted into overlapping classes of brightness, this far apart."""
MODE_STEPS = 6
"""Steps of the mean shift that leads from the mean of a neighbourhood to its mode."""

_TINY = np.float32(1e-30)

Maps = Mapping[str, NDArray[Any]]
"""Arrays by name. The last two axes of each are rows and columns."""
ReadMaps = Callable[[Box], Maps]


class CellSummary(NamedTuple):
    """Of the valid pixels in each cell. A cell with none holds zeros."""

    valid: Float32
    """Their share of the cell."""
    mean: Float32
    power: Float32
    """The mean square."""
    highest: Float32
    lowest: Float32


def cell_shape(shape: Shape) -> Shape:
    """The rows and columns of the cells that cover a ``shape`` of pixels."""
    return -(-shape[0] // CELL), -(-shape[1] // CELL)


def cells_of(pixels: Box) -> Box:
    """The cells that a box of pixels touches."""
    return Box(pixels.top // CELL, pixels.left // CELL, *cell_shape((pixels.bottom, pixels.right)))


def pixels_of(cells: Box, shape: Shape) -> Box:
    """The pixels of a box of cells, in a scene of ``shape``."""
    edges = (cells.top, cells.left, cells.bottom, cells.right)
    return Box(*(edge * CELL for edge in edges)).grown(0, shape)


def crop(maps: Maps, box: Box) -> dict[str, NDArray[Any]]:
    """The part of each map that lies in a box."""
    return {name: values[box.index] for name, values in maps.items()}


def prefixed(prefix: str, maps: Maps) -> dict[str, NDArray[Any]]:
    """Name a group of maps, so that they can be kept among others."""
    return {f"{prefix}/{name}": values for name, values in maps.items()}


def named_under(prefix: str, maps: Maps) -> dict[str, NDArray[Any]]:
    """The inverse of ``prefixed``."""
    start = f"{prefix}/"
    return {name.removeprefix(start): maps[name] for name in maps if name.startswith(start)}


def cell_means(maps: NDArray[Any]) -> Float32:
    """The mean of ``(..., rows, cols)`` in each cell; NaN in a cell with no value.

    For a mask, that is the share of the cell's pixels that are set.

    >>> cell_means(np.arange(10)[None] < 4)
    array([[0.5, 0. ]], dtype=float32)
    """
    if maps.ndim > 2:
        return np.stack([cell_means(plane) for plane in maps])
    summary = summarise(maps)
    return np.where(summary.valid > 0, summary.mean, np.float32(np.nan))


def broad_mean(cells: Float32) -> Float32:
    """A map by cell under the first broad smoothing, which takes out most of its speckle."""
    return local_mean(cells, BROAD_SMOOTHINGS[0] / CELL)


def summarise(image: NDArray[Any]) -> CellSummary:
    """Reduce ``(rows, cols)``, which begins at the corner of a cell.

    >>> found = summarise(np.float32([[1, 3, np.nan]]))
    >>> [float(each[0, 0]) for each in found]
    [0.03125, 2.0, 5.0, 3.0, 1.0]
    """
    rows, columns = cell_shape(image.shape)
    out = np.empty((len(CellSummary._fields), rows, columns), np.float32)
    filled_shape = rows * CELL, WIDTH * math.ceil(columns * CELL / WIDTH)
    if image.shape == filled_shape:
        filled = np.ascontiguousarray(image, np.float32)
    else:
        filled = np.empty(filled_shape, np.float32)
        filled[: image.shape[0], : image.shape[1]] = image
        filled[image.shape[0] :] = filled[:, image.shape[1] :] = np.nan
    _summarise(filled, np.empty((len(out), filled_shape[1]), np.float32), out)
    return CellSummary(*out)


def by_column(cells: Float32) -> Float32:
    """Maps by cell with a value for each column of pixels, so that loops along a row vectorise."""
    return np.asarray(cells, np.float32).repeat(CELL, axis=-1)


def expand(cells: NDArray[Any], shape: Shape, factor: int = CELL) -> NDArray[Any]:
    """Give each of ``shape`` pixels the value of its cell, whose side is ``factor``."""
    if factor == 1:
        return cells
    wide = cells.repeat(factor, axis=-1)[..., : shape[1]]
    return wide.repeat(factor, axis=-2)[..., : shape[0], :]


def nearby_sum(values: NDArray[Any], sigma: float) -> Float32:
    """The sum of the cells around each, under Gaussian weights that add up to 1.

    ``sigma`` is in pixels, not cells.
    """
    return expand(_coarse_sum(values, sigma), values.shape, _coarsening(sigma))


def nearby_mean(values: Float32, weights: NDArray[Any], sigma: float) -> Float32:
    """The weighted mean of the cells around each. It is 0 where no weight is within reach."""
    mean = quotient(_coarse_sum(values * weights, sigma), _coarse_sum(weights, sigma))
    return expand(mean, values.shape, _coarsening(sigma))


def _coarsening(sigma: float) -> int:
    """Wide sums are taken on squares of so many cells a side, with at least two to a sigma."""
    return 1 << max(math.floor(math.log2(sigma / (2 * CELL))), 0)


def _coarse_sum(values: NDArray[Any], sigma: float) -> Float32:
    factor = _coarsening(sigma)
    values = np.ascontiguousarray(values, np.float32)
    if factor > 1:
        rows, columns = (math.ceil(side / factor) for side in values.shape)
        means = np.empty((rows, columns), np.float32)
        _average_squares(values, factor, np.zeros(columns * factor, np.float32), means)
        values = means
    return gaussian_sum(values, sigma / (CELL * factor))


def mode_of_similar_ground(
    values: Float32,
    weights: Float32,
    level_db: Float32,
    radius: float,
    width: float,
    others: float = 0,
) -> Float32:
    """The commonest value on ground nearby that is about as bright as each cell.

    Fields, forest and water answer the weather differently, and differ in their correlation.

    Args:
        values: By cell. NaN counts for nothing.
        weights: How much each cell counts.
        level_db: The usual brightness of each cell.
        radius: Of the neighbourhood, in pixels.
        width: Values that differ by much more than this belong to different modes.
        others: The vote of a cell of another brightness, beside the 1 of a similar cell.
    """
    weights = np.where(np.isnan(values), np.float32(0), weights)
    values = np.nan_to_num(values)
    mode, total_weight = np.zeros_like(values), np.zeros_like(values)
    position = level_db / np.float32(CLASS_DB)
    known = position[np.isfinite(position)]
    if known.size == 0:
        return mode
    lowest, highest = np.quantile(known, [0.002, 0.998])
    lowest = max(lowest, highest - MOST_CLASSES)
    position = np.clip(np.nan_to_num(position), lowest, highest)
    for centre in range(math.floor(lowest), math.ceil(highest) + 1):
        membership = np.maximum(1 - abs(position - centre), 0)
        votes = weights * (membership + np.float32(others))
        estimate = nearby_mean(values, votes, radius)
        for _ in range(MODE_STEPS):
            closeness = 1 / (width**2 + (values - estimate) ** 2)
            estimate = nearby_mean(values, votes * closeness, radius)
        weight = membership * nearby_sum(votes, radius)
        mode += weight * estimate
        total_weight += weight
    return quotient(mode, total_weight)


def quotient(above: Float32, below: Float32) -> Float32:
    """Divide so that 0 / 0 is 0. ``below`` is not negative, and is 0 only where ``above`` is."""
    return np.asarray(above / np.clip(below, _TINY, np.inf))


def roughness(image: Float32) -> Float32:
    """The mean size in each cell of the mixed difference of 2 x 2 pixels.

    It measures speckle alone: slopes cancel in it, and so do edges along the rows or columns.
    """
    mixed = np.empty(image.shape, np.float32)
    mixed[-1] = mixed[:, -1] = np.nan
    _mixed_differences(np.ascontiguousarray(image), mixed)
    return summarise(mixed).mean


@kernel
def _average_squares(values: Float32, factor: int, line: Float32, out: Float32) -> None:
    """What lies beyond the edge counts as 0."""
    for square_row in range(out.shape[0]):
        top = square_row * factor
        for column in range(values.shape[1]):
            line[column] = values[top, column]
        for row in range(top + 1, min(top + factor, len(values))):
            for column in range(values.shape[1]):
                line[column] += values[row, column]
        for square in range(out.shape[1]):
            total = np.float32(0)
            for step in range(factor):
                total += line[np.uint64(square * factor + step)]
            out[square_row, square] = total * np.float32(1 / factor**2)


@kernel
def _mixed_differences(image: Float32, out: Float32) -> None:
    for row in range(image.shape[0] - 1):
        for column in range(image.shape[1] - 1):
            left = image[row + 1, column] - image[row, column]
            right = image[row + 1, column + 1] - image[row, column + 1]
            out[row, column] = abs(right - left)


@kernel
def _summarise(image: Float32, lines: Float32, out: Float32) -> None:
    """Down the columns of each row of cells, and then along it. The image has whole vectors."""
    zero, one = np.float32(0), np.float32(1)
    count, total, squares, highest, lowest = lines[0], lines[1], lines[2], lines[3], lines[4]
    for cell_row in range(out.shape[1]):
        for column in range(0, image.shape[1], WIDTH):
            known = first = second = like(get(image, (0, 0)), 0)
            top, bottom = like(known, -math.inf), like(known, math.inf)
            for row in range(CELL):
                values = get(image, (cell_row * CELL + row, column))
                top, bottom = at_least(values, top), at_most(values, bottom)
                known = where(is_known(values), known + 1, known)
                values = where(is_known(values), values, 0)
                first, second = first + values, second + values * values
            put(count, column, known)
            put(total, column, first)
            put(squares, column, second)
            put(highest, column, top)
            put(lowest, column, bottom)

        for cell in range(out.shape[2]):
            n = _across(count, cell)
            out[0, cell_row, cell] = n / np.float32(CELL**2)
            out[1, cell_row, cell] = _across(total, cell) / max(n, one)
            out[2, cell_row, cell] = _across(squares, cell) / max(n, one)
            high, low = highest[cell * CELL], lowest[cell * CELL]
            for step in range(1, CELL):
                at = np.uint64(cell * CELL + step)
                high = highest[at] if highest[at] > high else high
                low = lowest[at] if lowest[at] < low else low
            out[3, cell_row, cell], out[4, cell_row, cell] = (high, low) if n else (zero, zero)


@inlined
def _across(line: Float32, cell: int) -> np.float32:
    """The sum across a cell. An unsigned index saves numba its test for a negative one."""
    total = np.float32(0)
    for step in range(CELL):
        total += line[np.uint64(cell * CELL + step)]
    return total
