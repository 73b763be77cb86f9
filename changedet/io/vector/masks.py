"""The polygons of a vector file, or the box of ``--bounds``, as a mask on the grid of a scene."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from changedet.core.arrays import Float64, Int8, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles_meeting
from changedet.core.grid import WGS84, Grid
from changedet.core.notes import Note
from changedet.io.grids.coordinates import are_degrees, crs_of, described, whereabouts
from changedet.io.vector.frame import Bounds, Frame
from changedet.io.vector.placement import MAX_VERTICES, check_vertices, place
from changedet.io.vector.reader import FIRST_FEATURES, Features, VectorFile, open_vector
from changedet.io.vector.shapes import Geometries, Shapes

# Placing makes several copies of each polygon, so it takes only so many at a time.
FEATURES_AT_ONCE = 10_000
_WKB_VERTEX_BYTES = 16
# Polygons are rasterised in blocks, of which 16 MB are kept.
BLOCK, BLOCKS_KEPT = (512, 512), 512


@dataclass(frozen=True, eq=False)
class PolygonLabels:
    """1 where a pixel's centre is inside a polygon, and 0 elsewhere."""

    shapes: Shapes
    files: tuple[Path, ...] = ()
    notes: tuple[Note, ...] = ()

    def read(self, box: Box) -> Int8:
        labels = np.zeros(box.shape, np.int8)
        near = box.overlap(self.shapes.extent)
        for block in tiles_meeting(near, BLOCK, self.shapes.shape):
            inside = np.unpackbits(self._packed(block), axis=1, count=block.shape[1])
            shared = block.overlap(box)
            labels[shared.within(box).index] = inside[shared.within(block).index]
        return labels

    def marked(self) -> Box:
        return self.shapes.extent

    def __reduce__(self) -> tuple[Any, ...]:
        return PolygonLabels, (self.shapes, self.files, self.notes)

    @functools.cached_property
    def _packed(self) -> Callable[[Box], UInt8]:
        """Gives the bits of a block. They are kept, since every pass and every date asks again."""
        shapes = self.shapes

        @functools.lru_cache(maxsize=BLOCKS_KEPT)
        def packed(block: Box) -> UInt8:
            return np.packbits(shapes.inside(block), axis=1)

        return packed


class Placed(NamedTuple):
    """The features that were read: in pixels, with their whole areas in pixels, and as written."""

    shapes: Shapes
    sizes: Float64
    features: Features
    frame: Frame


def open_polygon_labels(source: Any, grid: Grid, must_touch: bool) -> PolygonLabels:
    """Open a vector file or a geometry. With ``must_touch``, one off the scene is refused."""
    with open_vector(source) as vector:
        labels = polygon_labels(vector, grid, must_touch)
    return replace(labels, notes=tuple(vector.notes))  # GDAL's warnings come as the file closes.


def polygon_labels(vector: VectorFile, grid: Grid, must_touch: bool) -> PolygonLabels:
    return PolygonLabels(place_features(vector, grid, must_touch).shapes, vector.files)


