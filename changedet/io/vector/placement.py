"""Take polygons from their own coordinates to the pixels of a grid.

They are clipped to the scene first, for far outside its zone a projection gives nonsense.
"""

import functools

import numpy as np
import shapely

from changedet.core.arrays import Float64, Int64
from changedet.core.errors import InputError
from changedet.io.vector.frame import Bounds, Frame
from changedet.io.vector.shapes import Geometries, Shapes, gathered, polygon_parts

MAX_VERTICES = 5_000_000
# Pixels. An edge that is straight in one CRS bends in another, so longer ones are divided.
LONGEST_EDGE = 32
# Pixels. A vertex this near to the edge of a pixel was meant to lie on it, and has been rounded.
SNAP = 1e-3


def place(geometries: Geometries, frame: Frame, name: str) -> tuple[Shapes, Float64]:
    """Place the polygons among some geometries.

    Returns:
        What is near the scene of each feature, and each one's whole area in pixels, with the part
        that was cut off. That is 0 if nothing is left.
    """
    count, shape = len(geometries), frame.grid.shape
    bounds = frame.scene_bounds()
    if bounds is None:
        return Shapes.of(np.full(count, None, object), shape), np.zeros(count)
    parts, owners = polygon_parts(geometries)
    if frame.turn:
        parts = _unwrapped(parts, frame.turn)
    whole = _mended(parts, owners, count)
    near = _near(whole, bounds, frame.turn)
    with np.errstate(invalid="ignore", divide="ignore"):
        whole_over_near = _areas(whole, frame) / _areas(near, frame)
    if not frame.is_affine:
        near = _divided(near, bounds, frame, name)
    pixels = shapely.transform(near, lambda points: _snapped(frame.to_pixels(points.T)[::-1].T))
    if np.isnan(shapely.get_coordinates(pixels)).any():
        raise InputError(f"Part of {name} has no place in the images' CRS. Clip it to them first.")
    placed = _mended(*polygon_parts(pixels), count)
    return Shapes.of(placed, shape), np.nan_to_num(shapely.area(placed) * whole_over_near)


def cut_at_180(polygons: Geometries) -> Geometries:
    """Polygons in degrees, with longitudes from -180 to 180, and in parts where they cross."""
    west, _, east, _ = shapely.bounds(polygons).reshape(-1, 4).T
    crossing = (west < -180) | (east > 180) | (east - west > 180)
    count = int(crossing.sum())
    parts, owners = polygon_parts(polygons[crossing])
    whole = _mended(_unwrapped(parts, 360), owners, count)
    polygons = polygons.copy()
    polygons[crossing] = _mended(*polygon_parts(_near(whole, (-180, -90, 180, 90), 360)), count)
    return polygons


def check_vertices(count: float, name: str) -> None:
    if count > MAX_VERTICES:
        raise InputError(
            f"{name} has {count:,.0f} vertices near the images, counting one for every "
            f"{LONGEST_EDGE} pixels of a long edge; the limit is {MAX_VERTICES:,}. "
            "Simplify it (ogr2ogr -simplify), or give it as a raster."
        )


def _snapped(points: Float64) -> Float64:
    nearest = points.round()
    return np.where(np.abs(points - nearest) < SNAP, nearest, points)


def _mended(parts: Geometries, owners: Int64, count: int) -> Geometries:
    """A valid multipolygon for each owner. Parts that overlap are united."""
    features = gathered(parts, owners, count)
    broken = np.flatnonzero(~shapely.is_valid(features) & ~shapely.is_missing(features))
    for number in broken:
        pieces, _ = polygon_parts(shapely.make_valid(shapely.get_parts(features[number])))
        features[number] = shapely.union_all(pieces) if pieces.size else None
    return features


