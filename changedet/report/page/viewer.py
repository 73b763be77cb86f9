"""The report's map. Its layers differ by command; its marks and controls are the same."""

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from changedet.core.geometry import Shape
from changedet.core.grid import Grid
from changedet.report import monitor_wording, pictures
from changedet.report.colours import STATUS_KEY
from changedet.report.content import Change, ZoneResults
from changedet.report.page import map_marks
from changedet.report.page.markup import (
    Content,
    colour_key,
    image,
    map_scale,
    swatches,
    tag,
)
from changedet.report.pictures import NODATA_COLOUR, Picture
from changedet.report.preview import AlertPreview, Preview, step_for
from changedet.report.wording import Summary, date_captions

_THINNEST = 1 / 12
_NAMED_ZONES = 12


@dataclass(frozen=True)
class Layers:
    """What a command puts on the map, the bar above it, and the controls beside it.

    ``opacity`` is that with which the overlay begins, in percent.
    """

    pictures: list[Element]
    bar: Element
    controls: list[Content]
    opacity: int


def viewer(
    layers: Layers,
    grid: Grid,
    summary: Summary,
    changes: Sequence[Change] = (),
    zones: ZoneResults | None = None,
) -> Element:
    """The map, with its coordinates, the outlines of the zones and the ids of the changes."""
    shape = grid.shape
    aspect = min(max(shape[1] / shape[0], _THINNEST), 1 / _THINNEST)
    stage = tag(
        "div.stage",
        *layers.pictures,
        tag(
            "div.marks",
            *map_marks.graticule(grid),
            *(_zone_marks(zones, shape) if zones else ()),
            *(mark for change in changes for mark in _change_marks(change, shape)),
        ),
        map_scale(shape[1], summary),
        style=f"--aspect:{aspect:.5f};--opacity:{layers.opacity / 100};background:{NODATA_COLOUR}",
    )
    legend = {"no data": NODATA_COLOUR} | ({"zones": map_marks.ZONE_COLOUR} if zones else {})
    opacity = tag("input.opacity", type="range", value=str(layers.opacity))
    marks = tag("input.show-marks", type="checkbox", checked="")
    step = step_for(shape)
    controls = tag(
        "div.controls",
        *layers.controls,
        swatches(legend),
        tag("label.setting.on-screen", "Opacity", opacity),
        tag("label.on-screen", marks, " Labels and lines"),
        tag("p.hint", f"The map is shown at 1/{step} of its resolution.") if step > 1 else None,
    )
    return tag("div.viewer", tag("div.map", layers.bar, stage), controls)


def date_layers(preview: Preview, summary: Summary) -> Layers:
    """A slider between the dates, under a choice of the mask and the maps of evidence."""
    before, *after = pictures.date_pictures(preview, date_captions(summary))
    overlays = pictures.evidence_pictures(preview) + pictures.mask_pictures(preview, summary, True)
    shown = "Change" if preview.kind is not None else overlays[0].title

    layers = [image(before, "img")]
    captions = [tag("span", f"Before: {before.caption}")]
    for date in after:
        layers.append(_switched(image(date, "img.after"), "date", date.title, after[0].title))
        caption = tag("span", f"After: {date.caption}")
        captions.append(_switched(caption, "date", date.title, after[0].title))
    controls: list[Content] = [
        _choice("Overlay", "overlay", ["None", *(overlay.title for overlay in overlays)], shown)
    ]
    for overlay in overlays:
        layers.append(_switched(image(overlay, "img.overlay"), "overlay", overlay.title, shown))
        controls.append(_switched(colour_key(overlay), "overlay", overlay.title, shown))
    layers.append(tag("span.divider"))
    layers.append(tag("input.slider", type="range", value="50", aria_label="Before and after"))
    controls += [
        _choice("Later date", "date", [date.title for date in after], after[0].title),
        tag("p.hint.on-screen", "Drag across the map to compare the dates."),
        colour_key(before),
    ]
    return Layers(layers, tag("div.dates", *captions), controls, opacity=65)


