"""``quicklook.png``: pictures of a scene side by side, each with its key, under a headline.

It is drawn on every run, with Pillow: importing matplotlib alone would take several times as long.
"""

import importlib.util
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from changedet.core.arrays import FilePath, UInt8
from changedet.core.geometry import Box, Shape
from changedet.report import monitor_wording, pictures, wording
from changedet.report.colours import FAINT_INK, INK, RULE, to_rgba
from changedet.report.pictures import (
    NODATA_COLOUR,
    Picture,
    pixel_width,
    scale_bar,
)
from changedet.report.preview import AlertPreview, Preview
from changedet.report.wording import Summary

# Sizes in pixels.
_ROOM = (1000, 1500)
_MARGIN, _HEADER, _TITLE, _KEY, _BAR, _FOOTER = 24, 76, 28, 54, 11, 30
_LEAST_CELL, _LEAST_WIDTH, _LEGEND_ROW = 190, 900, 19
_FONTS = {"title": ("-Bold", 19), "heading": ("", 16), "subtitle": ("", 14), "label": ("", 12)}


def write_detect_quicklook(path: FilePath, preview: Preview, summary: Summary) -> None:
    """The dates, the evidence and the mask."""
    dates = pictures.date_pictures(preview, wording.date_captions(summary))
    masks = pictures.mask_pictures(preview, summary)
    # One map of evidence, and a second where an odd number of panels would leave a gap.
    count = 1 if (len(dates) + len(masks)) % 2 else 2
    evidence = pictures.evidence_pictures(preview)
    decided_by = (summary.get("decision") or {}).get("decided_by", {})
    if [name for name, pixels in decided_by.items() if pixels] == ["brightness"]:
        # The correlation then shows only noise.
        evidence.sort(key=lambda picture: picture.title != "Brightness ratio")
    panels = dates + evidence[:count] + masks
    title, subtitle = wording.headline(summary), wording.method_line(summary)
    write_sheet(path, title, subtitle, panels, preview.shape, pixel_width(summary))


def write_monitor_quicklook(path: FilePath, preview: AlertPreview, summary: Summary) -> None:
    """The usual level, and the alerts by status and by onset."""
    panels = [pictures.usual_level_picture(preview), *pictures.alert_pictures(preview)]
    title, subtitle = monitor_wording.headline(summary), monitor_wording.series_line(summary)
    write_sheet(path, title, subtitle, panels, preview.shape, pixel_width(summary))


def write_sheet(
    path: FilePath,
    title: str,
    subtitle: str,
    panels: Sequence[Picture],
    shape: Shape,
    pixel_width_m: float | None,
) -> None:
    """Draw ``panels``, which each show the whole of a scene of ``shape``."""
    columns, (panel_height, panel_width) = _layout(shape, len(panels))
    across = max(panel_width, _LEAST_CELL) + _MARGIN
    down = _TITLE + panel_height + _KEY
    height = _HEADER + len(panels) // columns * down + _FOOTER
    sheet = _Sheet(height, max(_MARGIN + columns * across, _LEAST_WIDTH))
    sheet.write(title, 34, _MARGIN, "title")
    sheet.write(subtitle, 59, _MARGIN, "subtitle", FAINT_INK)
    for place, panel in enumerate(panels):
        row, column = divmod(place, columns)
        top, left = _HEADER + row * down + _TITLE, _MARGIN + column * across
        sheet.panel(panel, Box(top, left, top + panel_height, left + panel_width))
    share, label = scale_bar(shape[1], pixel_width_m)
    sheet.scale_bar(round(share * panel_width), label, height - _FOOTER // 2)
    sheet.image.save(path, format="png", compress_level=1)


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


def _font(weight: str, size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """The font of the charts, found without importing matplotlib."""
    package = importlib.util.find_spec("matplotlib")
    folder = Path(package.origin or "").parent if package else Path()
    try:  # Where a distribution has unbundled the file, Pillow looks for its name in the system.
        return ImageFont.truetype(str(folder / f"mpl-data/fonts/ttf/DejaVuSans{weight}.ttf"), size)
    except OSError:
        return ImageFont.load_default(size)


class _Sheet:
    """A white page, addressed by row and column from its top left."""

    def __init__(self, height: int, width: int) -> None:
        self.image = Image.new("RGB", (width, height), "white")
        self._draw = ImageDraw.Draw(self.image)
        self._fonts = {style: _font(*face) for style, face in _FONTS.items()}

    def write(
        self,
        text: str,
        baseline: int,
        column: float,
        style: str = "label",
        colour: str = INK,
        side: str = "l",
    ) -> None:
        self._draw.text((column, baseline), text, colour, self._fonts[style], anchor=f"{side}s")

    def paste(self, rgba: UInt8, box: Box) -> None:
        """Stretch a picture over a framed box."""
        picture = Image.fromarray(rgba).resize(box.shape[::-1], Image.Resampling.NEAREST)
        frame = (box.left - 1, box.top - 1, box.right, box.bottom)
        self._draw.rectangle(frame, fill=NODATA_COLOUR, outline=RULE)
        self.image.paste(picture, (box.left, box.top), picture)

    def panel(self, picture: Picture, box: Box) -> None:
        top, room = box.bottom + 9, max(box.shape[1], _LEAST_CELL)
        self.write(picture.title, box.top - 8, box.left, "heading")
        self._caption(picture, box.top - 8, box.left, room)
        self.paste(picture.rgba, box)
        if picture.scale:
            length = min(room, 300)
            bar = Box(top, box.left, top + _BAR, box.left + length)
            self.paste(picture.scale.ramp(length)[None], bar)
            for i, label in enumerate(picture.scale.labels()):
                self.write(label, bar.bottom + 15, bar.left + i * length / 2, side="lmr"[i])
        elif picture.rgba[..., 3].all():
            self._legend(picture.legend, top, box.left, room)
        else:
            self._legend(picture.legend | {"no data": NODATA_COLOUR}, top, box.left, room)

    def scale_bar(self, length: int, label: str, baseline: int) -> None:
        self._draw.rectangle(
            (_MARGIN, baseline - 6, _MARGIN + max(length - 1, 0), baseline - 3), INK
        )
        self.write(label, baseline, _MARGIN + length + 8)

    def _caption(self, picture: Picture, baseline: int, left: int, room: int) -> None:
        """Beside the title, if the room and the font allow."""
        text = picture.caption
        if text.isascii() and text.isprintable():
            spare = room - self._width(picture.title, "heading") - self._width(text, "label")
            if spare > 8:
                self.write(text, baseline, left + room, colour=FAINT_INK, side="r")

    def _legend(self, legend: Mapping[str, str], top: int, left: int, room: int) -> None:
        used = 0
        for label, colour in legend.items():
            length = _BAR + 5 + self._width(label, "label")
            if used + length > room:
                top, used = top + _LEGEND_ROW, 0
            swatch = Box(top, left + used, top + _BAR, left + used + _BAR)
            self.paste(np.array([[to_rgba(colour)]], np.uint8), swatch)
            self.write(label, swatch.bottom - 1, swatch.right + 5)
            used += length + 12

    def _width(self, text: str, style: str) -> int:
        return math.ceil(self._fonts[style].getlength(text))
