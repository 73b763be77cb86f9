"""The report's map: a slider between two dates, under a choice of overlays."""

import io
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

from PIL import Image

from changedet.core.geometry import Shape
from changedet.report import pictures
from changedet.report.markup import data_url, tag
from changedet.report.pictures import NODATA_COLOUR, Picture
from changedet.report.preview import Preview, step_for
from changedet.report.scale_bar import pixel_width, scale_bar
from changedet.report.wording import Summary, date_captions

# Speckle hardly compresses without loss, and a report should fit in an e-mail.
_LOSSLESS_PIXELS = 300_000
_THINNEST = 1 / 12


def viewer(preview: Preview, summary: Summary) -> Element:
    """The map and its controls. Each of the largest regions gets a numbered frame."""
    before, *after = pictures.date_pictures(preview, date_captions(summary))
    overlays = pictures.evidence_pictures(preview) + pictures.mask_pictures(preview, True)
    regions = summary.get("regions", {}).get("largest", ())
    shown = "Change" if preview.kind is not None else "None"
    slider = tag("input.slider", type="range", value="50", aria_label="Before and after")
    aspect = min(max(preview.shape[1] / preview.shape[0], _THINNEST), 1 / _THINNEST)
    stage = tag(
        "div.stage",
        image(before, "img"),
        *(switched(image(date, "img.after"), "date", date.title, after[0].title) for date in after),
        *(switched(image(p, "img.overlay"), "overlay", p.title, shown) for p in overlays),
        *(frame(number, region["box"], preview.shape) for number, region in enumerate(regions, 1)),
        tag("span.divider"),
        scale_bar_on_map(summary),
        slider,
        style=f"--aspect:{aspect:.5f};background:{NODATA_COLOUR}",
    )
    dates = tag(
        "div.dates",
        tag("span", f"Before: {before.caption}"),
        *(
            switched(tag("span", f"After: {d.caption}"), "date", d.title, after[0].title)
            for d in after
        ),
    )
    step = step_for(preview.shape)
    controls = tag(
        "div.controls",
        choice("Overlay", "overlay", ["None", *(p.title for p in overlays)], shown),
        *(switched(key(p), "overlay", p.title, shown) for p in overlays),
        tag("label.setting", "Opacity", tag("input.opacity", type="range", value="65")),
        choice("Later date", "date", [date.title for date in after], after[0].title),
        key(before),
        swatches({"no data": NODATA_COLOUR}),
        tag("p.hint", "Drag across the map to compare the dates."),
        tag("p.hint", f"Shown at 1/{step} of full resolution.") if step > 1 else None,
    )
    return tag("div.viewer", tag("div.map", dates, stage), controls)


def scale_bar_on_map(summary: Summary) -> Element:
    """For the corner of a ``div.stage``."""
    share, label = scale_bar(summary["scene"]["grid"]["columns"], pixel_width(summary))
    return tag("span.scale-bar", tag("b", label), style=f"width:{share:.3%}")


def image(picture: Picture, name: str) -> Element:
    lossy = picture.scale is not None and picture.rgba[..., 0].size > _LOSSLESS_PIXELS
    kind, options = ("webp", {"quality": 85, "method": 1}) if lossy else ("png", {})
    buffer = io.BytesIO()
    Image.fromarray(picture.rgba).save(buffer, format=kind, **options)
    return tag(name, src=data_url(f"image/{kind}", buffer.getvalue()), alt=picture.title)


def switched(element: Element, group: str, value: str, chosen: str) -> Element:
    """Show an element only while the radio buttons of ``group`` have this value."""
    element.set(f"data-{group}", value)
    if value != chosen:
        element.set("hidden", "")
    return element


def choice(title: str, group: str, values: Sequence[str], chosen: str) -> Element | None:
    def button(value: str) -> Element:
        state = {"checked": ""} if value == chosen else {}
        return tag("label", tag("input", type="radio", name=group, value=value, **state), value)

    return tag("fieldset", tag("legend", title), *map(button, values)) if values[1:] else None


def key(picture: Picture) -> Element:
    if picture.scale is None:
        return swatches(picture.legend)
    stops = ",".join(f"#{bytes(colour).hex()}" for colour in picture.scale.ramp(16))
    ramp = tag("div.ramp", style=f"background:linear-gradient(to right,{stops})")
    return tag("div", ramp, tag("div.ticks", *(tag("span", t) for t in picture.scale.labels())))


def swatches(legend: Mapping[str, str]) -> Element:
    items = (tag("li", tag("i", style=f"background:{c}"), name) for name, c in legend.items())
    return tag("ul.swatches", *items)


def frame(number: int, box: Mapping[str, int], shape: Shape) -> Element:
    top, bottom = box["top"] / shape[0], 1 - box["bottom"] / shape[0]
    left, right = box["left"] / shape[1], 1 - box["right"] / shape[1]
    inset = f"inset:{top:.3%} {right:.3%} {bottom:.3%} {left:.3%}"
    return tag("span.frame", tag("b", str(number)), id=f"region-{number}", style=inset)
