"""Where the pixels of a raster lie on the ground."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from affine import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

from changedet.core.arrays import Float64
from changedet.core.geometry import Box, Shape

IDENTITY = Affine.identity()
WGS84 = CRS.from_epsg(4326)

# WGS 84. Other ellipsoids of the Earth change an area by less than 0.05%.
SEMI_MAJOR_AXIS = 6_378_137.0
ECCENTRICITY_SQUARED = 0.00669437999014


class ControlPoint(NamedTuple):
    """A ground control point that, unlike rasterio's, compares by value."""

    row: float
    col: float
    x: float
    y: float
    z: float = 0.0


@dataclass(frozen=True)
class Grid:
    """A shape with a transform, or with control points, or with neither.

    ``crs`` belongs to whichever of the two the grid has.

    >>> grid = Grid.projected((2, 3), 32735, origin=(740_000, 9_830_000), pixel_size=10)
    >>> grid.row_areas(Box.whole(grid.shape))
    array([100., 100.])
    """

    shape: Shape
    crs: CRS | None = None
    transform: Affine = IDENTITY
    gcps: tuple[ControlPoint, ...] = ()

    @classmethod
    def projected(
        cls, shape: Shape, epsg: int, origin: tuple[float, float], pixel_size: float
    ) -> Self:
        """A north-up grid whose top left corner is at ``origin``, as (x, y)."""
        transform = Affine(pixel_size, 0, origin[0], 0, -pixel_size, origin[1])
        return cls(shape, CRS.from_epsg(epsg), transform)

    @classmethod
    def of(cls, dataset: Any) -> Self:
        """The grid of an open rasterio dataset."""
        if dataset.transform != IDENTITY and not dataset.transform.is_degenerate:
            return cls(dataset.shape, dataset.crs or None, dataset.transform)
        points, crs = dataset.gcps
        gcps = tuple(ControlPoint(p.row, p.col, p.x, p.y, p.z or 0.0) for p in points)
        return cls(dataset.shape, (crs or None) if gcps else None, IDENTITY, gcps)

    @property
    def has_transform(self) -> bool:
        return bool(self.transform != IDENTITY)

    @property
    def georeferenced(self) -> bool:
        """Whether a transform and a CRS place every pixel. Control points alone do not."""
        return self.has_transform and self.crs is not None

    def cropped(self, box: Box) -> "Grid":
        if box == Box.whole(self.shape):
            return self
        a, b, _, d, e, _ = self.transform[:6]
        x, y = self.locate(box.top, box.left)
        return replace(self, shape=box.shape, transform=Affine(a, b, x, d, e, y))

    def locate(self, row: Any, column: Any) -> tuple[Any, Any]:
        """The (x, y) of positions in pixels, where (0, 0) is the top left corner."""
        a, b, c, d, e, f = self.transform[:6]
        return a * column + b * row + c, d * column + e * row + f

    def pixels(self, ground: Float64) -> Float64:
        """The inverse of ``locate``: (2, n) rows and columns for (2, n) x and y."""
        a, b, c, d, e, f = self.transform[:6]
        return np.asarray(np.linalg.solve([[b, a], [e, d]], ground - [[c], [f]]), np.float64)

    def profile(self) -> dict[str, Any]:
        """The arguments that give this grid to a new rasterio dataset."""
        size = {"height": self.shape[0], "width": self.shape[1]}
        if self.gcps:
            points = [GroundControlPoint(*p, id=str(n)) for n, p in enumerate(self.gcps, 1)]
            return {**size, "gcps": points, "crs": self.crs or CRS()}
        if self.has_transform:
            return {**size, "transform": self.transform, "crs": self.crs}
        return size

    def row_areas(self, box: Box) -> Float64 | None:
        """Square metres in one pixel of each row of ``box``, or None without georeferencing."""
        if self.crs is None or not self.has_transform:
            return None
        area = abs(self.transform.determinant) * self.crs.units_factor[1] ** 2
        rows = np.arange(box.top, box.bottom) + 0.5
        y = self.locate(rows, self.shape[1] / 2)[1]
        if self.crs.is_geographic:
            return np.asarray(area * _area_of_square_radian(y * self.crs.units_factor[1]))
        if self.crs.to_epsg() == 3857:
            # Web Mercator's metres are true only at the equator.
            latitude = np.arctan(np.sinh(y / SEMI_MAJOR_AXIS))
            radians = area * (np.cos(latitude) / SEMI_MAJOR_AXIS) ** 2 / np.cos(latitude)
            return np.asarray(radians * _area_of_square_radian(latitude))
        return np.full(rows.size, area)

    def describe(self) -> dict[str, Any]:
        return {
            "rows": self.shape[0],
            "columns": self.shape[1],
            "crs": self.crs.to_string() if self.crs else None,
            "transform": list(self.transform[:6]) if self.has_transform else None,
            "gcps": len(self.gcps),
        }


def _area_of_square_radian(latitude: Float64) -> Float64:
    """Square metres for each square radian of longitude and latitude."""
    curvature = 1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    scale = SEMI_MAJOR_AXIS**2 * (1 - ECCENTRICITY_SQUARED)
    return np.asarray(scale * np.cos(latitude) / curvature**2)
