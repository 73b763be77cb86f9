"""Polygons in the pixels of a grid: which centres they hold, and how much of each pixel."""

import functools
import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import shapely
from affine import Affine
from exactextract import Feature, FeatureSource, exact_extract
from exactextract.raster import NumPyRasterSource
from numpy.typing import NDArray
from rasterio.features import rasterize

from changedet.core.arrays import Bool, Float64, Int64
from changedet.core.geometry import NOWHERE, Box, Shape
from changedet.io.gdal import gdal_call, georeferencing_optional

Geometries = NDArray[np.object_]

# A centre is tested this far to the left of itself and below, so that rounding decides no tie.
# The two differ, or it would stay on a diagonal edge.
NUDGE_LEFT, NUDGE_DOWN = 2.0**-16, 2.0**-16 / math.pi
# Overlapping polygons are measured in groups of about this many pixels, which bounds the memory.
PIXELS_AT_ONCE = 1 << 19
POLYGONS_AT_ONCE = 5000
# The quick clipping of GEOS can fail where an edge meets a corner of the frame, and exactextract
# where one meets a corner of a pixel. These (x, y) keep both away from round numbers.
_CLIP_MARGIN = (math.sqrt(2), math.sqrt(3))
_OFF_CORNERS = (1e-9, 1e-9 / math.e)
_LEAST_SHARE = 1e-8

# Rasterio changes the warning filters as it works, which is not safe in two threads at once.
_rasterize_lock = threading.Lock()


class Coverage(NamedTuple):
    """An entry for each pixel of a box that a polygon reaches into.

    Attributes:
        zone: The number of the polygon.
        pixel: The index of the pixel in the flattened box.
        share: The part of the pixel that is inside, from 0 to 1.
        centre: Whether the pixel's centre is inside.
    """

    zone: Int64
    pixel: Int64
    share: Float64
    centre: Bool


@dataclass(frozen=True, eq=False)
class Shapes:
    """Valid polygons whose x is the column and y the row. Picklable, and safe in several threads.

    Attributes:
        wkb: Each feature's polygons, or None. So packed, they take a fifth of the memory.
        bounds: (features, 4) left, top, right and bottom; NaN for None.
        shape: That of the grid.
    """

    wkb: Geometries
    bounds: Float64
    shape: Shape

    @classmethod
    def of(cls, geometries: Geometries, shape: Shape) -> Self:
        wkb = np.asarray(shapely.to_wkb(geometries), object)
        return cls(wkb, shapely.bounds(geometries).reshape(-1, 4), shape)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        wkb = np.concatenate([part.wkb for part in parts])
        return cls(wkb, np.concatenate([part.bounds for part in parts]), parts[0].shape)

    def __len__(self) -> int:
        return len(self.wkb)

    @functools.cached_property
    def extent(self) -> Box:
        """A box of the grid that holds them all, and little more. It may be empty."""
        grid = Box.whole(self.shape)
        on_grid = self.bounds[self.near(grid)]
        if not on_grid.size:
            return NOWHERE
        left, top = np.floor(on_grid[:, :2].min(axis=0)).astype(int).tolist()
        right, bottom = np.ceil(on_grid[:, 2:].max(axis=0)).astype(int).tolist()
        return Box(top, left, bottom, right).overlap(grid)

    def near(self, box: Box) -> Int64:
        """The numbers of the polygons whose bounds meet a box."""
        left, top, right, bottom = self.bounds.T
        meets_columns = (left < box.right) & (right > box.left)
        meets_rows = (top < box.bottom) & (bottom > box.top)
        return np.flatnonzero(meets_columns & meets_rows)

    def inside(self, box: Box) -> Bool:
        """(rows, cols): whether any polygon holds the centre of the pixel."""
        _, polygons = self._cut_to(box, self.near(box))
        if not polygons.size:
            return np.zeros(box.shape, np.bool_)
        transform = Affine.translation(box.left - NUDGE_LEFT, box.top + NUDGE_DOWN)
        with _rasterize_lock, georeferencing_optional, gdal_call():
            burnt = rasterize(polygons, box.shape, transform=transform, dtype="uint8")
        return np.asarray(burnt).view(np.bool_)

    def coverage(self, box: Box) -> Iterator[Coverage]:
        """How the polygons cover the pixels of a box, a group of whole polygons at a time."""
        numbers = self.near(box)
        sides = np.minimum(self.bounds[numbers, 2:] - self.bounds[numbers, :2], box.shape[::-1])
        load = np.maximum(sides.prod(axis=1), PIXELS_AT_ONCE / POLYGONS_AT_ONCE)
        groups = np.cumsum(load) // PIXELS_AT_ONCE
        starts = np.flatnonzero(np.diff(groups, prepend=-1, append=-1))
        for start, stop in itertools.pairwise(starts):
            zones, polygons = self._cut_to(box, numbers[start:stop])
            if zones.size:
                yield _coverage(zones, polygons, box)

    def _cut_to(self, box: Box, numbers: Int64) -> tuple[Int64, Geometries]:
        """These polygons without what is far from a box. Those with nothing left are dropped."""
        low = np.subtract((box.left, box.top), _CLIP_MARGIN)
        high = np.add((box.right, box.bottom), _CLIP_MARGIN)
        polygons = shapely.from_wkb(self.wkb[numbers])
        bounds = self.bounds[numbers]
        sticks_out = ((bounds[:, :2] < low) | (bounds[:, 2:] > high)).any(axis=1)
        polygons[sticks_out] = shapely.clip_by_rect(polygons[sticks_out], *low, *high)
        left_over = ~shapely.is_empty(polygons)
        return numbers[left_over], polygons[left_over]


