"""The report's map: a slider between two dates, under a choice of overlays."""

import io
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from changedet.core.geometry import Shape
from changedet.report import pictures
from changedet.report.markup import data_url, tag
from changedet.report.pictures import NODATA_COLOUR, Picture
from changedet.report.plotting import imsave
from changedet.report.preview import Preview, step_for

# Speckle hardly compresses without loss, and a report should fit in an e-mail.
_LOSSLESS_PIXELS = 300_000
_THINNEST = 1 / 12


def viewer(preview: Preview, regions: Sequence[Mapping[str, Any]] = ()) -> Element:
    """The map and its controls. Each of ``regions`` gets a numbered frame."""
    before, *after = pictures.date_pictures(preview)
    overlays = _overlays(preview)
    shown = "Change" if preview.kind is not None else "None"
    slider = tag("input.slider", type="range", value="50", aria_label="Before and after")
    aspect = min(max(preview.shape[1] / preview.shape[0], _THINNEST), 1 / _THINNEST)
    stage = tag(
        "div.stage",
        _image(before, "img"),
        *(
            _switched(_image(date, "img.after"), "date", date.title, after[0].title)
            for date in after
        ),
        *(_switched(_image(p, "img.overlay"), "overlay", p.title, shown) for p in overlays),
        *(_frame(number, region["box"], preview.shape) for number, region in enumerate(regions, 1)),
        tag("span.divider"),
        tag("span.side.left", "Before"),
        tag("span.side.right", "After"),
        slider,
        style=f"--aspect:{aspect:.5f};background:{NODATA_COLOUR}",
    )
    step = step_for(preview.shape)
    controls = tag(
        "div.controls",
        _choice("Overlay", "overlay", ["None", *(p.title for p in overlays)], shown),
        *(_switched(_key(p), "overlay", p.title, shown) for p in overlays),
        tag("label.setting", "Opacity", tag("input.opacity", type="range", value="65")),
        _choice("Later date", "date", [date.title for date in after], after[0].title),
        _key(before),
        _swatches({"no data": NODATA_COLOUR}),
        tag("p.hint", "Drag across the map to compare the dates."),
        tag("p.hint", f"Shown at 1/{step} of full resolution.") if step > 1 else None,
    )
    return tag("div.viewer", tag("div.map", stage), controls)


def _overlays(preview: Preview) -> list[Picture]:
    overlays = [pictures.correlation_picture(preview.correlation)]
    if preview.score is not None:
        overlays.append(pictures.score_picture(preview.score))
    if preview.kind is not None:
        overlays.append(pictures.kind_picture(preview.kind, see_through=True))
    if preview.change is not None and preview.truth is not None:
        overlays.append(pictures.truth_picture(preview.change, preview.truth, see_through=True))
    return overlays


def _image(picture: Picture, name: str) -> Element:
    lossy = picture.scale is not None and picture.rgba[..., 0].size > _LOSSLESS_PIXELS
    kind, options = ("webp", {"quality": 85, "method": 1}) if lossy else ("png", {})
    buffer = io.BytesIO()
    imsave(buffer, picture.rgba, format=kind, origin="upper", pil_kwargs=options)
    return tag(name, src=data_url(f"image/{kind}", buffer.getvalue()), alt=picture.title)


def _switched(element: Element, group: str, value: str, chosen: str) -> Element:
    """Show an element only while the radio buttons of ``group`` have this value."""
    element.set(f"data-{group}", value)
    if value != chosen:
        element.set("hidden", "")
    return element


def _choice(title: str, group: str, values: Sequence[str], chosen: str) -> Element | None:
    def button(value: str) -> Element:
        state = {"checked": ""} if value == chosen else {}
        return tag("label", tag("input", type="radio", name=group, value=value, **state), value)

    return tag("fieldset", tag("legend", title), *map(button, values)) if values[1:] else None


def _key(picture: Picture) -> Element:
    if picture.scale is None:
        return _swatches(picture.legend)
    stops = ",".join(f"#{bytes(colour).hex()}" for colour in picture.scale.ramp(16))
    ramp = tag("div.ramp", style=f"background:linear-gradient(to right,{stops})")
    return tag("div", ramp, tag("div.ticks", *(tag("span", t) for t in picture.scale.labels())))


def _swatches(legend: Mapping[str, str]) -> Element:
    items = (tag("li", tag("i", style=f"background:{c}"), name) for name, c in legend.items())
    return tag("ul.swatches", *items)


def _frame(number: int, box: Mapping[str, int], shape: Shape) -> Element:
    top, bottom = box["top"] / shape[0], 1 - box["bottom"] / shape[0]
    left, right = box["left"] / shape[1], 1 - box["right"] / shape[1]
    inset = f"inset:{top:.3%} {right:.3%} {bottom:.3%} {left:.3%}"
    return tag("span.frame", tag("b", str(number)), id=f"region-{number}", style=inset)
