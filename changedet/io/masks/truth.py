"""``--truth``: a raster, polygons, or points with a ``reference`` of 0 and 1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from changedet.core.arrays import Int8, Int64
from changedet.core.errors import InputError
from changedet.core.geometry import NOWHERE, Box
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.io.band import Band
from changedet.io.masks.labels import Labels, place_raster, raster_or, understood
from changedet.io.readers.opening import open_bands
from changedet.io.tables import is_table, read_rows

if TYPE_CHECKING:
    from changedet.io.vector.points import Points


@dataclass(frozen=True, eq=False)
class PointLabels:
    """The labels of some pixels, with their (2, n) rows and columns. All others are ignored."""

    pixels: Int64
    labels: Int8
    files: tuple[Path, ...]
    notes: tuple[Note, ...]

    def read(self, box: Box) -> Int8:
        rows, columns = self.pixels[0] - box.top, self.pixels[1] - box.left
        inside = (rows >= 0) & (rows < box.shape[0]) & (columns >= 0) & (columns < box.shape[1])
        labels = np.full(box.shape, -1, np.int8)
        labels[rows[inside], columns[inside]] = self.labels[inside]
        return labels

    def marked(self) -> Box:
        rows, columns = self.pixels[:, self.labels == 1].tolist()
        return Box(min(rows), min(columns), max(rows) + 1, max(columns) + 1) if rows else NOWHERE


def open_truth_labels(
    source: Any, grid: Grid, changed: Sequence[float] = (), ignore: Sequence[float] = ()
) -> Labels:
    """Open any kind of truth as labels on a grid: 1 changed, 0 unchanged, -1 not known.

    Args:
        changed: The values of a raster, or of the points' reference, that mean change.
        ignore: Those to leave out.
    """

    def from_vector(vector_source: Any) -> Labels:
        from changedet.io.vector.masks import polygon_labels
        from changedet.io.vector.points import vector_points
        from changedet.io.vector.reader import open_vector

        with open_vector(vector_source) as vector:
            if vector.holds_points():
                return _point_labels(vector_points(vector, grid), changed, ignore)
            labels = polygon_labels(vector, grid, must_touch=True)
        return understood(replace(labels, notes=tuple(vector.notes)), changed, ignore)

    if is_table(source) and (points := _points_of_table(source, grid)):
        return _point_labels(points, changed, ignore)
    opened = raster_or(from_vector, source)
    if isinstance(opened, Band):
        return understood(place_raster(opened, grid, must_touch=True), changed, ignore)
    return opened


def _points_of_table(source: Any, grid: Grid) -> Points | None:
    """None for the tables that GDAL reads: a raster as text, or geometries as WKT."""
    from changedet.io.vector.points import no_coordinates, table_points
    from changedet.io.vector.reader import geometry_header

    table = read_rows(source)
    points = table_points(table, grid)
    if points:
        is_raster = [heading.lower() for heading in points.header] == ["x", "y", "z"]
        return None if is_raster else points
    if not geometry_header(table):
        try:
            open_bands(source, "the truth")
        except InputError:
            raise no_coordinates(table) from None
    return None


def _point_labels(points: Points, changed: Sequence[float], ignore: Sequence[float]) -> PointLabels:
    """Points that share a pixel count once, and not at all if they disagree."""
    reference = points.reference(changed, ignore)
    name, notes = points.name, list(points.notes)
    if not (reference >= 0).any():
        raise InputError(f"No point of {name} has a reference. Fill in 1 for changed, 0 for not.")
    if not points.on_grid.any():
        raise points.nowhere()
    used = (reference >= 0) & points.on_grid
    pixels, pixel_of_point = np.unique(points.indices[:, used], axis=1, return_inverse=True)
    pixel_of_point = pixel_of_point.ravel()
    mean = np.bincount(pixel_of_point, reference[used]) / np.bincount(pixel_of_point)
    agree = (mean == 0) | (mean == 1)
    left_out = {
        "have no reference": np.count_nonzero(reference < 0),
        "lie outside the images or the area": np.count_nonzero((reference >= 0) & ~points.on_grid),
        "disagree with another in the same pixel": np.count_nonzero(~agree[pixel_of_point]),
    }
    for cause, count in left_out.items():
        if count:
            text = f"{count} of the {reference.size} points of {name} {cause}, and are left out."
            notes.append(Note("warning", text))
    return PointLabels(pixels[:, agree], mean[agree].astype(np.int8), points.files, tuple(notes))
