"""The area of a search in degrees, and how much of it the items cover."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import rasterio.features
import rasterio.warp
import shapely
from rasterio.crs import CRS
from shapely.geometry import mapping, shape
from shapely.geometry.base import BaseGeometry

from changedet.core.errors import InputError
from changedet.core.geometry import tiles
from changedet.core.grid import WGS84
from changedet.io.gdal import gdal_call
from changedet.io.masks.labels import open_area_mask
from changedet.io.paths import is_path
from changedet.io.readers.opening import open_bands
from changedet.io.stac.documents import Json
from changedet.io.vector.geo_interface import is_geometry
from changedet.io.vector.reader import NotVectorError, open_vector

Bounds = tuple[float, float, float, float]

_WORLD = shapely.box(-180, -90, 180, 90)
_SEGMENTS = 100  # Along the area's width, so that straight edges keep their place in degrees.


def area_of_bounds(bounds: Bounds) -> BaseGeometry:
    """A box whose west is east of its east crosses 180 degrees."""
    west, south, east, north = bounds
    if max(abs(west), abs(east)) > 180 or max(abs(south), abs(north)) > 90:
        raise InputError(
            "--bounds of a search must be in degrees: west, south, east and north. For other "
            "coordinates, give a vector file as --aoi."
        )
    if west < east:
        return shapely.box(*bounds)
    if west - east < 180:
        raise InputError("--bounds has its west to the east of its east. Give W S E N.")
    return shapely.box(west, south, 180, north).union(shapely.box(-180, south, east, north))


def area_of_mask(mask: Any) -> BaseGeometry:
    """The polygons of a vector file or a geometry, or the marked pixels of a raster."""
    if not (is_path(mask) or is_geometry(mask)):
        raise InputError("--aoi of a search must have a place on Earth, which an array lacks.")
    try:
        with open_vector(mask) as vector:
            features = vector.geometries()
            shapes, crs = vector.decoded(features.wkb), features.crs
    except NotVectorError:
        shapes, crs = _marked_pixels(mask)
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
    area = shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
    if area.is_empty:
        raise InputError("--aoi holds no polygon. Give an area, not points or lines.")
    if crs and crs != WGS84:
        west, south, east, north = area.bounds
        dense = shapely.segmentize(area, max(east - west, north - south) / _SEGMENTS)
        with gdal_call():
            area = shapely.make_valid(shape(rasterio.warp.transform_geom(crs, WGS84, dense)))
    if not _WORLD.covers(area):
        raise InputError(
            "--aoi is not in degrees, and names no other coordinate system. Assign it its CRS."
        )
    return area


def bbox_of(area: BaseGeometry) -> Bounds:
    """The smallest box in STAC's form, which may cross 180 degrees."""
    west, south, east, north = area.bounds
    longitudes = shapely.get_coordinates(area)[:, 0]
    if east - west > 180 and np.ptp(longitudes % 360) < 180:
        west, east = longitudes[longitudes > 0].min(), longitudes[longitudes < 0].max()
    return float(west), south, float(east), north


def covered_share(area: BaseGeometry, items: Iterable[Json]) -> float:
    """From 0 to 1, by the footprints that the items state. One that states none covers all."""
    footprints = [_footprint(item) for item in items]
    return float(shapely.union_all(footprints).intersection(area).area / area.area)


def as_geojson(area: BaseGeometry) -> Json:
    return dict(mapping(area))


def _footprint(item: Json) -> BaseGeometry:
    return shapely.make_valid(shape(item["geometry"])) if item.get("geometry") else _WORLD


def _marked_pixels(raster: Any) -> tuple[Any, CRS | None]:
    grid = open_bands(raster, "the area")[0].grid
    if not (grid.crs and grid.has_transform):
        raise InputError("--aoi of a search must have a place on Earth, which this raster lacks.")
    labels = open_area_mask(raster, grid, must_touch=True)
    polygons = []
    for box in tiles(grid.shape, (2048, 2048)):
        marked = labels.read(box) == 1
        with gdal_call():
            transform = grid.cropped(box).transform
            outlines = rasterio.features.shapes(marked.astype(np.uint8), marked, 4, transform)
            polygons += [shape(outline) for outline, _ in outlines]
    return np.array(polygons, object), grid.crs
