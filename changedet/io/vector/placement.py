"""From positions in pixels to longitude and latitude, by a transform or by control points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from rasterio import warp
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.transform import GCPTransformer

from changedet.core.arrays import Float64
from changedet.core.grid import WGS84, Grid
from changedet.core.notes import Note
from changedet.io.gdal import GDAL_ERRORS, gdal_call

_CHUNK = 100_000
_PACIFIC = CRS.from_proj4("+proj=eqc +datum=WGS84 +lon_0=180")


@dataclass(frozen=True)
class Placement:
    """Places ``(points, 2)`` columns and rows of a grid, whose top left corner is (0, 0)."""

    grid: Grid

    @cached_property
    def on_earth(self) -> bool:
        """Whether the grid has a longitude and latitude. A local or a planet's CRS has none."""
        if self.grid.crs is None or not (self.grid.has_transform or self.grid.gcps):
            return False
        try:
            longitude, latitude = self.degrees(np.array([self.grid.shape[::-1]]) / 2)[0]
        except GDAL_ERRORS:
            return False
        return bool(abs(longitude) <= 180 and abs(latitude) <= 90)

    def notes(self, file: str) -> list[Note]:
        """What the reader of polygons placed in this way must know."""
        if not self.on_earth:
            text = f"the inputs are not georeferenced, so {file} is in pixels (column, row)"
        elif self.grid.gcps:
            text = f"{file} is placed by control points alone, so only roughly, and has no areas"
        else:
            return []
        return [Note("warning", text)]

    @property
    def unbroken_crs(self) -> CRS:
        """A projection that spans the antimeridian: GDAL cuts only projected polygons there."""
        crs = self.grid.crs
        return crs if crs is not None and crs.is_projected else _PACIFIC

    def unbroken(self, pixels: Float64) -> Float64:
        """``(points, 2)`` x and y in `unbroken_crs`."""
        return self._in(self.unbroken_crs, pixels)

    def _in(self, crs: CRS, pixels: Float64) -> Float64:
        points = np.empty(pixels.shape)
        # rasterio answers in lists, which take four times the room of an array.
        for start in range(0, len(pixels), _CHUNK):
            part = slice(start, start + _CHUNK)
            with gdal_call():
                points.T[:, part] = warp.transform(self.grid.crs, crs, *self._world(pixels[part]).T)
        return points

    def _world(self, pixels: Float64) -> Float64:
        """``(points, 2)`` x and y in the grid's own CRS."""
        columns, rows = pixels.T
        if not self.grid.gcps:
            return np.column_stack(self.grid.locate(rows, columns))
        with gdal_call(), GCPTransformer(self._control_points()) as transformer:
            return np.column_stack(transformer.xy(rows, columns, offset="ul"))

    def degrees(self, pixels: Float64) -> Float64:
        """``(points, 2)`` longitude, from -180 to 180, and latitude."""
        points = self._in(WGS84, pixels)
        beyond = np.isfinite(points[:, 0]) & (abs(points[:, 0]) > 180)
        points[beyond, 0] = (points[beyond, 0] + 180) % 360 - 180
        return points

    def _control_points(self) -> list[GroundControlPoint]:
        points = self.grid.gcps
        x = [point.x for point in points]
        # No polynomial fits longitudes that jump at the antimeridian.
        if self.grid.crs is not None and self.grid.crs.is_geographic and max(x) - min(x) > 180:
            points = tuple(point._replace(x=point.x % 360) for point in points)
        return [GroundControlPoint(*point) for point in points]
