"""The true area of pixels, on the ellipsoid, in any projection."""

import functools

import numpy as np

from changedet.core.arrays import Float64
from changedet.core.geometry import Box, Shape
from changedet.core.grid import Grid

# A map that is this true, as UTM is within its zone, keeps its round figures.
TRUE_ENOUGH = 0.003
NODES_A_SIDE = 65


def pixel_areas(grid: Grid, box: Box) -> Float64 | None:
    """Read-only (rows, cols) square metres, or None without georeferencing.

    Any sum of them is exact, so it does not depend on the tiles.

    >>> pixel_areas(Grid.projected((9, 9), 32735, (740_000, 9_830_000), 10), Box(0, 0, 1, 2))
    array([[100., 100.]])
    """
    nodes = _areas_at_nodes(grid)
    if nodes is None:
        return None
    areas = nodes
    if nodes.size > 1:
        rows, columns = (
            np.arange(start, stop) * (count - 1) / max(side - 1, 1)
            for start, stop, count, side in zip(
                (box.top, box.left), (box.bottom, box.right), nodes.shape, grid.shape, strict=True
            )
        )
        areas = interpolate(nodes, rows, columns)
    quantum = 2.0 ** (np.ceil(np.log2(nodes.max() * grid.shape[0] * grid.shape[1])) - 52)
    return np.broadcast_to(np.round(areas / quantum) * quantum, box.shape)


def interpolate(nodes: Float64, rows: Float64, columns: Float64) -> Float64:
    """Bilinear values of (..., rows, cols) nodes, at each pair of these fractional indices."""
    for axis, at in ((-1, columns), (-2, rows)):
        below = at.astype(np.intp)
        weights = at - below if axis == -1 else (at - below)[:, None]
        low, high = nodes.take(below, axis), nodes.take(below + 1, axis, mode="clip")
        high -= low
        high *= weights
        high += low
        nodes = high
    return nodes


@functools.lru_cache(maxsize=8)
def _areas_at_nodes(grid: Grid) -> Float64 | None:
    """Areas on an even lattice from the first pixel to the last, or one area for them all."""
    if grid.crs is None or not grid.has_transform:
        return None
    if grid.crs.is_geographic and not grid.transform.d:  # Each row has one latitude.
        return _measured(grid, (64 * NODES_A_SIDE, 1))
    most = NODES_A_SIDE, NODES_A_SIDE
    if grid.crs.is_geographic:
        return _measured(grid, most)
    on_map = np.full((1, 1), abs(grid.transform.determinant) * grid.crs.units_factor[1] ** 2)
    some = _measured(grid, (3, 3))
    if some is None or np.abs(some / on_map - 1).max() < TRUE_ENOUGH:
        return on_map
    return _measured(grid, most)


def _measured(grid: Grid, most_nodes: Shape) -> Float64 | None:
    counts = map(min, grid.shape, most_nodes)
    axes = (np.linspace(0.5, side - 0.5, n) for side, n in zip(grid.shape, counts, strict=True))
    rows, columns = np.meshgrid(*axes, indexing="ij")
    sides = grid.pixel_sides(rows.ravel(), columns.ravel())
    if sides is None:
        return None
    return np.asarray(np.linalg.norm(np.cross(sides[0], sides[1]), axis=1)).reshape(rows.shape)
