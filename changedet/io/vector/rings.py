"""Take polygons from their own CRS to the pixels of a grid.

They are clipped to the scene first, for far outside its zone a projection gives nonsense. Only
the crossings of a ring count, so one that crosses itself, which GEOS refuses to clip, is no harm.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.crs import CRS

from changedet.core.arrays import Float64, Int64
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.io.grids import coordinates
from changedet.io.grids.coordinates import crs_of, lattice, period
from changedet.io.vector.reader import Bounds
from changedet.io.vector.scanlines import Edges, Segments

MAX_VERTICES = 5_000_000
# Pixels. An edge that is straight in one CRS bends in another, so longer ones are divided.
LONGEST_EDGE = 32
VERTICES_AT_ONCE = 1 << 17


@dataclass(frozen=True, eq=False)
class Rings:
    """(2, n) ``points`` ring after ring, the ``ring`` of each, and its polygon and feature."""

    points: Float64
    ring: Int64
    polygon_of_ring: Int64
    feature_of_polygon: Int64

    @classmethod
    def of(cls, geometries: NDArray[np.object_]) -> Self:
        """The polygons among these geometries, however deeply they are collected."""
        parts, features = geometries, np.arange(len(geometries))
        while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
            parts, parents = shapely.get_parts(parts, return_index=True)
            features = features[parents]
        rings, polygons = shapely.get_rings(parts, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        return cls(points.T, ring, polygons, features)

    @property
    def firsts(self) -> Int64:
        """Where each ring that has points begins."""
        return np.flatnonzero(np.diff(self.ring, prepend=-1))

    @property
    def following(self) -> Int64:
        """For each point, the next one of its ring."""
        following = np.arange(1, self.ring.size + 1)
        following[np.flatnonzero(np.diff(self.ring, append=-1))] = self.firsts
        return following

    def with_points(self, points: Float64, ring: Int64) -> "Rings":
        return Rings(points, ring, self.polygon_of_ring, self.feature_of_polygon)


def check_vertices(count: float, name: str) -> None:
    if count > MAX_VERTICES:
        raise InputError(
            f"{name} has {count:,.0f} vertices near the images, counting one for every "
            f"{LONGEST_EDGE} pixels of a long edge; the limit is {MAX_VERTICES:,}. "
            "Simplify it (ogr2ogr -simplify), or give it as a raster."
        )


def scene_bounds(grid: Grid, crs: CRS | None) -> Bounds | None:
    """A box in ``crs`` that holds the scene, with a margin. Its x does not jump at 180 degrees."""
    pixels = lattice(grid.shape, 33)
    points = coordinates.to_ground(grid, pixels, crs)
    # A point that does not lead back is too far outside the zone of that CRS.
    back = coordinates.to_pixels(grid, points, crs)
    points = points[:, (np.abs(back - pixels) < 10 + 0.01 * max(grid.shape)).all(axis=0)]
    if not points.size:
        return None
    if turn := period(crs):
        middle = coordinates.to_ground(grid, coordinates.centre_of(grid), crs)[0, 0]
        points = coordinates.wrapped(points, middle := np.nan_to_num(middle), turn)
    low, high = points.min(axis=1), points.max(axis=1)
    (west, south), (east, north) = low - (high - low) / 20, high + (high - low) / 20
    if turn and east - west > turn / 2:  # The whole world, or a scene around a pole.
        west, east = middle - turn / 2 * (1 - 1e-12), middle + turn / 2 * (1 - 1e-12)
        if not period(crs_of(grid)):
            south, north = (south, turn / 4) if north > -south else (-turn / 4, north)
    if turn and crs and crs.is_geographic:
        south, north = np.clip([south, north], -turn / 4 + 1e-9, turn / 4 - 1e-9)
    return west, south, east, north


def edges_on_grid(rings: Rings, crs: CRS | None, grid: Grid, name: str) -> Edges:
    """The edges of the polygons that lie near the scene, in its pixels."""
    bounds = scene_bounds(grid, crs)
    if bounds is None or not rings.ring.size:
        return Edges.none(Box.whole(grid.shape))
    if turn := period(crs):
        rings = _copies(_unwrapped(rings, turn), bounds, turn)
    west, south, east, north = bounds
    for axis, side, limit in ((0, 1, west), (0, -1, east), (1, 1, south), (1, -1, north)):
        rings = _clipped(rings, side * (rings.points[axis] - limit))
    pieces = max(max(grid.shape) / LONGEST_EDGE, 16)
    # Near a pole a parallel bends sharply, so no step is longer than half a degree either.
    longest = min((east - west) / pieces, (turn or np.inf) / 720), (north - south) / pieces

    def segments() -> Iterator[Segments]:
        for points, starts, ring in _divided(rings, np.reshape(longest, (2, 1)), name):
            pixels = coordinates.to_pixels(grid, points, crs)
            if np.isnan(pixels).any():
                raise InputError(
                    f"Part of {name} has no place in the images' CRS. Clip it to them first."
                )
            yield Segments(pixels[:, starts], pixels[:, starts + 1], rings.polygon_of_ring[ring])

    return Edges.of(segments(), rings.feature_of_polygon, Box.whole(grid.shape))


def _unwrapped(rings: Rings, turn: float) -> Rings:
    """An edge from 179 to -179 degrees goes the short way, but not in a box around the world."""
    x, y = rings.points
    steps = x[rings.following] - x
    jumps = np.where(np.abs(steps) > turn * 5 / 6, np.sign(steps), 0)
    if not jumps.any():
        return rings
    firsts = rings.firsts
    lengths = np.diff(firsts, append=x.size)
    # A step of a whole turn alone is the edge of a map, as along the foot of Antarctica.
    crosses = np.logical_or.reduceat((jumps != 0) & (np.abs(steps) < turn * (1 - 1e-9)), firsts)
    closes = np.add.reduceat(jumps, firsts) == 0
    low = np.maximum.reduceat(y, firsts) - np.minimum.reduceat(y, firsts) < turn / 4
    jumps *= np.repeat(crosses & closes & low, lengths)
    return rings.with_points(np.array([x - turn * (np.cumsum(jumps) - jumps), y]), rings.ring)


def _copies(rings: Rings, bounds: Bounds, turn: float) -> Rings:
    """Each ring at every whole turn east or west of itself at which it meets ``bounds``."""
    x, y = rings.points
    firsts = rings.firsts
    lengths = np.diff(firsts, append=x.size)
    low, high = np.minimum.reduceat(x, firsts), np.maximum.reduceat(x, firsts)
    count = rings.polygon_of_ring.size
    points, ring = [], []
    shifts = turn * np.arange(-2, 3)
    for copy, shift in enumerate(shifts):
        near = np.repeat((high + shift > bounds[0]) & (low + shift < bounds[2]), lengths)
        points.append([x[near] + shift, y[near]])
        ring.append(rings.ring[near] + copy * count)
    polygons = np.tile(rings.polygon_of_ring, shifts.size)
    return Rings(np.hstack(points), np.concatenate(ring), polygons, rings.feature_of_polygon)


def _clipped(rings: Rings, distance: Float64) -> Rings:
    """The part where ``distance`` is not negative, by Sutherland and Hodgman's method."""
    inside = distance >= 0
    if inside.all():
        return rings
    following = rings.following
    crosses = inside != inside[following]
    starts, ends = np.flatnonzero(crosses), following[crosses]
    along = distance[starts] / (distance[starts] - distance[ends])
    crossings = rings.points[:, starts] + along * (rings.points[:, ends] - rings.points[:, starts])
    counts = inside.astype(np.intp) + crosses
    points = np.repeat(rings.points, counts, axis=1)
    points[:, np.cumsum(counts)[starts] - 1] = crossings
    return rings.with_points(points, np.repeat(rings.ring, counts))


