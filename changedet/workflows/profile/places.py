"""Named places to measure: a point, the points of a table, or zones."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from changedet.core.arrays import Float64
from changedet.core.errors import InputError
from changedet.core.grid import WGS84, Grid
from changedet.core.notes import Note, announce
from changedet.io.grids.coordinates import is_on_earth, to_pixels, whereabouts
from changedet.io.masks.labels import raster_or
from changedet.io.tables import is_table, read_rows
from changedet.io.vector.points import Points, table_points, vector_points
from changedet.io.vector.reader import open_vector
from changedet.io.vector.shapes import Shapes
from changedet.workflows.outputs.zones import feature_names, is_for_names, open_zones


@dataclass(frozen=True)
class Places:
    """A name and a polygon for each place, and the files that they came from."""

    names: Sequence[str]
    shapes: Shapes
    files: Sequence[Path] = ()
    notes: Sequence[Note] = ()


def place_at(point: tuple[float, float], side: int, grid: Grid) -> Places:
    """A square of ``side`` pixels around a point, which is in degrees if those meet the scene."""

    def pixel_at(x: float, y: float) -> Float64 | None:
        for crs in [WGS84, None] if is_on_earth(grid) and abs(x) <= 360 else [None]:
            pixel = to_pixels(grid, np.array([[x], [y]]), crs)
            if ((pixel[:, 0] >= 0) & (pixel[:, 0] < grid.shape)).all():
                return pixel
        return None

    name = f"{point[0]:.10g} {point[1]:.10g}"
    pixel = pixel_at(*point)
    if pixel is None:
        problem = f"--at {name} is outside the images{whereabouts(grid)}."
        if pixel_at(*point[::-1]) is not None:
            problem += " The two numbers seem to be swapped: give the longitude or x first."
        raise InputError(problem)
    return Places([name], Shapes.of(_squares(pixel, side), grid.shape))


def places_of(source: Any, side: int, grid: Grid) -> Places:
    """The zones of a file, or squares of ``side`` pixels around its points."""
    points = _points_of(source, grid)
    if points is None:
        zones = open_zones(source, grid)
        return Places(
            feature_names(zones.header, zones.rows), zones.shapes, zones.files, zones.notes
        )
    if not points.on_grid.any():
        raise points.nowhere()
    announce(points.notes)
    squares = np.where(points.on_grid, _squares(points.indices, side), np.array(None))
    is_named = any(map(is_for_names, points.header))
    names = feature_names(points.header, points.rows) if is_named else points.places
    return Places(names, Shapes.of(squares, grid.shape), points.files, points.notes)


def _points_of(source: Any, grid: Grid) -> Points | None:
    """None for polygons, and for a raster of zones."""

    def from_vector(vector_source: Any) -> Points | None:
        with open_vector(vector_source) as vector:
            return vector_points(vector, grid) if vector.holds_points() else None

    if is_table(source):
        return table_points(read_rows(source), grid)
    opened = raster_or(from_vector, source)
    return opened if isinstance(opened, Points) else None


def _squares(pixels: Any, side: int) -> Any:
    """Polygons of whole pixels, centred on the pixels that hold ``(2, n)`` rows and columns."""
    top, left = np.floor(pixels) - side // 2
    return shapely.box(left, top, left + side, top + side)
