"""The files that a VRT reads from."""

import html
import os
import re
from collections.abc import Callable, Iterator
from xml.etree import ElementTree

from changedet.io import paths

MAX_BYTES = 2**30
_RELATIVE = re.compile(rb"relativeToVRT\s*=\s*.1", re.IGNORECASE)
_SOURCE = re.compile(
    rb"<(?P<tag>Source(?:Filename|Dataset))\b(?P<attributes>[^>]*)>\s*(?P<name>[^<]+?)\s*(?=</)",
    re.IGNORECASE,
)


def with_sources_renamed(content: bytes, rename: Callable[[str, bool], str], folder: str) -> bytes:
    """A VRT that will lie in ``folder``. ``rename`` gets a source's name and if it is relative."""

    def renamed(match: re.Match[bytes]) -> bytes:
        name = _name(match)
        if name.startswith(("http:", "https:")):  # GDAL downloads these whole, and checks them.
            return match[0]
        name = rename(name, bool(_RELATIVE.search(match["attributes"])))
        # From version 3.12, GDAL reads a raw band only from below the VRT, by a relative name.
        is_below = name.startswith(folder + os.sep)
        text = os.fsencode(html.escape(name.removeprefix(folder + os.sep), quote=False))
        return b'<%b relativeToVRT="%d">%b' % (match["tag"], is_below, text)

    return _SOURCE.sub(renamed, content)


def reads_remote(path: str) -> bool:
    """Whether a path is on a server, or is a VRT that leads to one, through however many others."""
    waiting, seen = [path], set()
    while waiting:
        if paths.is_remote(path := waiting.pop()):
            return True
        if path.lower().endswith(".vrt") and os.access(path, os.R_OK) and os.path.isfile(path):
            if (real := os.path.realpath(path)) in seen:
                continue
            seen.add(real)
            with open(real, "rb") as file:
                names = map(_name, _SOURCE.finditer(file.read(MAX_BYTES)))
            folder = os.path.dirname(real)
            waiting += [n if paths.is_remote(n) else os.path.join(folder, n) for n in names]
    return False


def raw_files(document: str, path: str, sample_bytes: list[int]) -> Iterator[tuple[str, int]]:
    """The file of each raw band, and the bytes that it must have. ``document`` is GDAL's own."""
    root = ElementTree.fromstring(document)
    columns, rows = (int(root.get(f"raster{axis}Size", 0)) for axis in "XY")
    for band, size in zip(root.findall("VRTRasterBand"), sample_bytes, strict=False):
        if (source := band.find("SourceFilename")) is None:
            continue
        start, line, pixel = (
            int(band.findtext(f"{name}Offset", "0")) for name in ("Image", "Line", "Pixel")
        )
        end = start + max(line * (rows - 1), 0) + max(pixel * (columns - 1), 0) + size
        yield _located(source, path), end


def sources(document: str, path: str) -> list[str]:
    """The datasets that a VRT reads, as GDAL names them."""
    root = ElementTree.fromstring(document)
    raw = root.findall(".//VRTRasterBand/SourceFilename")
    named = [*root.iter("SourceFilename"), *root.iter("SourceDataset")]
    return list(dict.fromkeys(_located(source, path) for source in named if source not in raw))


def _located(source: ElementTree.Element, path: str) -> str:
    name = source.text or ""
    if source.get("relativeToVRT") != "1":
        return name
    folder = os.path.dirname(os.path.realpath(path) if os.path.islink(path) else path)
    return paths.joined(folder, name)


def _name(match: re.Match[bytes]) -> str:
    # Not html.unescape, which would take the "&reg" of "&region=" in a query for a character.
    name = os.fsdecode(match["name"]).replace("&quot;", '"').replace("&apos;", "'")
    return name.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