def _divided(rings: Rings, longest: Float64, name: str) -> Iterator[tuple[Float64, Int64, Int64]]:
    """The edges in steps of at most ``longest`` in x and in y, some at a time.

    Each part has (2, n) points, those of them from which a step leads to the next, and its ring.
    """
    following = rings.following
    counts = np.ones(following.size, np.int64)
    for axis, most in zip(rings.points, longest, strict=True):
        counts = np.maximum(counts, np.ceil(np.abs(axis[following] - axis) / most).astype(np.int64))
    check_vertices(total := int(counts.sum()), name)
    cuts = np.searchsorted(np.cumsum(counts), np.arange(0, total, VERTICES_AT_ONCE), "right")
    for first, last in itertools.pairwise([*np.unique(cuts), counts.size]):
        # Where the next edge does not begin at the end of this one, that end is a point too.
        closes = following[first:last] != np.arange(first, last) + 1
        closes[-1] = True
        sizes = counts[first:last] + closes
        edge = np.repeat(np.arange(first, last), sizes)
        along = (np.arange(edge.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)) / counts[edge]
        begins, ends = rings.points[:, edge], rings.points[:, following[edge]]
        starts = np.flatnonzero(along < 1)
        yield (
            np.where(along < 1, begins + along * (ends - begins), ends),
            starts,
            rings.ring[edge[starts]],
        )
