"""Between pixels and the coordinates of any CRS, by a transform, control points or RPCs.

Pixels are (2, n) rows and columns, with (0, 0) at the top left corner. Points are (2, n) x and y.
What has no place is NaN.
"""

import contextlib
import functools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from rasterio import warp
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.errors import TransformWarning
from rasterio.rpc import RPC
from rasterio.transform import GCPTransformer, RPCTransformer

from changedet.core.arrays import Float64
from changedet.core.geometry import Shape
from changedet.core.grid import WGS84, Grid
from changedet.io.gdal import GDAL_ERRORS, gdal_call

# A spline passes through every control point, but takes the cube of their number to fit.
MOST_SPLINE_POINTS = 500


def crs_of(grid: Grid) -> CRS | None:
    """The CRS in which the grid is located."""
    return WGS84 if grid.rpcs and not grid.gcps else grid.crs


def to_ground(grid: Grid, pixels: Float64, crs: CRS | None = None) -> Float64:
    """Points in ``crs``, or else in the grid's own."""
    if not (grid.gcps or grid.rpcs):
        return reproject(np.array(grid.locate(*pixels), np.float64), grid.crs, crs)
    points = np.full(pixels.shape, np.nan)
    if (known := np.isfinite(pixels).all(axis=0)).any():
        with _sensor_model(grid) as model:
            points[:, known] = model.xy(*pixels[:, known], offset="ul") if model else np.nan
    return reproject(_finite_or_nan(points), crs_of(grid), crs)


def to_pixels(grid: Grid, points: Float64, crs: CRS | None = None) -> Float64:
    """(2, n) rows and columns for (2, n) x and y in ``crs``, or else in the grid's own.

    Of longitudes a turn apart, the nearest to the grid counts.
    """
    points = reproject(points, crs, crs_of(grid))
    if turn := period(crs_of(grid)):
        points = wrapped(points, to_ground(grid, centre_of(grid))[0, 0], turn)
    if not (grid.gcps or grid.rpcs):
        return grid.pixels(points)
    pixels = np.full(points.shape, np.nan)
    if (known := np.isfinite(points).all(axis=0)).any():
        with _sensor_model(grid) as model:
            pixels[:, known] = model.rowcol(*points[:, known], op=np.positive) if model else np.nan
    return _finite_or_nan(pixels)


def to_degrees(grid: Grid, pixels: Float64) -> Float64:
    """Longitude, from -180 to 180, and latitude."""
    points = to_ground(grid, pixels, WGS84)
    return np.where(np.abs(points[0]) > 180, wrapped(points, 0, 360), points)


def is_on_earth(grid: Grid) -> bool:
    """Whether the grid has a longitude and latitude. A local or a planet's CRS has none."""
    if not (grid.is_located and crs_of(grid)):
        return False
    return bool(abs(to_degrees(grid, centre_of(grid))[1, 0]) <= 90)


def centre_of(grid: Grid) -> Float64:
    return np.array([[grid.shape[0] / 2], [grid.shape[1] / 2]])


def lattice(shape: Shape, count: int, inset: float = 0.0) -> Float64:
    """(2, count * count) rows and columns, evenly spread from ``inset`` within the edges."""
    axes = (np.linspace(inset, side - inset, count) for side in shape)
    return np.reshape(np.meshgrid(*axes, indexing="ij"), (2, -1))


def reproject(points: Float64, source: CRS | None, target: CRS | None) -> Float64:
    """A CRS that is not known is taken to be the other."""
    if source is None or target is None or same_crs(source, target):
        return points
    transformer = _transformer(source.to_wkt(), target.to_wkt())
    if transformer is None:
        return np.full(points.shape, np.nan)
    # pyproj would take arrays of one point for numbers.
    x, y = points.tolist() if points.shape[1] == 1 else points
    return _finite_or_nan(np.array(transformer.transform(x, y), np.float64))


@functools.lru_cache(maxsize=64)
def same_crs(one: CRS, other: CRS) -> bool:
    return bool(one == other)


