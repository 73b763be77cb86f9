"""``--zones``: features with their attributes, from a vector file or a raster of zone numbers."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from affine import Affine
from rasterio import features
from rasterio.crs import CRS

from changedet.core.arrays import Float64
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.io.gdal import gdal_call
from changedet.io.grids.coordinates import reproject
from changedet.io.labels import RasterLabels, place_raster, raster_or
from changedet.io.readers.source import Source
from changedet.io.vector.attributes import read_attributes
from changedet.io.vector.frame import Frame
from changedet.io.vector.masks import FEATURES_AT_ONCE, place_features
from changedet.io.vector.placement import check_vertices
from changedet.io.vector.reader import VectorFile, open_vector
from changedet.io.vector.shapes import Geometries, Shapes, gathered, polygon_parts
from changedet.io.vector.writer import on_map, open_features, output_crs

TRACED_TILE = (1024, 1024)


@dataclass(frozen=True, eq=False)
class Zones:
    """Every feature of a file, in the file's order.

    Attributes:
        header: The names of the attributes.
        rows: The attributes of each zone. A null is None.
        shapes: What is near the scene of each zone, in pixels.
        sizes: The whole area of each zone in pixels, with any part that is off the scene.
        outlines: The whole polygons and the frame of their coordinates, if they were asked for.
    """

    grid: Grid
    header: list[str]
    rows: list[tuple[Any, ...]]
    shapes: Shapes
    sizes: Float64
    outlines: tuple[Geometries, Frame] | None
    files: tuple[Path, ...]
    notes: tuple[Note, ...]

    @property
    def geometries(self) -> list[Any]:
        """A polygon for each zone, with the column as x and the row as y; None if it is far."""
        return list(self.shapes.geometries)


def read_zones(source: Any, grid: Grid, outlined: bool = False) -> Zones:
    """Open a vector file, geometries, or a raster in which each value but 0 is a zone."""
    opened = raster_or(lambda vector: _vector_zones(vector, grid, outlined), source)
    return _raster_zones(opened, grid) if isinstance(opened, Source) else opened


def write_outlines(
    path: Path, zones: Zones, header: list[str], added: list[type], rows: Iterable[list[Any]]
) -> None:
    """Write the zones' polygons with a table of their attributes and of ``added`` columns."""
    assert zones.outlines is not None, "open the zones with outlined=True"
    kinds = [_type_of(row[at] for row in zones.rows) for at in range(len(zones.header))]
    fields: dict[str, type] = {}
    # Names in a GeoPackage must differ by more than their case. The added ones are kept.
    for name, kind in reversed(list(zip(header, kinds + added, strict=True))):
        while name.lower() in map(str.lower, fields):
            name = f"zone_{name}"
        fields = {name: kind, **fields}
    polygons, crs = _for_file(path, *zones.outlines)
    rows = iter(rows)
    with open_features(path, crs, fields) as writer:
        for start in range(0, len(polygons), FEATURES_AT_ONCE):
            batch = list(itertools.islice(rows, FEATURES_AT_ONCE))
            writer.write(polygons[start : start + FEATURES_AT_ONCE], batch)


def _for_file(path: Path, polygons: Geometries, frame: Frame) -> tuple[Geometries, CRS | None]:
    """The polygons as they are to be written, and their CRS."""
    crs = output_crs(path, frame.grid)
    if frame.crs is None or crs is None:
        pixels = shapely.transform(polygons, lambda points: frame.to_pixels(points.T)[::-1].T)
        return on_map(pixels, path, frame.grid), crs
    if path.suffix == ".gpkg":
        moved = shapely.transform(polygons, lambda points: reproject(points.T, frame.crs, crs).T)
        # A zone on the far side of the world may have no place in the scene's CRS.
        if np.isfinite(shapely.get_coordinates(moved)).all():
            return moved, crs
    return polygons, frame.crs


def _type_of(cells: Iterable[Any]) -> type:
    kinds = {type(cell) for cell in cells if cell is not None}
    return kinds.pop() if kinds in ({int}, {float}, {bool}) else str


def _vector_zones(source: Any, grid: Grid, outlined: bool) -> Zones:
    with open_vector(source) as vector:
        header, rows, keys = read_attributes(vector)
        numbers = {key: number for number, key in enumerate(keys)}
        # Only ids that are all different can tell which features were left unread.
        unique = len(numbers) == len(keys)
        placed, read = place_features(vector, grid, must_touch=False, skip_far=unique)
        outlines = _whole_outlines(vector, grid) if outlined else None
    in_file = [numbers[key] for key in read] if unique else slice(None)
    geometries, share = np.full(len(rows), None, object), np.zeros(len(rows))
    geometries[in_file], share[in_file] = placed
    sizes = np.divide(shapely.area(geometries), share, np.zeros(len(rows)), where=share > 0)
    shapes = Shapes(geometries, grid.shape)
    return Zones(grid, header, rows, shapes, sizes, outlines, vector.files, tuple(vector.notes))


def _whole_outlines(vector: VectorFile, grid: Grid) -> tuple[Geometries, Frame]:
    read = vector.geometries()
    polygons = gathered(*polygon_parts(vector.decoded(read.wkb)), len(read.wkb))
    return polygons, vector.frame(read.crs, shapely.get_coordinates(polygons).T, grid)


def _raster_zones(source: Source, grid: Grid) -> Zones:
    """The zones are traced on the whole scene, of which the grid may be a part."""
    scene = grid.parents[0] if grid.parents else Box.whole(grid.shape)
    scene_grid = replace(grid.cropped(scene), parents=())
    raster = place_raster(source, scene_grid, must_touch=False)
    pieces: dict[int, list[Any]] = defaultdict(list)
    vertices = 0
    for tile in tiles(scene.shape, TRACED_TILE):
        for polygon, number in _traced(raster, tile):
            pieces[number].append(polygon)
            vertices += shapely.get_num_coordinates(polygon)
        check_vertices(vertices, source.name)
    numbers = sorted(pieces)
    whole = np.array([shapely.union_all(pieces[number]) for number in numbers], object)
    placed = shapely.transform(whole, lambda points: np.add(points, (scene.left, scene.top)))
    return Zones(
        grid,
        ["zone"],
        [(number,) for number in numbers],
        Shapes(placed, grid.shape),
        shapely.area(placed),
        (whole, Frame(grid, in_pixels=True)),
        raster.files,
        raster.notes,
    )


def _traced(raster: RasterLabels, tile: Box) -> list[tuple[Any, int]]:
    """The polygons of a tile, each with its zone's number."""
    codes, missing = raster.codes(tile)
    in_zone = ~missing & (codes != 0) & (codes != raster.source.bands[0].nodata)
    if (codes[in_zone] % 1 != 0).any():
        raise InputError(
            f"{raster.source.name} holds fractions, so it is no raster of zones. "
            "Give one with a whole number for each zone, or a vector file."
        )
    numbers, indices = np.unique(np.where(in_zone, codes, 0), return_inverse=True)
    indices = indices.reshape(tile.shape).astype(np.int32)
    transform = Affine.translation(tile.left, tile.top)
    with gdal_call():
        traced = list(features.shapes(indices, in_zone, transform=transform))
    return [(shapely.geometry.shape(outline), int(numbers[int(at)])) for outline, at in traced]
