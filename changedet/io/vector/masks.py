"""The polygons of a vector file on the grid of a scene."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.crs import CRS

from changedet.core.arrays import Float64, Int8
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import WGS84, Grid
from changedet.core.notes import Note
from changedet.io.grids.coordinates import are_degrees, crs_of, described, period, whereabouts
from changedet.io.vector.reader import Bounds, FeatureKey, VectorFile, open_vector
from changedet.io.vector.rings import (
    MAX_VERTICES,
    Rings,
    check_vertices,
    edges_on_grid,
    scene_bounds,
)
from changedet.io.vector.scanlines import Edges

# A file of fewer is read once. Of a larger one, these show what its coordinates are.
FIRST_FEATURES = 100
_WKB_VERTEX_BYTES = 16


@dataclass(frozen=True, eq=False)
class PolygonLabels:
    """1 where a pixel's centre is inside a polygon, and 0 elsewhere."""

    edges: Edges
    files: tuple[Path, ...] = ()
    notes: tuple[Note, ...] = ()

    def read(self, box: Box) -> Int8:
        return self.edges.inside(box).view(np.int8)

    def marked(self) -> Box:
        return self.edges.extent


def open_polygon_labels(name: str, grid: Grid, must_touch: bool) -> PolygonLabels:
    with open_vector(name) as vector:
        edges, _ = place_features(vector, grid, must_touch)
    return PolygonLabels(edges, vector.files, tuple(vector.notes))


def place_features(
    vector: VectorFile, grid: Grid, must_touch: bool, skip_far: bool = True
) -> tuple[Edges, list[FeatureKey]]:
    """The edges of the features, numbered as in the list. Far ones may be left unread."""
    if crs_of(grid) is None:
        raise InputError(
            f"{vector.name} holds polygons, but the images have no CRS to place them with. "
            "Give a mask as a raster of the images' shape."
        )
    read = vector.geometries(most=FIRST_FEATURES)
    within_limit = np.cumsum(_vertices(read.wkb)) <= MAX_VERTICES
    rings = first = _rings(vector, read.wkb[within_limit])
    crs = _checked_crs(vector, read.crs, first.points, grid)
    if len(read.keys) >= FIRST_FEATURES or not within_limit.all():
        read = vector.geometries(_surroundings(vector, grid, crs) if skip_far else None)
        rings = _rings(vector, read.wkb)
    edges = edges_on_grid(rings, crs, grid, vector.name)
    if within_limit.all() and not (first.ring.size or rings.ring.size):
        vector.notes.append(Note("warning", f"{vector.name} holds no polygon."))
    elif edges.extent.is_empty:
        problem = f"No polygon of {vector.name} touches the images{whereabouts(grid)}."
        if must_touch and not grid.parents:
            raise InputError(f"{problem} Check its CRS, and that longitude comes before latitude.")
        if must_touch:  # It may lie in the scene, though outside the part that is used.
            place_features(vector, replace(grid.cropped(grid.parents[0]), parents=()), must_touch)
        vector.notes.append(Note("warning", problem))
    vector.notes[:] = dict.fromkeys(vector.notes)
    return edges, read.keys


def _checked_crs(vector: VectorFile, crs: CRS | None, points: Float64, grid: Grid) -> CRS | None:
    if crs is None:
        crs = WGS84 if are_degrees(points) else crs_of(grid)
        text = f"{vector.name} has no CRS; taking it to be in {described(crs)}."
        vector.notes.append(Note("warning", text))
    elif crs.is_geographic and not are_degrees(points, period(crs) or 360):
        raise InputError(
            f"The coordinates of {vector.name} are not degrees of longitude and latitude, as its "
            "format or its CRS says. Set the right CRS with ogr2ogr -a_srs."
        )
    return crs


def _vertices(wkb: NDArray[np.object_]) -> list[int]:
    """Near enough, from the size of each geometry."""
    return [len(data or b"") // _WKB_VERTEX_BYTES for data in wkb]


def _rings(vector: VectorFile, wkb: NDArray[np.object_]) -> Rings:
    check_vertices(sum(_vertices(wkb)), vector.name)
    with np.errstate(invalid="ignore"):
        geometries = shapely.from_wkb(wkb, on_invalid="fix")
    rings = Rings.of(geometries)
    if not np.isfinite(rings.points).all():
        raise InputError(f"{vector.name} has a missing coordinate. Check it with ogrinfo.")
    if (shapely.is_missing(geometries) & wkb.astype(bool)).any():
        raise InputError(
            f"{vector.name} has a ring of fewer than three corners, or a type of surface that "
            "is no polygon. Mend it with ogr2ogr -makevalid -nlt MULTIPOLYGON."
        )
    flat = np.isin(shapely.get_dimensions(geometries), (0, 1)) & ~shapely.is_empty(geometries)
    if flat.any():
        problem = f"{vector.name} holds a {geometries[flat][0].geom_type}, which has no area"
        if not rings.ring.size and len(wkb) < FIRST_FEATURES:
            raise InputError(f"{problem}, and no polygon. Buffer it first.")
        vector.notes.append(Note("warning", f"{problem}; only its polygons count."))
    return rings


def _surroundings(vector: VectorFile, grid: Grid, crs: CRS | None) -> Bounds:
    """Outside this box, GDAL may leave features unread."""
    west, south, east, north = bounds = scene_bounds(grid, crs) or (0, 0, 0, 0)
    turn = period(crs)
    if turn and (max(-west, east) > turn / 3 or vector.farthest_x() > turn / 2 * 1.001):
        return -2 * turn, south, 2 * turn, north  # A longitude may be written a turn away.
    return bounds
