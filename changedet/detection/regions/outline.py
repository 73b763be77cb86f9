"""The outlines of regions, traced from the corners that their tiles report.

A corner is a point of the pixel lattice where an outline turns. Along each line of the lattice,
the corners of whole regions pair off into edges, so no raster is needed to join them.

The polygons are valid in the OGC sense. Each is 4-connected: parts of a region that touch only
diagonally are separate polygons, and no ring passes through a point twice.
"""

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Int32, Int64
from changedet.core.geometry import Shape
from changedet.core.jit.decorators import kernel
from changedet.detection.regions.pieces import Pieces

CORNER = np.dtype(
    [("row", "i4"), ("column", "i4"), ("region", "i8"), ("south", "?"), ("east", "?"), ("odd", "?")]
)
"""A corner's edges run ``south`` (or north) and ``east`` (or west) from it. It is ``odd`` if the
region lies outside the angle between them, and not within it."""

Corners = np.ndarray[tuple[int, ...], np.dtype[np.void]]


def find_corners(pieces: Pieces, shape: Shape) -> Corners:
    """The corners at the top left of the tile's pixels, and on the far edges of the scene."""
    tile = pieces.tile
    margins = [tile.top == 0, tile.bottom == shape[0]], [tile.left == 0, tile.right == shape[1]]
    labels = np.pad(pieces.labels, np.array(margins, np.intp), constant_values=-1)
    inside = labels >= 0
    nw, ne, sw, se = inside[:-1, :-1], inside[:-1, 1:], inside[1:, :-1], inside[1:, 1:]
    rows, columns = np.nonzero(((nw != ne) | (sw != se)) & ((nw != sw) | (ne != se)))
    around = np.array([[labels[rows + i, columns + j] for j in (0, 1)] for i in (0, 1)])
    filled = around >= 0
    # A pixel makes a corner when it differs from both of its neighbours around the point.
    turns = (filled != filled[::-1]) & (filled != filled[:, ::-1])
    south, east, at = np.nonzero(turns & (filled | (filled.sum(axis=(0, 1)) == 3)))
    corners = np.empty(at.size, CORNER)
    corners["row"], corners["column"] = rows[at] + tile.top, columns[at] + tile.left
    corners["region"] = around.max(axis=(0, 1))[at]
    corners["south"], corners["east"], corners["odd"] = south, east, ~filled[south, east, at]
    return corners


def trace(corners: Corners) -> NDArray[np.object_]:
    """Join all the corners of one or more regions into a multipolygon for each, in their order.

    In these x is the column and y the row.
    """
    import shapely  # A run without polygons is spared its import.

    corners = corners[np.lexsort((corners["east"], corners["column"], corners["row"]))]
    rows, columns = corners["row"].copy(), corners["column"].copy()
    # With the region on the right hand, these corners are left along a row.
    leaves_level = (corners["south"] == corners["east"]) != corners["odd"]
    by_column = np.lexsort((corners["south"], rows, columns))
    following = np.empty(corners.size, np.int64)
    following[by_column] = by_column.reshape(-1, 2)[:, ::-1].ravel()
    following[leaves_level] = np.flatnonzero(leaves_level) ^ 1

    # Where a ring meets itself at a diagonal, swapping the ways out splits off a hole.
    ring, path = np.empty((2, corners.size), np.int64)
    _walk(following, ring, path)
    twice = np.flatnonzero((np.diff(rows) == 0) & (np.diff(columns) == 0) & (np.diff(ring) == 0))
    following[twice], following[twice + 1] = following[twice + 1], following[twice]
    _walk(following, ring, path)

    lengths = np.bincount(ring)
    offsets = np.cumsum(lengths) - lengths
    first = path[offsets]
    # A ring's first corner is its top left one, which a shell leaves eastwards.
    shells = rows[following[first]] == rows[first]
    owner = np.where(shells, np.arange(first.size), -1)
    _adopt_holes(columns, ring, owner, np.empty(int(columns.max()), np.int64))

    order = np.lexsort((owner, corners["region"][first]))
    starts = np.append(0, np.cumsum(lengths[order] + 1))
    which = np.repeat(order, lengths[order] + 1)
    along = np.arange(starts[-1]) - np.repeat(starts[:-1], lengths[order] + 1)
    visited = path[offsets[which] + along % lengths[which]]
    points = np.column_stack([columns[visited], rows[visited]])
    first_rings = np.flatnonzero(np.append(shells[order], True))
    regions = corners["region"][first[order]][shells[order]]
    first_polygons = np.flatnonzero(np.diff(regions, prepend=-1, append=-1))
    return shapely.from_ragged_array(
        shapely.GeometryType.MULTIPOLYGON,
        points.astype(np.float64),
        (starts, first_rings, first_polygons),
    )


@kernel
def _walk(following: Int64, ring: Int64, path: Int64) -> None:
    """Number the cycles of ``following`` into ``ring``, and list them one by one in ``path``."""
    for corner in range(ring.size):
        ring[corner] = -1
    rings = visited = 0
    for start in range(ring.size):
        if ring[start] < 0:
            corner = start
            while ring[corner] < 0:
                ring[corner] = rings
                path[visited] = corner
                visited += 1
                corner = following[corner]
            rings += 1


@kernel
def _adopt_holes(columns: Int32, ring: Int64, owner: Int64, above: Int64) -> None:
    """Give each hole the shell that owns the nearest edge above its top edge."""
    for west in range(0, ring.size, 2):
        if owner[ring[west]] < 0:
            owner[ring[west]] = above[columns[west]]
        for column in range(columns[west], columns[west + 1]):
            above[column] = owner[ring[west]]
