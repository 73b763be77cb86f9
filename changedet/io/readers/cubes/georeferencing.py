"""The grid of a variable, from its coordinates and its grid mapping."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from rasterio.crs import CRS
from rasterio.errors import CRSError

from changedet.core.grid import Grid
from changedet.io.gdal import gdal_call
from changedet.io.readers.cubes.axes import Axes, map_coordinate
from changedet.io.readers.cubes.cube import Cube, Variable, text

MAPPINGS = ("spatial_ref", "crs", "projection", "epsg")
CRS_KEYS = ("crs_wkt", "spatial_ref", "wkt", "epsg_code", "crs", "proj:code", "proj:epsg", "_CRS")
# In pixels, beyond what the coordinates' type can resolve.
UNEVEN = 0.1


class UnevenError(Exception):
    """No transform fits the coordinates that it names."""


class OrientedGrid(NamedTuple):
    """A grid, and whether its rows and its columns are stored in the opposite order."""

    grid: Grid
    flip_rows: bool = False
    flip_columns: bool = False


def grid_of(cube: Cube, variable: Variable, axes: Axes, north_up: bool) -> OrientedGrid:
    shape = variable.shape[axes.row], variable.shape[axes.column]
    x = map_coordinate(cube, variable, axes.column, "x")
    y = map_coordinate(cube, variable, axes.row, "y")
    stated = text(variable.attrs.get("grid_mapping", "")).partition(":")[0].strip("/")
    found = (cube.find(key, variable.group) for key in (stated, *MAPPINGS) if key)
    mapping = next((each for each in found if each and len(each.shape) < 2), None)
    crs = _crs(cube, variable, mapping)
    if not (x and y and min(shape) > 1):
        numbers = text(mapping.attrs.get("GeoTransform", "")).split() if mapping else []
        if len(numbers) == 6:
            return OrientedGrid(Grid(shape, crs, Affine.from_gdal(*map(float, numbers))))
        # GDAL writes its rows from the bottom up, even where no coordinate says so.
        return OrientedGrid(Grid(shape), flip_rows="GDAL" in cube.attrs.get("", {}))
    in_degrees = bool(re.search("(?i)^lon|degree", f"{x.name} {text(x.attrs.get('units', ''))}"))
    crs = crs or (CRS.from_epsg(4326) if in_degrees else None)
    wraps = bool(crs and crs.is_geographic)
    (left, width), (top, height) = _spacing(x, wraps), _spacing(y, False)
    if crs is None and abs(width) == abs(height) == 1 and max(abs(left), abs(top)) < 1e5:
        return OrientedGrid(Grid(shape))  # The coordinates only count the pixels.
    if _marks_corners(variable, left, top, width, height):
        left, top = left + width / 2, top + height / 2
    if flip_rows := north_up and height > 0:
        top, height = top + height * shape[0], -height
    if flip_columns := north_up and width < 0:
        left, width = left + width * shape[1], -width
    return OrientedGrid(
        Grid(shape, crs, Affine(width, 0, left, 0, height, top)), flip_rows, flip_columns
    )


def _marks_corners(
    variable: Variable, left: float, top: float, width: float, height: float
) -> bool:
    """stackstac labels pixels by their corners. Its transform shows that, even after a crop."""
    try:
        a, _, x, _, e, y = np.array(variable.attrs["transform"], float).ravel()[:6]
    except (KeyError, TypeError, ValueError):
        return False
    offsets = np.array([(left - x) / width, (top - y) / height]) % 1
    return bool(np.allclose([a, e], [width, height]) and np.allclose(offsets, 0.5, atol=0.01))


def _spacing(coordinate: Variable, wraps: bool) -> tuple[float, float]:
    """The outer edge of the first pixel, and the step."""
    stored = coordinate.load()
    centres = np.unwrap(stored.astype(float), period=360) if wraps else stored.astype(float)
    centres *= 1000 if text(coordinate.attrs.get("units", "")) == "km" else 1
    index = np.arange(centres.size)
    first, step = centres[0], (centres[-1] - centres[0]) / index[-1]
    rounding = float(np.spacing(np.abs(stored).max())) if stored.dtype.kind == "f" else 1.0
    if not (step and np.abs(centres - first - step * index).max() <= UNEVEN * abs(step) + rounding):
        raise UnevenError(coordinate.name)
    if stored.dtype.itemsize < 8:  # Their rounding averages out in a fitted line.
        step = np.polyfit(index, centres - first, 1)[0]
        first = centres.mean() - step * index.mean()
    return float(f"{first - step / 2:.14g}"), float(f"{step:.11g}")


def _crs(cube: Cube, variable: Variable, mapping: Variable | None) -> CRS | None:
    places = (mapping.attrs if mapping else {}, variable.attrs, cube.attrs.get("", {}))
    texts: list[Any] = [attrs[key] for attrs in places for key in CRS_KEYS if key in attrs]
    if mapping and mapping.name in ("projection", "epsg"):
        texts.append(mapping.load())
    for each in texts:
        each = text(each.get("wkt", "") if isinstance(each, dict) else each)
        with suppress(CRSError, ValueError), gdal_call():
            return CRS.from_user_input(f"EPSG:{each}" if each.isdecimal() else each)
    if mapping and "grid_mapping_name" in mapping.attrs:
        import pyproj

        plain = {
            key: text(value) if isinstance(value, bytes | str) else np.squeeze(value).tolist()
            for key, value in mapping.attrs.items()
        }
        with suppress(pyproj.exceptions.CRSError, KeyError):
            return CRS.from_wkt(pyproj.CRS.from_cf(plain).to_wkt())
    return None
