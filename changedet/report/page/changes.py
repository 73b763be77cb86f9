"""The largest changes: their table, and for each its pictures of before and after and its chart."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from scipy import ndimage

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box
from changedet.report import pictures
from changedet.report.colours import INK, to_rgba
from changedet.report.content import Change, CloseUp
from changedet.report.page.charts import series_chart
from changedet.report.page.markup import (
    Content,
    colour_key,
    filled_table,
    image,
    map_scale,
    prose,
    section,
    tag,
)
from changedet.report.pictures import ColourScale, Picture
from changedet.report.wording import MISSING, Summary, area, counted, kind_name

_SIDE = 256
"""A close-up is enlarged or reduced to about this many pixels."""

_OUTLINE_COLOURS = {"gray": "#f0e442", "blue-orange": INK, "viridis": "#ffffff", "magma": "#ffffff"}
_LEAST_CHANGE_SCALE_DB = 3

TableColumns = Mapping[str, Callable[[Summary], str]]
"""The headings of a table, and how each cell is made from a region."""


class Panel(NamedTuple):
    title: str
    caption: str
    values: Float32
    scale: ColourScale


def changes_section(
    noun: str, changes: Sequence[Change], summary: Summary, columns: TableColumns, hint: str
) -> Element | None:
    """The table of the largest changes, and a card with the pictures and the chart of each.

    Args:
        noun: "Region" or "Alert".
        changes: The largest first.
        summary: That of the run.
        columns: Those of the table between the size and the place.
        hint: Says how to read the pictures and charts.
    """
    if not changes:
        return None
    largest = changes[0].region
    is_placed = largest["latitude"] is not None
    header = [noun, "Size", *columns, "Latitude, longitude" if is_placed else "Row, column"]
    position = "{latitude:.5f}, {longitude:.5f}" if is_placed else "{row:.0f}, {column:.0f}"

    rows: list[list[Content]] = []
    cards = []
    for change in changes:
        region, name = change.region, f"{noun} {change.id}"
        size = counted(region["pixels"], "pixel")
        if region["area_m2"] is not None:
            size = area(region["area_m2"], like=largest["area_m2"])
        link = tag("a", name, href=f"#region-{change.id}")
        cells = [cell(region) or MISSING for cell in columns.values()]
        rows.append([link, size, *cells, position.format_map(region)])
        kind = kind_name(region["kind"], summary)
        cards.append(_card(f"{name}: {size}, {kind}", change, summary))

    count = summary["regions"]["count"]
    title = f"{noun}s of change" if noun == "Region" else f"{noun}s"
    if count > len(changes):
        title = f"The {len(changes)} largest of {count:,} {title.lower()}"
    explanation = tag("p.hint", hint) if any(card is not None for card in cards) else None
    return section(title, filled_table(header, rows), explanation, *cards)


def _card(title: str, change: Change, summary: Summary) -> Element | None:
    close_up = change.close_up
    if close_up is None and change.series is None:
        return None
    remarks = []
    panels = None
    if close_up:
        if close_up.band:
            remarks.append(f"Shown: {close_up.band}.")
        if close_up.before is None:
            remarks.append("The images from the time of the change are not on this computer.")
        bounds = Box(**change.region["box"])
        if bounds.overlap(close_up.box) != bounds:
            remarks.append("The pictures show only a part of it.")
        panels = tag("div.panels", *_figures(close_up, summary))
    return tag(
        "article.close-up",
        tag("h3", title, " ", tag("small", " ".join(remarks))),
        panels,
        series_chart(change.series) if change.series else None,
        id=f"close-up-{change.id}",
    )


def _panels(close_up: CloseUp) -> list[Panel]:
    """Before, after, the evidence that decided, and the score that it led to."""
    before, after = close_up.before, close_up.after
    if before is None:
        assert close_up.magnitude is not None
        return [
            Panel("Usual level", close_up.periods[1], after, pictures.grey_scale(after)),
            _change_panel("as the watch recorded it", close_up.magnitude, close_up.changed),
        ]
    grey = pictures.UNIT_SCALE
    if close_up.in_decibels:
        grey = pictures.grey_scale(np.stack([before, after]))
    panels = [
        Panel("Before", close_up.periods[0], before, grey),
        Panel("After", close_up.periods[1], after, grey),
        _evidence_panel(close_up, before),
    ]
    if close_up.score is not None:
        scale = pictures.score_scale(close_up.score)
        panels.append(Panel("Score", "all the evidence together", close_up.score, scale))
    return panels


def _figures(close_up: CloseUp, summary: Summary) -> list[Element]:
    bar = map_scale(close_up.box.shape[1], summary)
    inside = _resized(close_up.changed.astype(np.float32)) > 0.3
    outline = ndimage.binary_dilation(inside, iterations=2) & ~inside
    figures: list[Element] = []
    for title, caption, values, scale in _panels(close_up):
        rgba = scale.paint(_resized(values))
        if title != "After":  # An outline there would suggest an edge that the image may lack.
            rgba[outline] = to_rgba(_OUTLINE_COLOURS[scale.colours])
        picture = Picture(title, rgba, scale)
        shown = tag("div.panel", image(picture, "img", lossy=True), None if figures else bar)
        legend = tag("figcaption", tag("b", title), prose("span", caption))
        figures.append(tag("figure", shown, colour_key(picture), legend))
    return figures


def _evidence_panel(close_up: CloseUp, before: Float32) -> Panel:
    if close_up.similarity:
        name, values = close_up.similarity
        return Panel(name, "low where the ground was disturbed", values, pictures.UNIT_SCALE)
    caption = "after minus before, smoothed"
    if not close_up.in_decibels:
        difference = _smoothed(close_up.after - before)
        return Panel("Change", caption, difference, ColourScale("blue-orange", -1, 1))
    # Smoothed as amplitudes: in dB, a single date reads lower than a mean of the same ground.
    ratio = _smoothed(10 ** (close_up.after / 20)) / _smoothed(10 ** (before / 20))
    return _change_panel(caption, 20 * np.log10(ratio), close_up.changed)


def _change_panel(caption: str, decibels: Any, changed: Bool) -> Panel:
    """On a scale that the change itself fills, so that a faint one can be seen."""
    sizes = np.abs(decibels[changed & np.isfinite(decibels)])
    reach = max(np.ceil(np.percentile(sizes, 98)) if sizes.size else 0, _LEAST_CHANGE_SCALE_DB)
    return Panel("Change", caption, decibels, ColourScale("blue-orange", -reach, reach, " dB"))


def _smoothed(values: Any) -> Float32:
    """A Gaussian mean over about a pixel, which neither fills nor spreads gaps."""
    known = np.isfinite(values)
    sums = ndimage.gaussian_filter(np.where(known, values, 0), 1)
    weights = ndimage.gaussian_filter(known.astype(np.float32), 1)
    return np.asarray(sums / np.where(known, weights, np.nan), np.float32)


def _resized(values: Float32) -> Float32:
    """Whole pixels repeated or skipped, so that the picture has about `_SIDE` of them a side."""
    side = max(values.shape)
    if side > _SIDE:
        step = math.ceil(side / _SIDE)
        return _smoothed(values)[::step, ::step]
    return values.repeat(_SIDE // side, axis=0).repeat(_SIDE // side, axis=1)
