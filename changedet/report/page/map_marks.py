"""What is drawn over the report's map: coordinates, the outlines of zones, and a scale bar."""

import math
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from changedet.core.arrays import Float64
from changedet.core.geometry import Shape
from changedet.core.grid import WGS84, Grid
from changedet.io.grids.coordinates import is_on_earth, lattice, to_degrees, to_pixels, wrapped
from changedet.report.colours import (
    INK,
)
from changedet.report.page.markup import tag
from changedet.report.pictures import Picture

ZONE_COLOUR = "#7fffd4"
_OUTLINE_SIDE = 1400
_FEW_ZONES = 300
_MOST_LINES = 4

GridLine = tuple[str, Float64]
"""A label, and ``(2, n)`` rows and columns."""


def placed(element: Element, row: float, column: float, shape: Shape) -> Element:
    """Put an element at a position in pixels of the scene."""
    element.set("style", f"top:{row / shape[0]:.3%};left:{column / shape[1]:.3%}")
    return element


def graticule(grid: Grid) -> list[Element | None]:
    """Lines of round latitudes and longitudes, or of rows and columns, labelled in the margin."""
    rows, columns = grid.shape
    drawing = tag("svg.graticule", viewBox=f"0 0 {columns} {rows}", preserveAspectRatio="none")
    labels = []
    for label, pixels in _lines_of_degrees(grid) if is_on_earth(grid) else _lines_of_pixels(grid):
        whole = shapely.linestrings(pixels[1], pixels[0])
        for part in shapely.get_parts(shapely.clip_by_rect(whole, 0, 0, columns, rows)):
            points = shapely.get_coordinates(part)
            drawing.append(tag("polyline", points=" ".join(f"{x:.2f},{y:.2f}" for x, y in points)))
            labels.append(_margin_label(label, points, grid.shape))
    return [drawing, *labels]


def _margin_label(text: str, points: Float64, shape: Shape) -> Element | None:
    """Below a line that runs down the map, or left of one that runs across it."""
    across, down = np.ptp(points, axis=0)
    if down > across:
        x, y = points[points[:, 1].argmax()]
        at_edge, name = math.isclose(y, shape[0]), "span.tick.below"
    else:
        x, y = points[points[:, 0].argmin()]
        # A label at the very top would run into the captions.
        at_edge, name = abs(x) < 1e-6 and y > shape[0] / 20, "span.tick.beside"
    return placed(tag(name, text), y, x, shape) if at_edge else None


def _lines_of_degrees(grid: Grid) -> Iterator[GridLine]:
    points = to_degrees(grid, lattice(grid.shape, 9))
    points = points[:, np.isfinite(points).all(axis=0)]
    points = wrapped(points, points[0, 0], 360)  # A scene may cross the antimeridian.
    low, high = points.min(axis=1), points.max(axis=1)
    spans = np.linspace(low - (high - low) / 50, high + (high - low) / 50, 17).T
    # The shorter side of a narrow map has room for fewer labels.
    room = np.array(grid.shape[::-1]) / max(grid.shape)
    for axis, (positive, negative) in enumerate([("E", "W"), ("N", "S")]):
        values, decimals = _round_values(low[axis], high[axis], room[axis])
        for value in values:
            line = spans.copy()
            line[axis] = value
            pixels = to_pixels(grid, line, WGS84)
            pixels = pixels[:, np.isfinite(pixels).all(axis=0)]
            degrees = (value + 180) % 360 - 180
            if pixels.shape[1] > 1:
                yield f"{abs(degrees):.{decimals}f}°{negative if degrees < 0 else positive}", pixels


def _lines_of_pixels(grid: Grid) -> Iterator[GridLine]:
    rows, columns = grid.shape
    for row in _round_values(1, rows, rows / max(grid.shape))[0]:
        yield f"row {row:,g}", np.array([[row, row], [0, columns]])
    for column in _round_values(1, columns, columns / max(grid.shape))[0]:
        yield f"column {column:,g}", np.array([[0, rows], [column, column]])


def _round_values(low: float, high: float, room: float) -> tuple[Float64, int]:
    """A few round numbers in a range, and their decimals. ``room`` is 1 on a map's longer side."""
    least_step = max(high - low, 1e-9) / max(_MOST_LINES * room, 2)
    decade = 10.0 ** math.floor(math.log10(least_step))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least_step)
    values = np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=np.float64) * step
    return values, max(-math.floor(math.log10(step) + 1e-9), 0)


def zone_outlines(polygons: NDArray[np.object_], shape: Shape) -> Picture:
    """The outlines of shapely polygons, given in columns and rows. None is skipped.

    They are a picture, whose size does not grow with the vertices of a coast as a drawing's would.
    """
    zoom = _OUTLINE_SIDE / max(shape)
    size = max(round(shape[1] * zoom), 1), max(round(shape[0] * zoom), 1)
    image = Image.new("RGBA", size)
    draw = ImageDraw.Draw(image)
    # Clipped well outside the picture, so that its edge is not taken for a border.
    near = shapely.clip_by_rect(polygons, -shape[1], -shape[0], 2 * shape[1], 2 * shape[0])
    lines = shapely.get_rings(shapely.get_parts(near))
    strokes = [(INK, 8), (ZONE_COLOUR, 4)] if len(lines) <= _FEW_ZONES else [(ZONE_COLOUR, 2)]
    for colour, width in strokes:
        for line in lines:
            points = shapely.get_coordinates(line) * zoom
            draw.line(points.ravel().tolist(), colour, width)
            if np.ptp(points, axis=0).max() < width:  # A building may be too small for a line.
                draw.ellipse([*(points[0] - width), *(points[0] + width)], colour)
    return Picture("Zones", np.asarray(image), legend={"zones": ZONE_COLOUR})


def zone_label(name: str, geometry: Any, shape: Shape) -> Element | None:
    """A zone's name on the part of it that is in the scene, unless the name would hide it."""
    if geometry is None:
        return None
    visible = shapely.make_valid(shapely.clip_by_rect(geometry, 0, 0, shape[1], shape[0]))
    if visible.area < shape[0] * shape[1] / 100:
        return None
    centre = visible.representative_point()
    return placed(tag("span.zone-name", name), centre.y, centre.x, shape)
