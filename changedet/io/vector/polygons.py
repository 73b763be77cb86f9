"""Write outlines as RFC 7946 GeoJSON, feature by feature."""

import contextlib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from rasterio.warp import transform_geom

from changedet.core.arrays import Float64, Int32, Int64
from changedet.core.grid import WGS84
from changedet.detection.regions.outline import Outlines
from changedet.io.gdal import gdal_call
from changedet.io.vector.placement import Placement

# About a millimetre.
_DECIMALS = 8
# Edges that are straight on the grid bend in longitude and latitude, so long ones are divided.
_LONGEST_EDGE = 32

_encode = json.JSONEncoder(separators=(",", ":")).encode

Polygon = list[Float64]
"""Rings ``(points, 2)``, the shell first."""


class PolygonWriter:
    """Appends features to an open collection."""

    def __init__(self, stream: TextIO, placement: Placement) -> None:
        self._stream, self._placement = stream, placement
        self._count = 0

    def write(self, outlines: Outlines, properties: Sequence[Mapping[str, Any]]) -> None:
        """One feature for each region of ``outlines``, whose ``properties`` are in that order."""
        for polygons, known in zip(self._regions(outlines), properties, strict=True):
            self._begin(known)
            # Always multi, so that GIS software finds one type of geometry in the layer.
            self._stream.write('{"type":"MultiPolygon","coordinates":[')
            for number, rings in enumerate(polygons):
                text = ",".join(_encode(ring.tolist()) for ring in rings)
                self._stream.write(f",[{text}]" if number else f"[{text}]")
            self._stream.write("]}}")

    def write_without_geometry(self, properties: Sequence[Mapping[str, Any]]) -> None:
        for known in properties:
            self._begin(known)
            self._stream.write("null}")

    def _begin(self, properties: Mapping[str, Any]) -> None:
        self._stream.write(",\n" if self._count else "\n")
        self._count += 1
        known = _encode(properties)
        self._stream.write(
            f'{{"type":"Feature","id":{self._count},"properties":{known},"geometry":'
        )

    def _regions(self, outlines: Outlines) -> Iterator[list[Polygon]]:
        pixels, starts = outlines.points.astype(np.float64), outlines.starts
        points = pixels
        if self._placement.on_earth:
            pixels, starts = _divided(outlines.points, starts)
            points = self._placement.degrees(pixels).round(_DECIMALS)
        reverse = (_signed_areas(points, starts) > 0) != outlines.shells
        jumps = (abs(np.diff(points[:, 0], prepend=0)) > 180) & self._placement.on_earth
        jumps[starts[:-1]] = False
        wraps = np.logical_or.reduceat(jumps, starts[:-1])
        firsts = np.flatnonzero(np.diff(outlines.regions, prepend=-1, append=-1)).tolist()
        for first, last in itertools.pairwise(firsts):
            cut = wraps[first:last].any()
            polygons: list[Polygon] = []
            for ring in range(first, last):
                span = slice(starts[ring], starts[ring + 1])
                line = self._placement.unbroken(pixels[span]) if cut else points[span]
                if outlines.shells[ring]:
                    polygons.append([])
                polygons[-1].append(line[:: -1 if reverse[ring] else 1])
            yield self._cut(polygons) if cut else polygons

    def _cut(self, polygons: list[Polygon]) -> list[Polygon]:
        """From unbroken coordinates to degrees, split at the antimeridian."""
        parts = []
        for rings in polygons:
            with gdal_call():
                polygon = {"type": "Polygon", "coordinates": [ring.tolist() for ring in rings]}
                moved = transform_geom(self._placement.unbroken_crs, WGS84, polygon)
            for piece in moved.get("geometries", [moved]):
                if piece["type"] == "Polygon":
                    parts.append(piece["coordinates"])
                elif piece["type"] == "MultiPolygon":
                    parts += piece["coordinates"]
        return [[_wound(ring, index == 0) for index, ring in enumerate(part)] for part in parts]


@contextlib.contextmanager
def open_polygons(path: Path, placement: Placement) -> Iterator[PolygonWriter]:
    """Write a FeatureCollection. Off the Earth it is in columns and rows, and says so."""
    units = "" if placement.on_earth else '"coordinate_units":"pixels (column, row)",'
    with open(path, "w", encoding="utf-8") as stream:
        stream.write(f'{{"type":"FeatureCollection",{units}"features":[')
        yield PolygonWriter(stream, placement)
        stream.write("\n]}\n")


def _divided(points: Int32, starts: Int64) -> tuple[Float64, Int64]:
    """The same rings, with points added along their long edges."""
    steps = np.diff(points, axis=0, append=points[-1:])
    steps[starts[1:] - 1] = 0
    counts = np.maximum(-(-np.abs(steps).sum(axis=1) // _LONGEST_EDGE), 1)
    offsets = np.append(0, np.cumsum(counts))
    edge = np.repeat(np.arange(len(points)), counts)
    along = (np.arange(edge.size) - offsets[edge]) * _LONGEST_EDGE
    return points[edge] + np.sign(steps)[edge] * along[:, None].astype(float), offsets[starts]


def _signed_areas(points: Float64, starts: Int64) -> Float64:
    """Twice the area of each closed ring: positive if it runs counterclockwise."""
    x, y = (points - np.repeat(points[starts[:-1]], np.diff(starts), axis=0)).T
    return np.asarray(np.add.reduceat(x * np.roll(y, -1) - np.roll(x, -1) * y, starts[:-1]))


def _wound(ring: Sequence[Sequence[float]], shell: bool) -> Float64:
    points = np.round(ring, _DECIMALS)
    counterclockwise = _signed_areas(points, np.array([0, len(points)]))[0] > 0
    return np.asarray(points[:: 1 if counterclockwise == shell else -1])
