"""Where the pixels of a raster lie on the ground."""

import functools
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import rasterio
from affine import Affine
from rasterio import warp
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC

from changedet.core.arrays import Float64
from changedet.core.geometry import Box, Shape
from changedet.core.signals import uninterrupted

IDENTITY = Affine.identity()
WGS84 = CRS.from_epsg(4326)
GEOCENTRIC = "EPSG:4978"


class ControlPoint(NamedTuple):
    """A ground control point that, unlike rasterio's, compares by value."""

    row: float
    col: float
    x: float
    y: float
    z: float = 0.0


@dataclass(frozen=True)
class Grid:
    """A shape with a transform, or with control points or RPCs, or with none of them.

    ``crs`` belongs to the transform or the control points. ``rpcs`` are GDAL's tags. ``parents``
    are the grids that this one was cut from, outermost first, as boxes of its own pixels.

    >>> grid = Grid.projected((20, 30), 32735, origin=(740_000, 9_830_000), pixel_size=10)
    >>> part = grid.cropped(Box(2, 5, 10, 10))
    >>> part.locate(0, 0), part.parents
    ((740050.0, 9829980.0), (Box(top=-2, left=-5, bottom=18, right=25),))
    """

    shape: Shape
    crs: CRS | None = None
    transform: Affine = IDENTITY
    gcps: tuple[ControlPoint, ...] = ()
    rpcs: tuple[tuple[str, str], ...] = ()
    parents: tuple[Box, ...] = field(default=(), compare=False)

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
        return cls(dataset.shape, (crs or None) if gcps else None, IDENTITY, gcps, _rpcs(dataset))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(
            (stored["rows"], stored["columns"]),
            CRS.from_wkt(stored["crs"]) if stored["crs"] else None,
            Affine(*stored["transform"]),
            tuple(ControlPoint(*point) for point in stored["gcps"]),
            tuple(sorted(stored["rpcs"].items())),
            tuple(Box(*box) for box in stored["parents"]),
        )

    def to_json(self) -> dict[str, Any]:
        """All of the grid, unlike ``describe``."""
        return {
            "rows": self.shape[0],
            "columns": self.shape[1],
            "crs": self.crs.to_wkt() if self.crs else None,
            "transform": list(self.transform[:6]),
            "gcps": [list(point) for point in self.gcps],
            "rpcs": dict(self.rpcs),
            "parents": [list(astuple(box)) for box in self.parents],
        }

    @property
    def has_transform(self) -> bool:
        return bool(self.transform != IDENTITY)

    @property
    def georeferenced(self) -> bool:
        """Whether a transform and a CRS place every pixel. Control points and RPCs do not."""
        return self.has_transform and self.crs is not None

    @property
    def is_located(self) -> bool:
        """Whether anything at all says where it lies."""
        return self.has_transform or bool(self.gcps or self.rpcs)

    def cropped(self, box: Box) -> "Grid":
        """The grid of these pixels, which may reach outside."""
        if box == (whole := Box.whole(self.shape)):
            return self
        a, b, _, d, e, _ = self.transform[:6]
        x, y = self.locate(box.top, box.left)
        moved = {"LINE_OFF": box.top, "SAMP_OFF": box.left}
        return replace(
            self,
            shape=box.shape,
            transform=Affine(a, b, x, d, e, y) if self.has_transform else IDENTITY,
            gcps=tuple(p._replace(row=p.row - box.top, col=p.col - box.left) for p in self.gcps),
            rpcs=tuple((k, str(float(v) - moved[k]) if k in moved else v) for k, v in self.rpcs),
            parents=tuple(parent.within(box) for parent in (*self.parents, whole)),
        )

    def locate(self, row: Any, column: Any) -> tuple[Any, Any]:
        """The (x, y) of positions in pixels, where (0, 0) is the top left corner."""
        a, b, c, d, e, f = self.transform[:6]
        return a * column + b * row + c, d * column + e * row + f

    def pixels(self, ground: Float64) -> Float64:
        """The inverse of ``locate``: (2, n) rows and columns for (2, n) x and y."""
        a, b, c, d, e, f = self.transform[:6]
        x, y = ground[0] - c, ground[1] - f
        return np.asarray(np.array([a * y - d * x, e * x - b * y]) / (a * e - b * d), np.float64)

    def pixel_sides(self, rows: Float64, columns: Float64) -> Float64 | None:
        """(2, n, 3) geocentric metres down and across the pixels there; None if off the Earth."""
        if self.crs is None or not self.has_transform:
            return None
        # At most ten metres, over which the Earth is flat.
        metres = self.crs.units_factor[1] * (6.4e6 if self.crs.is_geographic else 1)
        step = min(10 / (metres * np.abs(self.transform.column_vectors[:2]).max()), 0.5)
        down, across = step / 2 * np.array([[[1], [-1], [0], [0]], [[0], [0], [1], [-1]]])
        x, y = self.locate((rows + down).ravel(), (columns + across).ravel())
        try:
            with uninterrupted(), rasterio.Env():
                points = np.transpose(warp.transform(self.crs, GEOCENTRIC, x, y, np.zeros(x.size)))
        except Exception:  # Rasterio does not export the classes of GDAL's errors.
            return None
        ends = points.reshape(2, 2, -1, 3)
        return (ends[:, 0] - ends[:, 1]) / step if np.isfinite(points).all() else None

    def profile(self) -> dict[str, Any]:
        """The arguments that give this grid to a new rasterio dataset."""
        profile: dict[str, Any] = {"height": self.shape[0], "width": self.shape[1]}
        if self.rpcs:
            profile["rpcs"] = RPC.from_gdal(dict(self.rpcs))
        if self.gcps:
            points = [GroundControlPoint(*p, id=str(n)) for n, p in enumerate(self.gcps, 1)]
            profile |= {"gcps": points, "crs": self.crs or CRS()}
        elif self.has_transform:
            profile |= {"transform": self.transform, "crs": self.crs}
        return profile

    def describe(self) -> dict[str, Any]:
        size = _pixel_size_m(self)
        first = self.parents[0] if self.parents else Box.whole(self.shape)
        return {
            "rows": self.shape[0],
            "columns": self.shape[1],
            "crs": self.crs.to_string() if self.crs else None,
            "transform": list(self.transform[:6]) if self.has_transform else None,
            "gcps": len(self.gcps),
            "rpcs": bool(self.rpcs),
            "pixel_size_m": size and list(size),
            "offset": {"rows": -first.top, "columns": -first.left},
        }


@dataclass(frozen=True, eq=False)
class NamedGrid:
    """A grid, and what messages call it."""

    name: str
    grid: Grid


@functools.lru_cache(maxsize=16)
def _pixel_size_m(grid: Grid) -> tuple[float, ...] | None:
    """Down and across, at the centre. It is kept, because each date of a series asks."""
    sides = grid.pixel_sides(*(np.array([side / 2]) for side in grid.shape))
    return None if sides is None else tuple(np.linalg.norm(sides[:, 0], axis=1).round(4).tolist())


def _rpcs(dataset: Any) -> tuple[tuple[str, str], ...]:
    try:
        return tuple(sorted(dataset.rpcs.to_gdal().items())) if dataset.rpcs else ()
    except (KeyError, ValueError, IndexError):  # Part of a set places nothing.
        return ()
