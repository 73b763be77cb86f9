"""Polygons and ``--bounds`` on the grid of a scene."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.crs import CRS

from changedet.core.arrays import Int8
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import WGS84, Grid
from changedet.core.notes import Note
from changedet.io.grids import coordinates
from changedet.io.grids.coordinates import crs_name, crs_of, period
from changedet.io.vector.reader import VectorFile, open_vector
from changedet.io.vector.rings import Bounds, Rings, check_vertices, edges_on_grid, scene_bounds
from changedet.io.vector.scanlines import Edges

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
    vector: VectorFile, grid: Grid, must_touch: bool
) -> tuple[Edges, list[tuple[str, int]]]:
    """The edges of the features near the scene, and the layer and the id of each feature."""
    if crs_of(grid) is None:
        raise InputError(
            f"{vector.name} holds polygons, but the images have no CRS to place them with. "
            "Give a mask as a raster of the images' shape."
        )
    some = _rings(vector, vector.geometries(most=100)[0])
    crs = vector.crs
    if crs is None:
        crs = WGS84 if _are_degrees(some.points) else crs_of(grid)
        text = f"{vector.name} has no CRS; taking it to be in {_called(crs)}."
        vector.notes.append(Note("warning", text))
    elif crs.is_geographic and not _are_degrees(some.points, period(crs) or 360):
        raise InputError(
            f"The coordinates of {vector.name} are not degrees of longitude and latitude, as its "
            "format or its CRS says. Set the right CRS with ogr2ogr -a_srs."
        )
    wkb, keys = vector.geometries(_filter(grid, crs))
    edges = edges_on_grid(_rings(vector, wkb), crs, grid, vector.name)
    if not (some.ring.size or edges.edges.size):
        vector.notes.append(Note("warning", f"{vector.name} holds no polygon."))
    elif edges.extent.is_empty:
        problem = f"No polygon of {vector.name} touches the images{_whereabouts(grid)}."
        advice = "Check its CRS, and that longitude comes before latitude."
        scene = grid.cropped(grid.parents[0]) if grid.parents else None
        if must_touch and not (scene and place_features(vector, scene, must_touch)):
            raise InputError(f"{problem} {advice}")
        vector.notes.append(Note("warning", problem))
    vector.notes[:] = dict.fromkeys(vector.notes)
    return edges, keys


def bounds_as_labels(bounds: Bounds, grid: Grid) -> PolygonLabels:
    """Degrees if the numbers can be and then meet the scene; else the scene's own coordinates."""
    own = crs_of(grid)
    if not grid.is_located:  # Count from the corner of the file, and not of a part of it.
        file = grid.parents[0] if grid.parents else Box.whole(grid.shape)
        bounds = tuple(np.add(bounds, (file.left, file.top) * 2))
    candidates = [own]
    if own and not own.is_geographic and _are_degrees(np.reshape(bounds, (2, 2)).T):
        candidates.insert(0, WGS84)
    readings = [(crs, _box_edges(bounds, crs, grid)) for crs in candidates]
    readings = [(crs, edges) for crs, edges in readings if not edges.extent.is_empty]
    if not readings:
        raise InputError(
            f"--bounds lies outside the images{_whereabouts(grid)}. "
            "Give west, south, east and north, in that order."
        )
    (crs, edges), *others = readings
    called = _called(crs) if grid.is_located else "columns and rows"
    if others:
        text = f"--bounds fits both {called} and {_called(own)}; taking the first. "
        return PolygonLabels(edges, notes=(Note("warning", text + "For the other give --aoi."),))
    return PolygonLabels(edges, notes=(Note("guess", f"Reading --bounds in {called}."),))


def _box_edges(bounds: Bounds, crs: CRS | None, grid: Grid) -> Edges:
    west, south, east, north = bounds
    if west > east:
        # Across 180 degrees. Swapped by mistake, the two would give the rest of the world.
        turn = period(crs)
        if not turn or west - east < turn / 2:
            raise InputError("--bounds has its west to the east of its east. Give W S E N.")
        east += turn
    # With short edges, so that none passes for a jump at 180 degrees.
    x = np.linspace(west, east, 5)
    polygon = shapely.Polygon([*((at, south) for at in x), *((at, north) for at in x[::-1])])
    return edges_on_grid(Rings.of(np.array([polygon])), crs, grid, "--bounds")


def _rings(vector: VectorFile, wkb: NDArray[np.object_]) -> Rings:
    check_vertices(sum(map(len, filter(None, wkb))) / _WKB_VERTEX_BYTES, vector.name)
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
        if not rings.ring.size and len(wkb) < 100:
            raise InputError(f"{problem}, and no polygon. Buffer it first.")
        vector.notes.append(Note("warning", f"{problem}; only its polygons count."))
    return rings


def _filter(grid: Grid, crs: CRS | None) -> Bounds | None:
    """What GDAL may leave unread. Longitudes may be written a turn apart, so all of them count."""
    if (bounds := scene_bounds(grid, crs)) and (turn := period(crs)):
        return -2 * turn, bounds[1], 2 * turn, bounds[3]
    return bounds or (0, 0, 0, 0)


def _are_degrees(points: NDArray[np.float64], turn: float = 360) -> bool:
    return bool((np.abs(points) <= np.array([[turn], [turn / 4]]) * 1.001).all())


def _called(crs: CRS | None) -> str:
    if crs is None:
        return "the images' coordinates"
    return "degrees of longitude and latitude" if crs.is_geographic else crs_name(crs)


def _whereabouts(grid: Grid) -> str:
    """Such as ", which span 15.1 45.2 15.3 45.4 in degrees ..."."""
    own = crs_of(grid)
    spans = []
    for crs in [WGS84, own] if own and not own.is_geographic else [own]:
        points = coordinates.to_ground(grid, coordinates.lattice(grid.shape, 9), crs)
        if np.isfinite(points).all():
            points = coordinates.wrapped(points, points[0, 0], t) if (t := period(crs)) else points
            corners = " ".join(f"{v:.7g}" for v in [*points.min(axis=1), *points.max(axis=1)])
            spans.append(f"{corners} in {_called(crs) if grid.is_located else 'pixels'}")
    return f", which span {' or '.join(spans)}" if spans else ""