def _near(features: Geometries, bounds: Bounds, turn: float | None) -> Geometries:
    """What lies within ``bounds``, also a whole turn or two east or west of where it is written."""
    if not turn:
        return _clipped(features, bounds)
    west, _, east, _ = shapely.bounds(features).reshape(-1, 4).T
    parts, owners = [], []
    for shift in turn * np.arange(-2, 3):
        meeting = np.flatnonzero((east + shift > bounds[0]) & (west + shift < bounds[2]))
        moved = shapely.transform(features[meeting], functools.partial(np.add, (shift, 0)))
        pieces, numbers = polygon_parts(_clipped(moved, bounds))
        parts.append(pieces)
        owners.append(meeting[numbers])
    return gathered(np.concatenate(parts), np.concatenate(owners), len(features))


def _clipped(polygons: Geometries, frame: Bounds) -> Geometries:
    """The parts of valid polygons within a box, or None where there is none."""
    bounds = shapely.bounds(polygons).reshape(-1, 4)
    sticks_out = ((bounds[:, :2] < frame[:2]) | (bounds[:, 2:] > frame[2:])).any(axis=1)
    cut = shapely.intersection(polygons[sticks_out], shapely.box(*frame))
    result = polygons.copy()
    result[sticks_out] = gathered(*polygon_parts(cut), cut.size)
    return result


def _areas(features: Geometries, frame: Frame) -> Float64:
    """In proportion to the areas on the ground. A degree of longitude shrinks towards the poles."""
    if not (frame.turn and frame.crs and frame.crs.is_geographic):
        return np.asarray(shapely.area(features))
    radians = 2 * np.pi / frame.turn
    latitude = shapely.bounds(shapely.centroid(features)).reshape(-1, 4)[:, 1]
    return np.asarray(shapely.area(features) * np.cos(latitude * radians))


def _divided(features: Geometries, bounds: Bounds, frame: Frame, name: str) -> Geometries:
    """The same polygons, with no edge longer than about `LONGEST_EDGE` pixels."""
    west, south, east, north = bounds
    pieces = max(max(frame.grid.shape) / LONGEST_EDGE, 16)
    step = np.array([east - west, north - south]) / pieces
    if frame.turn:  # Near a pole a parallel bends sharply, so a step is half a degree at most.
        step[0] = min(step[0], frame.turn / 720)
    in_steps = shapely.transform(features, lambda points: points / step)
    check_vertices(np.nansum(shapely.length(in_steps)), name)
    return shapely.transform(shapely.segmentize(in_steps, 1), lambda points: points * step)


def _unwrapped(polygons: Geometries, turn: float) -> Geometries:
    """An edge from 179 to -179 degrees goes the short way, but not in a box around the world."""
    west, south, east, north = shapely.bounds(polygons).reshape(-1, 4).T
    may_cross = (east - west > turn * 5 / 6) & (north - south < turn / 4)
    polygons = polygons.copy()
    for number in np.flatnonzero(may_cross):
        shell, *holes = (_unbroken(ring, turn) for ring in shapely.get_rings(polygons[number]))
        for hole in holes:  # Each belongs on the same side of the line as its shell.
            hole[:, 0] -= turn * np.floor((hole[0, 0] - shell[:, 0].min()) / turn)
        polygons[number] = shapely.Polygon(shell, holes)
    return polygons


def _unbroken(ring: shapely.LinearRing, turn: float) -> Float64:
    """The (n, 2) points of a ring, without jumps in longitude if it crosses 180 degrees."""
    points = shapely.get_coordinates(ring)
    steps = np.diff(points[:, 0])
    jumps = np.where(np.abs(steps) > turn * 5 / 6, np.sign(steps), 0)
    # A step of a whole turn alone is the edge of a map, as along the foot of Antarctica.
    crosses = (np.abs(steps[jumps != 0]) < turn * (1 - 1e-9)).any()
    if not crosses:
        return points
    points[1:, 0] -= turn * np.cumsum(jumps)
    if jumps.sum():  # It goes around a pole.
        pole = np.copysign(turn / 4, points[0, 1])
        points = np.vstack([points, (points[-1, 0], pole), (points[0, 0], pole)])
    return points