def place_features(
    vector: VectorFile, grid: Grid, must_touch: bool, skip_far: bool = True
) -> Placed:
    """Read the features and take them to pixels. With ``skip_far``, far ones may be missing."""
    read = vector.geometries(most=FIRST_FEATURES)
    within_limit = np.cumsum(_vertices(read.wkb)) <= MAX_VERTICES
    first = _polygons(vector, read.wkb[within_limit])
    frame = vector.frame(read.crs, shapely.get_coordinates(first).T, grid)
    if len(read.keys) >= FIRST_FEATURES or not within_limit.all():
        read = vector.geometries(_surroundings(vector, frame) if skip_far else None)
    check_vertices(sum(_vertices(read.wkb)), vector.name)

    batches = np.array_split(read.wkb, len(read.wkb) // FEATURES_AT_ONCE + 1)
    parts = [place(_polygons(vector, batch), frame, vector.name) for batch in batches]
    shapes = Shapes.joined([shapes for shapes, _ in parts])
    if shapes.extent.is_empty:
        if within_limit.all() and not shapely.get_num_coordinates(first).any():
            vector.warn(f"{vector.name} holds no polygon.")
        else:
            _report_far(vector, grid, must_touch)
    return Placed(shapes, np.concatenate([sizes for _, sizes in parts]), read, frame)


def bounds_as_labels(bounds: Bounds, grid: Grid) -> PolygonLabels:
    """``--bounds``: in degrees if the numbers can be and then meet the scene, or else its own."""
    own = crs_of(grid)
    frames = [Frame(grid, own, in_pixels=not grid.is_located)]
    if own and are_degrees(np.reshape(bounds, (2, 2)).T) != own.is_geographic:
        frames = [] if own.is_geographic else [Frame(grid, WGS84), *frames]
    if (span := bounds[0] - bounds[2]) > 0:
        # Across 180 degrees. Swapped by mistake, the two would give the rest of the world.
        frames = [frame for frame in frames if frame.turn and 0.5 <= span / frame.turn <= 1]
        if not frames:
            raise InputError("--bounds has its west to the east of its east. Give W S E N.")
    readings = [(frame, _placed_box(bounds, frame)) for frame in frames]
    readings = [(frame, shapes) for frame, shapes in readings if not shapes.extent.is_empty]
    if not readings:
        raise InputError(
            f"--bounds holds no pixel of the images{whereabouts(grid)}. "
            "Give west, south, east and north, in that order."
        )
    (frame, shapes), *others = readings
    called = "columns and rows" if frame.in_pixels else described(frame.crs)
    note = Note("guess", f"Reading --bounds in {called}.")
    if others:
        text = f"--bounds fits both {called} and {described(own)}; taking the first. "
        note = Note("warning", text + "For the other give --aoi.")
    return PolygonLabels(shapes, notes=(note,))


def _placed_box(bounds: Bounds, frame: Frame) -> Shapes:
    west, south, east, north = bounds
    if west > east:
        east += frame.turn or 0
    # With short edges, so that none passes for a jump at 180 degrees.
    xs = np.linspace(west, east, 5)
    polygon = shapely.Polygon([(x, south) for x in xs] + [(x, north) for x in xs[::-1]])
    return place(np.array([polygon]), frame, "--bounds")[0]


def _report_far(vector: VectorFile, grid: Grid, must_touch: bool) -> None:
    problem = f"No polygon of {vector.name} touches the images{whereabouts(grid)}."
    if must_touch and not grid.parents:
        raise InputError(f"{problem} Check its CRS, and that longitude comes before latitude.")
    if must_touch:  # It may lie in the scene, though outside the part that is used.
        place_features(vector, replace(grid.cropped(grid.parents[0]), parents=()), must_touch)
    vector.warn(problem)


def _vertices(wkb: Geometries) -> list[int]:
    """Near enough, from the size of each geometry."""
    return [len(data or b"") // _WKB_VERTEX_BYTES for data in wkb]


def _polygons(vector: VectorFile, wkb: Geometries) -> Geometries:
    """Decode some features, and check that they can stand for areas."""
    geometries = vector.decoded(wkb)
    dimensions = shapely.get_dimensions(geometries)
    flat = np.isin(dimensions, (0, 1)) & ~shapely.is_empty(geometries)
    if flat.any():
        problem = f"{vector.name} holds a {geometries[flat][0].geom_type}, which has no area"
        if not (dimensions == 2).any() and len(wkb) < FIRST_FEATURES:
            raise InputError(f"{problem}, and no polygon. Buffer it first.")
        vector.warn(f"{problem}; only its polygons count.")
    return geometries


def _surroundings(vector: VectorFile, frame: Frame) -> Bounds:
    """Outside this box, GDAL may leave features unread."""
    west, south, east, north = bounds = frame.scene_bounds() or (0, 0, 0, 0)
    turn = frame.turn
    if turn and (max(-west, east) > turn / 3 or vector.farthest_x() > turn / 2 * 1.001):
        return -2 * turn, south, 2 * turn, north  # A longitude may be written a turn away.
    return bounds
