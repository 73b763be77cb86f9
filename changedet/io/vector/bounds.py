"""``--bounds``: a box in degrees, or in the coordinates of the scene."""

import numpy as np
import shapely
from rasterio.crs import CRS

from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import WGS84, Grid
from changedet.core.notes import Note
from changedet.io.grids.coordinates import are_degrees, crs_of, described, period, whereabouts
from changedet.io.vector.masks import PolygonLabels
from changedet.io.vector.reader import Bounds
from changedet.io.vector.rings import Rings, edges_on_grid
from changedet.io.vector.scanlines import Edges


def bounds_as_labels(bounds: Bounds, grid: Grid) -> PolygonLabels:
    """Degrees if the numbers can be and then meet the scene; else the scene's own coordinates."""
    own = crs_of(grid)
    if not grid.is_located:  # Count from the corner of the file, and not of a part of it.
        file = grid.parents[0] if grid.parents else Box.whole(grid.shape)
        bounds = tuple(np.add(bounds, (file.left, file.top) * 2))
    candidates = [own]
    if own and are_degrees(np.reshape(bounds, (2, 2)).T) != own.is_geographic:
        candidates = [] if own.is_geographic else [WGS84, own]
    if (span := bounds[0] - bounds[2]) > 0:
        # Across 180 degrees. Swapped by mistake, the two would give the rest of the world.
        candidates = [crs for crs in candidates if 0.5 <= span / (period(crs) or np.inf) <= 1]
        if not candidates:
            raise InputError("--bounds has its west to the east of its east. Give W S E N.")
    readings = [(crs, _box_edges(bounds, crs, grid)) for crs in candidates]
    readings = [(crs, edges) for crs, edges in readings if not edges.extent.is_empty]
    if not readings:
        raise InputError(
            f"--bounds holds no pixel of the images{whereabouts(grid)}. "
            "Give west, south, east and north, in that order."
        )
    (crs, edges), *others = readings
    called = described(crs) if grid.is_located else "columns and rows"
    if others:
        text = f"--bounds fits both {called} and {described(own)}; taking the first. "
        return PolygonLabels(edges, notes=(Note("warning", text + "For the other give --aoi."),))
    return PolygonLabels(edges, notes=(Note("guess", f"Reading --bounds in {called}."),))


def _box_edges(bounds: Bounds, crs: CRS | None, grid: Grid) -> Edges:
    west, south, east, north = bounds
    if west > east:
        east += period(crs) or 0
    # With short edges, so that none passes for a jump at 180 degrees.
    x = np.linspace(west, east, 5)
    polygon = shapely.Polygon([*((at, south) for at in x), *((at, north) for at in x[::-1])])
    return edges_on_grid(Rings.of(np.array([polygon])), crs, grid, "--bounds")
