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
from changedet.io.band import Band
from changedet.io.gdal import gdal_call
from changedet.io.grids.coordinates import reproject
from changedet.io.masks.labels import RasterLabels, place_raster, raster_or
from changedet.io.vector.attributes import read_attributes
from changedet.io.vector.frame import Frame
from changedet.io.vector.masks import place_features
from changedet.io.vector.placement import check_vertices
from changedet.io.vector.reader import FeatureKey, open_vector
from changedet.io.vector.shapes import Geometries, Shapes, gathered, polygon_parts
from changedet.io.vector.writer import BATCH_FEATURES, on_map, open_features, output_crs

TRACED_TILE = (1024, 1024)
BYTES_PER_ZONE = 800
"""Besides its outline, as measured on a file of buildings with a name each."""


@dataclass(frozen=True, eq=False)
class Zones:
    """Every feature of a file, in the file's order.

    Attributes:
        header: The names of the attributes.
        rows: The attributes of each zone. A null is None.
        shapes: What is near the scene of each zone, in pixels.
        sizes: The whole area of each zone in pixels, with any part that is off the scene.
        outlines: The WKB of each whole zone and the frame of its coordinates, if asked for.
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
    def geometries(self) -> Geometries:
        """A polygon for each zone, with the column as x and the row as y; None if it is far."""
        return np.asarray(shapely.from_wkb(self.shapes.wkb))

    @property
    def held_bytes(self) -> int:
        """About how much memory they take."""
        outlines = [*self.shapes.wkb, *(self.outlines[0] if self.outlines else ())]
        return BYTES_PER_ZONE * len(self.rows) + sum(map(len, filter(None, outlines)))


def read_zones(source: Any, grid: Grid, outlined: bool = False) -> Zones:
    """Open zones, and place them on a grid.

    Args:
        source: A vector file, geometries, or a raster in which each value but 0 is a zone.
        outlined: Whether to keep the whole polygons too, which `write_outlines` needs.
    """
    opened = raster_or(lambda vector: _vector_zones(vector, grid, outlined), source)
    return _raster_zones(opened, grid) if isinstance(opened, Band) else opened


def write_outlines(
    path: Path, zones: Zones, header: list[str], added: list[type], rows: Iterable[list[Any]]
) -> None:
    """Write the zones' polygons with a table, as GeoJSON or, by the path's suffix, a GeoPackage.

    Args:
        header: The names of the zones' own attributes, and then of the added columns.
        added: The type of each added column: int, float, bool or str.
        rows: A row for each zone, with a value or None under each name.
    """
    assert zones.outlines is not None, "open the zones with outlined=True"
    kinds = [_type_of(row[at] for row in zones.rows) for at in range(len(zones.header))]
    fields: dict[str, type] = {}
    # Names in a GeoPackage must differ by more than their case. The added ones are kept.
    for name, kind in reversed(list(zip(header, kinds + added, strict=True))):
        while name.lower() in map(str.lower, fields):
            name = f"zone_{name}"
        fields = {name: kind, **fields}
    wkb, frame = zones.outlines
    crs = output_crs(path, zones.grid)
    if crs and frame.crs and path.suffix != ".gpkg":
        crs = frame.crs  # Straight from there to degrees, which every place has.
    rows = iter(rows)
    with open_features(path, crs, fields) as writer:
        for start in range(0, len(wkb), BATCH_FEATURES):
            batch = list(itertools.islice(rows, BATCH_FEATURES))
            features = shapely.from_wkb(wkb[start : start + BATCH_FEATURES], on_invalid="fix")
            polygons = gathered(*polygon_parts(features), len(batch))
            writer.write(_moved(polygons, frame, crs, path), batch)


def _moved(polygons: Geometries, frame: Frame, crs: CRS | None, path: Path) -> Geometries:
    """From their own frame to the coordinates of a file."""
    if frame.crs is None or crs is None:
        pixels = shapely.transform(polygons, lambda points: frame.to_pixels(points.T)[::-1].T)
        return on_map(pixels, path, frame.grid)
    points, owners = shapely.get_coordinates(polygons, return_index=True)
    moved = reproject(points.T, frame.crs, crs).T
    polygons = shapely.set_coordinates(polygons, np.nan_to_num(moved))
    # A zone on the far side of the world may have no place in the scene's CRS.
    polygons[owners[np.isnan(moved[:, 0])]] = None
    return polygons


def _type_of(cells: Iterable[Any]) -> type:
    kinds = {type(cell) for cell in cells if cell is not None}
    return kinds.pop() if kinds in ({int}, {float}, {bool}) else str


def _vector_zones(source: Any, grid: Grid, outlined: bool) -> Zones:
    with open_vector(source) as vector:
        header, rows, keys = read_attributes(vector)
        numbers = {key: number for number, key in enumerate(keys)}
        # Only ids that are all different can tell which features were left unread.
        unique = len(numbers) == len(keys)
        placed = place_features(vector, grid, must_touch=False, skip_far=unique)
        whole = placed.features
        if outlined and len(whole.keys) < len(keys):
            whole = vector.geometries()

    def in_file_order(values: Any, read: list[FeatureKey], missing: Any) -> Any:
        ordered = np.full((len(keys), *values.shape[1:]), missing, values.dtype)
        ordered[[numbers[key] for key in read] if unique else slice(None)] = values
        return ordered

    read = placed.features.keys
    wkb = in_file_order(placed.shapes.wkb, read, None)
    shapes = Shapes(wkb, in_file_order(placed.shapes.bounds, read, np.nan), grid.shape)
    sizes = in_file_order(placed.sizes, read, 0)
    outlines = (in_file_order(whole.wkb, whole.keys, None), placed.frame) if outlined else None
    return Zones(grid, header, rows, shapes, sizes, outlines, vector.files, tuple(vector.notes))


def _raster_zones(band: Band, grid: Grid) -> Zones:
    """The zones are traced on the whole scene, of which the grid may be a part."""
    scene = grid.parents[0] if grid.parents else Box.whole(grid.shape)
    scene_grid = replace(grid.cropped(scene), parents=())
    raster = place_raster(band, scene_grid, must_touch=False)
    pieces: dict[int, list[Any]] = defaultdict(list)
    vertices = 0
    for tile in tiles(scene.shape, TRACED_TILE):
        for polygon, number in _traced(raster, tile):
            pieces[number].append(polygon)
            vertices += shapely.get_num_coordinates(polygon)
        check_vertices(vertices, band.name)
    numbers = sorted(pieces)
    whole = np.array([shapely.union_all(pieces[number]) for number in numbers], object)
    placed = shapely.transform(whole, lambda points: np.add(points, (scene.left, scene.top)))
    return Zones(
        grid,
        ["zone"],
        [(number,) for number in numbers],
        Shapes.of(placed, grid.shape),
        shapely.area(placed),
        (np.asarray(shapely.to_wkb(whole), object), Frame(grid, in_pixels=True)),
        raster.files,
        raster.notes,
    )


def _traced(raster: RasterLabels, tile: Box) -> list[tuple[Any, int]]:
    """The polygons of a tile, each with its zone's number."""
    codes, missing = raster.codes(tile)
    in_zone = ~missing & (codes != 0) & (codes != raster.band.nodata)
    if (codes[in_zone] % 1 != 0).any():
        raise InputError(
            f"{raster.band.name} holds fractions, so it is no raster of zones. "
            "Give one with a whole number for each zone, or a vector file."
        )
    numbers, indices = np.unique(np.where(in_zone, codes, 0), return_inverse=True)
    indices = indices.reshape(tile.shape).astype(np.int32)
    transform = Affine.translation(tile.left, tile.top)
    with gdal_call():
        traced = list(features.shapes(indices, in_zone, transform=transform))
    return [(shapely.geometry.shape(outline), int(numbers[int(at)])) for outline, at in traced]
