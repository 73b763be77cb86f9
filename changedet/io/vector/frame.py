"""What the coordinates of a vector file or a table mean on the grid of a scene."""

from dataclasses import dataclass

import numpy as np
from rasterio.crs import CRS

from changedet.core.arrays import Float64
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import WGS84, Grid
from changedet.core.notes import Note
from changedet.io.grids import coordinates
from changedet.io.grids.coordinates import are_degrees, crs_name, crs_of, described, period

Bounds = tuple[float, float, float, float]
"""The least x and y, and the greatest x and y."""

# Shapes that fit within a pixel or two were not drawn in pixels.
LEAST_SPAN_IN_PIXELS = 2


@dataclass(frozen=True)
class Frame:
    """The way from x and y to the pixels of a grid.

    Attributes:
        crs: That of the coordinates. None stands for the grid's own.
        in_pixels: The coordinates are columns and rows of the file that the grid was cut from.
        y_sign: -1 if those rows count upwards, as they do in QGIS.
    """

    grid: Grid
    crs: CRS | None = None
    in_pixels: bool = False
    y_sign: int = 1

    @property
    def turn(self) -> float | None:
        """The span of x once around the world, if x wraps."""
        return period(self.crs)

    @property
    def is_affine(self) -> bool:
        """Whether straight lines stay straight."""
        if self.in_pixels:
            return True
        own = self.grid.crs
        is_own = self.crs is None or own is None or coordinates.same_crs(self.crs, own)
        return self.grid.has_transform and is_own

    def to_pixels(self, points: Float64) -> Float64:
        """(2, n) rows and columns for (2, n) x and y. What has no place is NaN."""
        if not self.in_pixels:
            return coordinates.to_pixels(self.grid, points, self.crs)
        x, y = points
        return np.array([self.y_sign * y + self._file.top, x + self._file.left])

    def scene_bounds(self) -> Bounds | None:
        """A box that holds the scene, with a margin. Its x does not jump at 180 degrees."""
        grid, turn = self.grid, self.turn
        points = self._scene_points()
        if not points.size:
            return None
        middle = 0.0
        if turn:
            centre = coordinates.to_ground(grid, coordinates.centre_of(grid), self.crs)
            middle = float(np.nan_to_num(centre[0, 0]))
            points = coordinates.wrapped(points, middle, turn)
        low, high = points.min(axis=1), points.max(axis=1)
        margin = (high - low) / 20
        (west, south), (east, north) = low - margin, high + margin
        if turn and east - west > turn / 2:  # The whole world, or a scene around a pole.
            half = turn / 2 * (1 - 1e-12)
            west, east = middle - half, middle + half
            if not period(crs_of(grid)):
                south, north = (south, turn / 4) if north > -south else (-turn / 4, north)
        if turn and self.crs and self.crs.is_geographic:
            pole = turn / 4 - 1e-9
            south, north = max(south, -pole), min(north, pole)
        return west, south, east, north

    def _scene_points(self) -> Float64:
        """(2, n) x and y of a lattice over the scene."""
        pixels = coordinates.lattice(self.grid.shape, 33)
        if self.in_pixels:
            rows, columns = pixels
            return np.array([columns - self._file.left, self.y_sign * (rows - self._file.top)])
        points = coordinates.to_ground(self.grid, pixels, self.crs)
        # A point that does not lead back is too far outside the zone of that CRS.
        missed_by = np.abs(self.to_pixels(points) - pixels)
        return points[:, (missed_by < 10 + 0.01 * max(self.grid.shape)).all(axis=0)]

    @property
    def _file(self) -> Box:
        return self.grid.parents[0] if self.grid.parents else Box.whole(self.grid.shape)


def choose_frame(
    name: str, crs: CRS | None, points: Float64, grid: Grid
) -> tuple[Frame, list[Note]]:
    """The frame of some coordinates, and what had to be assumed.

    Args:
        name: The file's name, for messages.
        crs: The CRS that the file or its format states, if any.
        points: (2, n) x and y of some of its features.
        grid: The scene.
    """
    if not grid.is_located:
        return _frame_of_picture(name, crs, points, grid)
    if crs_of(grid) is None:
        text = f"The images have no CRS; taking {name} to be in their coordinates."
        return Frame(grid), [Note("warning", text)]
    if crs is None:
        crs = WGS84 if are_degrees(points) else crs_of(grid)
        text = f"{name} has no CRS; taking it to be in {described(crs)}."
        return Frame(grid, crs), [Note("warning", text)]
    if crs.is_geographic and not are_degrees(points, period(crs) or 360):
        raise InputError(
            f"The coordinates of {name} are not degrees of longitude and latitude, as its "
            "format or its CRS says. Set the right CRS with ogr2ogr -a_srs."
        )
    return Frame(grid, crs), []


def _frame_of_picture(
    name: str, crs: CRS | None, points: Float64, grid: Grid
) -> tuple[Frame, list[Note]]:
    """Images with no georeferencing. A CRS in degrees proves nothing, since all GeoJSON has one."""
    may_be_degrees = crs is not None and crs.is_geographic and are_degrees(points)
    is_tiny = points.shape[1] > 1 and np.ptp(points, axis=1).max() < LEAST_SPAN_IN_PIXELS
    if crs is not None and (not crs.is_geographic or (may_be_degrees and is_tiny)):
        raise InputError(
            f"{name} is in {crs_name(crs)}, but the images have no CRS to place it with. "
            "Draw it in pixels, with the column as x and the row as y, or give a raster of the "
            "images' shape."
        )
    y_sign = -1 if points.size and np.median(points[1]) < 0 else 1
    row = "the row" if y_sign > 0 else "minus the row"
    text = f"The images are not georeferenced; reading x in {name} as the column, and y as {row}."
    note = Note("warning" if may_be_degrees else "guess", text)
    return Frame(grid, in_pixels=True, y_sign=y_sign), [note]