def wrapped(points: Float64, middle: float, turn: float) -> Float64:
    """The same points, with each x within half a ``turn`` of ``middle``."""
    return np.array([points[0] - turn * np.round((points[0] - middle) / turn), points[1]])


@functools.lru_cache(maxsize=64)
def period(crs: CRS | None) -> float | None:
    """The span of x once around the world, in degrees or in a cylindrical map such as Mercator."""
    if crs is None:
        return None
    if crs.is_geographic:
        return round(2 * math.pi / float(crs.units_factor[1]), 9)
    try:
        with gdal_call():  # Not pyproj, which a run on plain GeoTIFFs does not import.
            x, _ = warp.transform(WGS84, crs, [1, 2, 3] * 2, [0] * 3 + [40] * 3)
    except GDAL_ERRORS:
        return None
    if not (np.isfinite(x).all() and np.allclose(x[:3], x[3:], rtol=0, atol=1e-3)):
        return None
    return 360 * float(np.abs(np.diff(x[:3])).min())


def crs_name(crs: CRS) -> str:
    name: str = crs.to_string()
    return name.split('"')[1] if '"' in name else name


def are_degrees(points: Float64, turn: float = 360) -> bool:
    return bool((np.abs(points) <= np.array([[turn], [turn / 4]]) * 1.001).all())


def described(crs: CRS | None) -> str:
    if crs is None:
        return "the images' coordinates"
    return "degrees of longitude and latitude" if crs.is_geographic else crs_name(crs)


def whereabouts(grid: Grid) -> str:
    """Such as ", which span 15.1 45.2 15.3 45.4 in degrees ..."."""
    own = crs_of(grid)
    spans = []
    for crs in [WGS84, own] if own and not own.is_geographic else [own]:
        points = to_ground(grid, lattice(grid.shape, 9), crs)
        if np.isfinite(points).all():
            points = wrapped(points, points[0, 0], t) if (t := period(crs)) else points
            corners = " ".join(f"{v:.7g}" for v in [*points.min(axis=1), *points.max(axis=1)])
            spans.append(f"{corners} in {described(crs) if grid.is_located else 'pixels'}")
    return f", which span {' or '.join(spans)}" if spans else ""


@functools.lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Any:
    from pyproj import Transformer, exceptions

    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except exceptions.ProjError:  # A local CRS, or another planet's.
        return None


@contextlib.contextmanager
def _sensor_model(grid: Grid) -> Iterator[Any]:
    """GDAL's transformer for the RPCs or the control points. None if they fix no position."""
    with gdal_call(), warnings.catch_warnings(), contextlib.ExitStack() as stack:
        warnings.simplefilter("ignore", TransformWarning)
        try:
            with gdal_call():
                transformer = _by_control_points(grid) if grid.gcps else _by_rpcs(grid)
            model = stack.enter_context(transformer)
        except (*GDAL_ERRORS, ValueError):
            model = None
        yield model


def _by_rpcs(grid: Grid) -> Any:
    rpcs = RPC.from_gdal(dict(grid.rpcs))
    return RPCTransformer(rpcs, RPC_HEIGHT=rpcs.height_off, RPC_PIXEL_ERROR_THRESHOLD=0.001)


def _by_control_points(grid: Grid) -> Any:
    rows, columns, x, y, _ = np.transpose(grid.gcps)
    if np.linalg.matrix_rank([rows - rows[0], columns - columns[0]]) < 2:
        raise ValueError("the control points lie on one line")
    if turn := period(grid.crs):  # Nothing smooth fits longitudes that jump at 180 degrees.
        x, y = wrapped(np.array([x, y]), x[0], turn)
    points = [GroundControlPoint(*point) for point in zip(rows, columns, x, y, strict=True)]
    return GCPTransformer(points, tps=len(points) <= MOST_SPLINE_POINTS)


def _finite_or_nan(points: Float64) -> Float64:
    points[:, ~np.isfinite(points).all(axis=0)] = np.nan
    return points