def polygon_parts(geometries: Geometries) -> tuple[Geometries, Int64]:
    """The single polygons in some geometries, however deeply collected, and the owner of each."""
    parts, owners = geometries, np.arange(len(geometries))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, parents = shapely.get_parts(parts, return_index=True)
        owners = owners[parents]
    has_area = (shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)
    return parts[has_area], owners[has_area]


def gathered(parts: Geometries, owners: Int64, count: int) -> Geometries:
    """The inverse of `polygon_parts`: a multipolygon, or None, for each of ``count`` owners."""
    result = np.full(count, None, object)
    if parts.size:
        order = np.argsort(owners, kind="stable")
        shapely.multipolygons(parts[order], indices=owners[order], out=result)
    return result


def _coverage(zones: Int64, polygons: Geometries, box: Box) -> Coverage:
    # Exactextract crashes on a ring that touches its raster from outside, so that holds them whole.
    pad = math.ceil(max(_CLIP_MARGIN)) + 1
    height, width = box.shape
    # It counts rows upwards from the foot of the raster.
    origin = np.add((box.left - pad, box.bottom + pad), _OFF_CORNERS)
    upright = shapely.transform(polygons, lambda points: (points - origin) * (1, -1))
    measured = _exact_extract(upright, (height + 2 * pad, width + 2 * pad))
    cell = np.concatenate([each["cell_id"] for each in measured])
    share = np.concatenate([each["coverage"] for each in measured])
    polygon = np.repeat(np.arange(zones.size), [each["cell_id"].size for each in measured])

    row, column = np.subtract(np.divmod(cell, width + 2 * pad), pad)
    in_box = (row >= 0) & (row < height) & (column >= 0) & (column < width)
    kept = in_box & (share > _LEAST_SHARE)
    row, column, share, polygon = row[kept], column[kept], share[kept], polygon[kept]

    centre = share >= 1
    partly = ~centre
    x = pad + column[partly] + 0.5 - NUDGE_LEFT
    y = pad + height - row[partly] - 0.5 - NUDGE_DOWN
    shapely.prepare(upright)
    centre[partly] = shapely.contains_xy(upright[polygon[partly]], x, y)
    return Coverage(zones[polygon], row * width + column, share, centre)


def _exact_extract(polygons: Geometries, shape: Shape) -> list[dict[str, NDArray[Any]]]:
    """The ``cell_id`` and ``coverage`` of each polygon, on cells of one unit from the origin."""
    cells = NumPyRasterSource(np.zeros(shape, np.uint8))
    source = _WkbSource(polygons)
    features = exact_extract(cells, source, ["cell_id", "coverage"])
    return [feature["properties"] for feature in features]


class _WkbSource(FeatureSource):  # type: ignore[misc]
    """Polygons for exactextract, which takes three times as long over GeoJSON."""

    def __init__(self, polygons: Geometries) -> None:
        super().__init__()
        self._polygons = polygons

    def count(self) -> int:
        return len(self._polygons)

    def __iter__(self) -> Iterator["_WkbFeature"]:
        return map(_WkbFeature, shapely.to_wkb(self._polygons))

    def srs_wkt(self) -> None:
        return None


class _WkbFeature(Feature):  # type: ignore[misc]
    def __init__(self, wkb: bytes) -> None:
        super().__init__()
        self._wkb = wkb

    def geometry(self) -> bytes:
        return self._wkb

    def fields(self) -> list[str]:
        return []
