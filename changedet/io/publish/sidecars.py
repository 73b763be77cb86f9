"""The files beside a raster that say how to read or show it, and so come and go with it."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

# GDAL lets these override the file beside them, even one that has since been replaced.
_GDAL = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr")
_STYLE = ".qml"
_STYLE_MARK = "<!-- changedet replaces this file. Remove this line to keep your edits. -->"
_OTHER_OUTPUTS = (".csv", ".geojson", ".gpkg", ".html", ".json", ".png", _STYLE)


def sidecars_of(name: str) -> list[str]:
    """The names that the sidecars of a file can have."""
    styled = Path(name).suffix.lower() not in _OTHER_OUTPUTS
    return [_sidecar(name, suffix) for suffix in (*_GDAL, *[_STYLE] * styled)]


def is_sidecar(name: str) -> bool:
    """Whether a file of this name only says how to read or show another."""
    return name.endswith((*_GDAL, _STYLE))


def is_users_style(path: Path) -> bool:
    """Whether this is a style that someone saved from QGIS, which no run may replace."""
    if path.suffix != _STYLE or not path.exists():
        return False
    try:
        return _STYLE_MARK.encode() not in path.read_bytes()
    except OSError:
        return True


def write_sidecars(raster: Path, texts: Mapping[str, str]) -> None:
    for suffix, text in texts.items():
        if (name := _sidecar(raster.name, suffix)) in sidecars_of(raster.name):
            mark = f"\n{_STYLE_MARK}\n" if suffix == _STYLE else ""
            raster.with_name(name).write_text(text + mark, encoding="utf-8")


def _sidecar(name: str, suffix: str) -> str:
    return (Path(name).stem if suffix == _STYLE else name) + suffix


class Swatch(NamedTuple):
    name: str
    rgba: tuple[int, ...]


def style_sidecars(classes: Mapping[int, Swatch]) -> dict[str, str]:
    """The names and colours of a mask's classes, as texts by suffix: for GDAL, and for QGIS.

    A TIFF's own colour table has no names and no transparency.
    """
    return {".aux.xml": _text(_gdal_style(classes)), ".qml": _text(_qgis_style(classes))}


def _gdal_style(classes: Mapping[int, Swatch]) -> Element:
    dataset = Element("PAMDataset")
    band = SubElement(dataset, "PAMRasterBand", band="1")
    SubElement(band, "ColorInterp").text = "Palette"
    names, table = SubElement(band, "CategoryNames"), SubElement(band, "ColorTable")
    for value in range(256):
        name, rgba = classes.get(value, ("", (0, 0, 0, 0)))
        if value <= max(classes):
            SubElement(names, "Category").text = name
        SubElement(table, "Entry", {f"c{n}": str(byte) for n, byte in enumerate(rgba, 1)})
    return dataset


def _qgis_style(classes: Mapping[int, Swatch]) -> Element:
    style = Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = SubElement(
        SubElement(style, "pipe"), "rasterrenderer", type="paletted", band="1", opacity="1"
    )
    palette = SubElement(renderer, "colorPalette")
    for value, (name, rgba) in classes.items():
        entry = {"value": str(value), "color": f"#{bytes(rgba[:3]).hex()}", "alpha": str(rgba[3])}
        SubElement(palette, "paletteEntry", entry, label=name)
    return style


def _text(root: Element) -> str:
    indent(root)
    return tostring(root, encoding="unicode") + "\n"