def alert_layers(preview: AlertPreview, timeline: Sequence[Summary]) -> Layers:
    """The alerts of a watch as they stood on any date. ``timeline`` is its ``timeline.csv``."""
    backdrop = pictures.usual_level_picture(preview)
    onset_scale = pictures.onset_scale(preview)
    rows, columns = preview.records.shape
    dates = []
    for row, colour in zip(timeline, pictures.date_colours(preview, onset_scale), strict=True):
        dates.append({"text": _date_caption(row), "colour": f"#{bytes(colour[:3]).hex()}"})
    canvas = tag(
        "canvas.overlay",
        width=str(columns),
        height=str(rows),
        role="img",
        aria_label="Alerts",
        data_alerts=_packed_alerts(preview),
        data_dates=json.dumps(dates),
        data_statuses=json.dumps([colour for _, colour in STATUS_KEY.values()]),
    )
    last = str(len(timeline))
    slider = tag(
        "input.date.on-screen", type="range", min="1", max=last, value=last, aria_label="Date"
    )
    onset_key = colour_key(Picture("Onset", backdrop.rgba, onset_scale))
    controls: list[Content] = [
        _choice("Colour by", "colour", ["Onset", "Status"], "Onset"),
        _switched(tag("div", "The change began", onset_key), "colour", "Onset", "Onset"),
        _switched(swatches(dict(STATUS_KEY.values())), "colour", "Status", "Onset"),
        tag("p.hint", "Where the ground has had several alerts, the latest is shown."),
        tag("p.hint.on-screen", "Move the slider to see how they stood on an earlier date."),
        tag("div", backdrop.title, colour_key(backdrop)),
    ]
    bar = tag("div.when", slider, tag("output"))
    return Layers([image(backdrop, "img"), canvas], bar, controls, opacity=90)


def _packed_alerts(preview: AlertPreview) -> str:
    """Four planes of date numbers, for the script to paint any date from."""
    planes = [preview.records["confirmed"][field] for field in ("onset", "confirmed", "ended")]
    planes.append(preview.records["provisional"]["onset"])
    return base64.b64encode(zlib.compress(np.array(planes, "<u2").tobytes(), 3)).decode()


def _date_caption(row: Summary) -> str:
    if row["role"] == "baseline":
        return f"{row['date']}: part of the baseline, which is not judged"
    if row["role"] != "judged":
        return f"{row['date']}: not judged"
    return f"{row['date']}: {monitor_wording.amount(row, 'lasting')} confirmed and still changed"


def _zone_marks(zones: ZoneResults, shape: Shape) -> list[Element | None]:
    marks: list[Element | None] = [
        image(map_marks.zone_outlines(zones.outlines, shape), "img.zones")
    ]
    for zone in zones.listed[:_NAMED_ZONES]:
        marks.append(map_marks.zone_label(zone.name, zone.geometry, shape))
    return marks


def _change_marks(change: Change, shape: Shape) -> list[Element]:
    """Its id, and a frame that shows when the link in the table is followed."""
    box: Mapping[str, int] = change.region["box"]
    top, bottom = box["top"] / shape[0], 1 - box["bottom"] / shape[0]
    left, right = box["left"] / shape[1], 1 - box["right"] / shape[1]
    inset = f"inset:{top:.3%} {right:.3%} {bottom:.3%} {left:.3%}"
    label = tag("a.id", str(change.id), href=f"#close-up-{change.id}")
    return [
        tag("span.frame", id=f"region-{change.id}", style=inset),
        map_marks.placed(label, *change.point, shape),
    ]


def _switched(element: Element, group: str, value: str, chosen: str) -> Element:
    """Show an element only while the radio buttons of ``group`` have this value."""
    element.set(f"data-{group}", value)
    if value != chosen:
        element.set("hidden", "")
    return element


def _choice(title: str, group: str, values: Sequence[str], chosen: str) -> Element | None:
    """Radio buttons, unless there is nothing to choose."""
    if len(values) < 2:
        return None
    buttons = []
    for value in values:
        state = {"checked": ""} if value == chosen else {}
        button = tag("input", type="radio", name=group, value=value, **state)
        buttons.append(tag("label", button, value))
    return tag("fieldset.on-screen", tag("legend", title), *buttons)
