"""A self-contained HTML page, built as a tree so that no text can turn into markup."""

import base64
import hashlib
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from PIL import Image

from changedet.core.arrays import FilePath
from changedet.report.pictures import Picture, pixel_width, scale_bar
from changedet.report.wording import MISSING, Summary

Content = Element | str | None

# Speckle hardly compresses without loss, and a report should fit in an e-mail.
_LOSSLESS_PIXELS = 300_000


def tag(name: str, /, *content: Content, **attributes: str) -> Element:
    """An element. ``name`` may go on with classes, and ``_`` in an attribute stands for ``-``.

    >>> tostring(tag("p.note", "a < b", data_id="1"), encoding="unicode")
    '<p data-id="1" class="note">a &lt; b</p>'
    """
    name, *classes = name.split(".")
    element = Element(name, {key.replace("_", "-"): text for key, text in attributes.items()})
    if classes:
        element.set("class", " ".join(classes))
    for item in content:
        if isinstance(item, Element):
            element.append(item)
        elif item and len(element):
            element[-1].tail = (element[-1].tail or "") + item
        elif item:
            element.text = (element.text or "") + item
    return element


def prose(name: str, text: str | None) -> Element:
    """An element whose lines do not break at the hyphens of a date or an option."""
    parts = re.split(r"(\d{4}-\d\d-\d\d|(?<!\S)--[a-z-]{1,20})", text or "")
    content = [tag("span.whole", part) if at % 2 else part for at, part in enumerate(parts)]
    return tag(name, *content)


def section(title: str, *content: Content) -> Element:
    return tag("section", tag("h2", title), *content)


def table(header: Sequence[str], rows: Iterable[Sequence[Content]]) -> Element:
    """A table that scrolls sideways where the page is too narrow for it."""
    head = tag("thead", tag("tr", *(tag("th", title, scope="col") for title in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div.scroll", tag("table", head, body), tabindex="0")


def filled_table(header: Sequence[str], rows: Sequence[Sequence[Content]]) -> Element:
    """A `table` without the columns in which every cell is missing."""
    filled = [at for at in range(len(header)) if any(row[at] != MISSING for row in rows)]
    return table([header[at] for at in filled], ([row[at] for at in filled] for row in rows))


def named_values(style: str, values: Mapping[str, Content]) -> Element:
    """Named values, laid out by the class ``style``."""
    items = (tag("div", prose("dt", name), tag("dd", value)) for name, value in values.items())
    return tag(f"dl.{style}", *items)


def data_url(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def image(picture: Picture, name: str, lossy: bool = False) -> Element:
    """A picture as the element ``name``. A large one is lossy too, unless it shows classes."""
    is_large = picture.scale is not None and picture.rgba[..., 0].size > _LOSSLESS_PIXELS
    kind, options = ("webp", {"quality": 85, "method": 1}) if lossy or is_large else ("png", {})
    buffer = io.BytesIO()
    Image.fromarray(picture.rgba).save(buffer, format=kind, **options)
    return tag(name, src=data_url(f"image/{kind}", buffer.getvalue()), alt=picture.title)


def colour_key(picture: Picture) -> Element:
    """The colour bar or the legend of a picture."""
    if picture.scale is None:
        return swatches(picture.legend)
    stops = ",".join(f"#{bytes(colour).hex()}" for colour in picture.scale.ramp(16))
    ramp = tag("div.ramp", style=f"background:linear-gradient(to right,{stops})")
    ticks = tag("div.ticks", *(tag("span", label) for label in picture.scale.labels()))
    return tag("div", ramp, ticks)


def map_scale(columns: int, summary: Summary) -> Element:
    """The scale bar of a picture that shows so many columns of a run's scene."""
    share, length = scale_bar(columns, pixel_width(summary))
    return tag("span.scale-bar", tag("b", length), style=f"width:{share:.3%}")


def swatches(legend: Mapping[str, str]) -> Element:
    """A legend, from the colour of each name."""
    items = []
    for name, colour in legend.items():
        items.append(tag("li", tag("i", style=f"background:{colour}"), name))
    return tag("ul.swatches", *items)


def write_page(path: FilePath, title: str, *content: Content) -> None:
    """Write a page that runs its own script only, and can load nothing from elsewhere."""
    folder = resources.files("changedet.report") / "assets"
    style = (folder / "report.css").read_text("utf-8")
    script = (folder / "report.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("link", rel="icon", href="data:,"),
        tag("style", style),
    )
    page = tag("html", head, tag("body", tag("main", *content), tag("script", script)), lang="en")
    text = f"<!DOCTYPE html>\n{tostring(page, encoding='unicode', method='html')}\n"
    # A file's name need not be valid Unicode.
    Path(path).write_bytes(text.encode("utf-8", "backslashreplace"))
