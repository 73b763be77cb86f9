"""GeoJSON polygons as labels: 1 where a pixel's centre is inside one, 0 elsewhere."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.features import rasterize
from rasterio.transform import GCPTransformer
from rasterio.warp import transform as reproject_points

from changedet.core.arrays import Bool, Float64, Int8
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import WGS84, Grid
from changedet.core.notes import Note
from changedet.io.gdal import GDAL_ERRORS, gdal_call

# An edge that is straight in degrees bends on a map, so long edges are cut to this length.
LONGEST_EDGE_DEGREES = 0.01
# Vertices snap to this fraction of a pixel, so that moving them to a tile's origin is exact.
SNAP = 2.0**-16

Polygon = list[Float64]
"""Rings of (vertices, 2) x and y; the first is the outside."""


@dataclass(frozen=True, eq=False)
class PolygonLabels:
    """``polygons`` are in pixels. ``bounds`` is (polygons, 4): left, top, right, bottom."""

    polygons: list[Polygon]
    bounds: Float64
    files: tuple[Path, ...]
    notes: tuple[Note, ...] = ()

    def read(self, box: Box) -> Int8:
        shapes = [
            {"type": "Polygon", "coordinates": [ring.tolist() for ring in self.polygons[at]]}
            for at in np.flatnonzero(_touching(self.bounds, box))
        ]
        if not shapes:
            return np.zeros(box.shape, np.int8)
        origin = Affine(1, 0, box.left, 0, 1, box.top)
        with gdal_call():
            burnt = rasterize(shapes, box.shape, transform=origin, dtype="uint8")
        return np.asarray(burnt).view(np.int8)


def is_geojson(name: str) -> bool:
    suffix = os.path.splitext(name)[1].lower()
    if suffix in (".shp", ".kml", ".kmz", ".fgb"):
        raise InputError(
            f"{name}: polygons are read from GeoJSON only. Convert it with ogr2ogr -f GeoJSON."
        )
    return suffix in (".geojson", ".json")


def open_geojson(path: Path, grid: Grid) -> PolygonLabels:
    if grid.crs is None:
        raise InputError(
            f"{path} holds polygons, but the images have no CRS to place them with. "
            "Give the mask as a raster of the images' shape."
        )
    try:
        document = _load(path)
        with gdal_call():
            crs = _declared_crs(document)
            polygons = [_to_pixels(rings, crs, grid) for rings in _polygons(document) if rings]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    except (KeyError, IndexError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not valid GeoJSON. Check it with ogrinfo.") from error
    except (ValueError, CRSError, *GDAL_ERRORS) as error:
        raise InputError(f"{path} cannot be read as GeoJSON polygons: {error}.") from error
    bounds = np.array([[*p[0].min(axis=0), *p[0].max(axis=0)] for p in polygons]).reshape(-1, 4)
    if polygons and not _touching(bounds, Box.whole(grid.shape)).any():
        raise InputError(
            f"No polygon of {path} touches the images. "
            "Check its CRS, and that longitude comes before latitude."
        )
    notes = () if polygons else (Note("warning", f"{path} holds no polygon."),)
    return PolygonLabels(polygons, bounds, (path.absolute(),), notes)


def _load(path: Path) -> Any:
    content = path.read_bytes()
    try:
        return json.loads(content)
    except UnicodeDecodeError:  # A legacy code page touches only properties, which are not used.
        return json.loads(content.decode("latin-1"))


def _declared_crs(document: Any) -> CRS:
    """Longitude and latitude, unless the file has the older ``crs`` member that QGIS writes."""
    declared = document.get("crs")
    return CRS.from_user_input(declared["properties"]["name"]) if declared else WGS84


def _polygons(node: Any) -> Iterator[Any]:
    kind = node["type"]
    if kind == "Polygon":
        yield node["coordinates"]
    elif kind == "MultiPolygon":
        yield from node["coordinates"]
    elif kind == "Feature":
        if node["geometry"] is not None:
            yield from _polygons(node["geometry"])
    elif kind in ("FeatureCollection", "GeometryCollection"):
        for child in node["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _polygons(child)
    elif kind in ("Point", "MultiPoint", "LineString", "MultiLineString"):
        raise ValueError(f"it holds a {kind}, which has no area; buffer or remove it")
    else:
        raise ValueError(f"{kind!r} is not one of its types")


def _to_pixels(rings: Any, crs: CRS, grid: Grid) -> Polygon:
    polygon = []
    for ring in rings:
        points = np.array([vertex[:2] for vertex in ring], float)
        if len(points) < 3 or not np.isfinite(points).all():
            raise ValueError("a ring has fewer than three corners, or a missing coordinate")
        points = np.vstack([points, points[:1]])
        if crs.is_geographic:
            if (np.abs(points) > (360, 90)).any():
                raise ValueError("its coordinates are not degrees; convert it to EPSG:4326")
            points = _densified(points)
        x, y = points.T if crs == grid.crs else reproject_points(crs, grid.crs, *points.T)
        polygon.append(np.round(_pixel_positions(grid, np.array(x), np.array(y)) / SNAP) * SNAP)
    return polygon


def _pixel_positions(grid: Grid, x: Float64, y: Float64) -> Float64:
    if grid.gcps:
        with GCPTransformer([GroundControlPoint(*point) for point in grid.gcps], tps=True) as fit:
            rows, columns = fit.rowcol(x, y, op=float)
    else:
        rows, columns = grid.pixels(np.array([x, y]))
    return np.column_stack([columns, rows])


def _densified(points: Float64) -> Float64:
    pieces = np.ceil(np.abs(np.diff(points, axis=0)).max(axis=1) / LONGEST_EDGE_DEGREES)
    if pieces.max() <= 1:
        return points
    edges = [
        np.linspace(start, end, max(int(count), 1), endpoint=False)
        for (start, end), count in zip(pairwise(points), pieces, strict=True)
    ]
    return np.vstack([*edges, points[-1:]])


def _touching(bounds: Float64, box: Box) -> Bool:
    left, top, right, bottom = bounds.T
    across = (left < box.right) & (right > box.left)
    return np.asarray(across & (top < box.bottom) & (bottom > box.top))
