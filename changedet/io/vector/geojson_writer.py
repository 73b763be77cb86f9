"""Write outlines as RFC 7946 GeoJSON, feature by feature."""

import contextlib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from rasterio.crs import CRS
from rasterio.warp import transform_geom

from changedet.core.arrays import Float64, Int64
from changedet.core.grid import WGS84, Grid
from changedet.detection.regions.outline import Outlines
from changedet.io.gdal import gdal_call
from changedet.io.grids.coordinates import is_on_earth, period, to_degrees, to_ground

# About a millimetre.
_DECIMALS = 8
_PACIFIC = CRS.from_proj4("+proj=eqc +datum=WGS84 +lon_0=180")

_encode = json.JSONEncoder(separators=(",", ":")).encode

Polygon = list[Float64]
"""Rings ``(points, 2)``, the shell first."""


class GeoJsonWriter:
    """Appends features to an open collection."""

    def __init__(self, stream: TextIO, grid: Grid) -> None:
        self._stream, self._grid, self._on_earth = stream, grid, is_on_earth(grid)
        # GDAL cuts at the antimeridian only what comes in a projection that spans it.
        spans = grid.crs is not None and grid.crs.is_projected and not period(grid.crs)
        self._unbroken_crs = grid.crs if spans else _PACIFIC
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
        if self._on_earth:
            pixels, starts = outlines.divided()
            points = to_degrees(self._grid, pixels.T[::-1]).T.round(_DECIMALS)
        reverse = (_signed_areas(points, starts) > 0) != outlines.shells
        jumps = (abs(np.diff(points[:, 0], prepend=0)) > 180) & self._on_earth
        jumps[starts[:-1]] = False
        wraps = np.logical_or.reduceat(jumps, starts[:-1])
        firsts = np.flatnonzero(np.diff(outlines.regions, prepend=-1, append=-1)).tolist()
        for first, last in itertools.pairwise(firsts):
            cut = wraps[first:last].any()
            polygons: list[Polygon] = []
            for ring in range(first, last):
                span = slice(starts[ring], starts[ring + 1])
                line = self._unbroken(pixels[span]) if cut else points[span]
                if outlines.shells[ring]:
                    polygons.append([])
                polygons[-1].append(line[:: -1 if reverse[ring] else 1])
            yield self._cut(polygons) if cut else polygons

    def _unbroken(self, pixels: Float64) -> Float64:
        return to_ground(self._grid, pixels.T[::-1], self._unbroken_crs).T

    def _cut(self, polygons: list[Polygon]) -> list[Polygon]:
        """From unbroken coordinates to degrees, split at the antimeridian."""
        parts = []
        for rings in polygons:
            with gdal_call():
                polygon = {"type": "Polygon", "coordinates": [ring.tolist() for ring in rings]}
                moved = transform_geom(self._unbroken_crs, WGS84, polygon)
            for piece in moved.get("geometries", [moved]):
                if piece["type"] == "Polygon":
                    parts.append(piece["coordinates"])
                elif piece["type"] == "MultiPolygon":
                    parts += piece["coordinates"]
        return [[_wound(ring, index == 0) for index, ring in enumerate(part)] for part in parts]


@contextlib.contextmanager
def open_geojson(path: Path, grid: Grid) -> Iterator[GeoJsonWriter]:
    """Write a FeatureCollection. Off the Earth it is in columns and rows, and says so."""
    units = "" if is_on_earth(grid) else '"coordinate_units":"pixels (column, row)",'
    with open(path, "w", encoding="utf-8") as stream:
        stream.write(f'{{"type":"FeatureCollection",{units}"features":[')
        yield GeoJsonWriter(stream, grid)
        stream.write("\n]}\n")


def _signed_areas(points: Float64, starts: Int64) -> Float64:
    """Twice the area of each closed ring: positive if it runs counterclockwise."""
    x, y = (points - np.repeat(points[starts[:-1]], np.diff(starts), axis=0)).T
    return np.asarray(np.add.reduceat(x * np.roll(y, -1) - np.roll(x, -1) * y, starts[:-1]))


def _wound(ring: Sequence[Sequence[float]], shell: bool) -> Float64:
    points = np.round(ring, _DECIMALS)
    counterclockwise = _signed_areas(points, np.array([0, len(points)]))[0] > 0
    return np.asarray(points[:: 1 if counterclockwise == shell else -1])
