"""``quicklook.png``: the dates, the correlation and the mask side by side.

It is drawn on every run, so panels are pasted at whole pixels into one image, under plain text:
axes, resampling and layout engines would take several times as long.
"""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from changedet.core.arrays import FilePath, UInt8
from changedet.core.geometry import Box, Shape
from changedet.report import pictures
from changedet.report.colours import to_rgba
from changedet.report.pictures import NODATA_COLOUR, Picture
from changedet.report.plotting import FAINT_INK, RULE, Figure, png_figure
from changedet.report.preview import Preview
from changedet.report.wording import headline, method_line

# Sizes in pixels.
_ROOM = (1000, 1500)
_MARGIN, _HEADER, _TITLE, _KEY, _BAR = 24, 76, 28, 54, 11
_LEAST_CELL, _LEAST_WIDTH, _LEGEND_ROW, _LETTER, _DATE_TITLE = 190, 900, 19, 6.2, 90


def write_quicklook(path: FilePath, preview: Preview, summary: Mapping[str, Any]) -> None:
    """Draw a run of ``detect`` to a PNG."""
    panels = _panels(preview)
    files = {image["date"] - 1: image["file"] for image in summary["scene"]["images"]}
    columns, (panel_height, panel_width) = _layout(preview.shape, len(panels))
    across = max(panel_width, _LEAST_CELL) + _MARGIN
    down = _TITLE + panel_height + _KEY
    width = max(_MARGIN + columns * across, _LEAST_WIDTH)
    height = _HEADER + len(panels) // columns * down + _MARGIN // 2
    with png_figure(path, width, height) as (figure, pixels):
        sheet = _Sheet(figure, pixels)
        sheet.write(headline(summary), 34, _MARGIN, size=14, weight="bold")
        sheet.write(method_line(summary), 59, _MARGIN, size=10, color=FAINT_INK)
        for place, panel in enumerate(panels):
            row, column = divmod(place, columns)
            top, left = _HEADER + row * down + _TITLE, _MARGIN + column * across
            box = Box(top, left, top + panel_height, left + panel_width)
            sheet.panel(panel, box)
            if place < len(preview.amplitude):
                sheet.caption(os.path.basename(files[place]), box)


def _panels(preview: Preview) -> list[Picture]:
    dates = pictures.date_pictures(preview)
    maps = [pictures.correlation_picture(preview.correlation)]
    if preview.kind is not None:
        maps.append(pictures.kind_picture(preview.kind))
    if preview.change is not None and preview.truth is not None:
        maps.append(pictures.truth_picture(preview.change, preview.truth))
    # The score takes the place that an odd number of panels would leave empty.
    if preview.score is not None and len(dates + maps) % 2:
        maps.insert(1, pictures.score_picture(preview.score))
    return dates + maps


def _layout(shape: Shape, count: int) -> tuple[int, Shape]:
    """The number of columns that shows the scene largest, and the size of a panel then."""

    def zoom(columns: int) -> float:
        height = _ROOM[0] / (count // columns) - _TITLE - _KEY
        return min(height / shape[0], (_ROOM[1] / columns - _MARGIN) / shape[1])

    columns = max((n for n in range(1, count + 1) if count % n == 0), key=zoom)
    factor = zoom(columns)
    if factor > 2:
        factor = math.floor(factor)
    return columns, (max(round(shape[0] * factor), 8), max(round(shape[1] * factor), 8))


class _Sheet:
    """A page, addressed by row and column from its top left."""

    def __init__(self, figure: Figure, pixels: UInt8) -> None:
        self._figure = figure
        self._pixels = pixels

    def write(self, text: str, baseline: int, column: float, **style: Any) -> None:
        self._figure.text(column, len(self._pixels) - baseline, text, transform=None, **style)

    def paste(self, rgba: UInt8, box: Box) -> None:
        """Stretch a picture over a framed box."""
        rows, columns = (
            ((np.arange(side) + 0.5) * have / side).astype(np.intp)
            for side, have in zip(box.shape, rgba.shape, strict=False)
        )
        stretched = rgba.take(rows, 0).take(columns, 1)
        stretched[stretched[..., 3] == 0] = to_rgba(NODATA_COLOUR)
        frame = self._pixels[box.top - 1 : box.bottom + 1, box.left - 1 : box.right + 1]
        frame[:] = to_rgba(RULE)
        frame[1:-1, 1:-1] = stretched

    def panel(self, picture: Picture, box: Box) -> None:
        self.write(picture.title, box.top - 8, box.left, size=11.5)
        self.paste(picture.rgba, box)
        top, room = box.bottom + 9, max(box.shape[1], _LEAST_CELL)
        if picture.scale:
            length = min(room, 300)
            bar = Box(top, box.left, top + _BAR, box.left + length)
            self.paste(picture.scale.ramp(length)[None], bar)
            for i, label in enumerate(picture.scale.labels()):
                side = ("left", "center", "right")[i]
                self.write(label, bar.bottom + 15, bar.left + i * length / 2, size=9, ha=side)
        elif picture.rgba[..., 3].all():
            self._legend(picture.legend, top, box.left, room)
        else:
            self._legend(picture.legend | {"no data": NODATA_COLOUR}, top, box.left, room)

    def caption(self, name: str, box: Box) -> None:
        """Put a file's name beside a panel's title, if the room and the font allow."""
        fits = 1.25 * _LETTER * len(name) < box.shape[1] - _DATE_TITLE
        if fits and name.isascii() and name.isprintable():
            self.write(name, box.top - 8, box.right, size=9, ha="right", color=FAINT_INK)

    def _legend(self, legend: Mapping[str, str], top: int, left: int, room: int) -> None:
        used = 0
        for label, colour in legend.items():
            length = _BAR + 12 + round(_LETTER * len(label))
            if used + length > room:
                top, used = top + _LEGEND_ROW, 0
            swatch = Box(top, left + used, top + _BAR, left + used + _BAR)
            self.paste(np.array([[to_rgba(colour)]], np.uint8), swatch)
            self.write(label, swatch.bottom - 1, swatch.right + 5, size=9)
            used += length + 8
