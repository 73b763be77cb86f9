"""Polygons drawn on a grid, and the means to save them in any format."""

import warnings

import numpy as np
import pyogrio
import shapely
from rasterio import features, warp
from rasterio.crs import CRS

from changedet.core.grid import WGS84, Grid
from tests.io.files import TRANSFORM

GRID = Grid((96, 120), CRS.from_epsg(32735), TRANSFORM)


def on_ground(shape, crs="EPSG:4326", grid=GRID):
    """A shape in columns and rows, as it lies in ``crs``."""

    def place(points):
        return np.transpose(warp.transform(grid.crs, crs, *grid.locate(points[:, 1], points[:, 0])))

    return shapely.transform(shape, place)


def burnt(shapes, grid=GRID):
    """GDAL's raster of shapes in columns and rows."""
    return features.rasterize(np.atleast_1d(shapes), grid.shape) > 0


def save_vector(path, shapes, crs="EPSG:4326", columns=None, **options):
    """``columns`` are arrays by name, which may be masked."""
    columns = columns or {}
    options.setdefault("geometry_type", "Unknown")
    values, nulls = (
        [part(c) for c in columns.values()] for part in (np.ma.getdata, np.ma.getmaskarray)
    )
    wkb = shapely.to_wkb(np.atleast_1d(shapes))
    with warnings.catch_warnings(action="ignore"):
        pyogrio.raw.write(path, wkb, values, list(columns), nulls, crs=crs, **options)
    return str(path)


def centres_in_degrees(grid):
    rows, columns = np.indices(grid.shape).reshape(2, -1) + 0.5
    x, y = np.reshape(
        warp.transform(grid.crs, WGS84, *grid.locate(rows, columns)), (2, *grid.shape)
    )
    return (x + 180) % 360 - 180, y
