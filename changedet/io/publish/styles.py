"""Files that tell a GIS the names and colours of a mask's classes.

A TIFF's own colour table has no names and no transparency.
"""

from collections.abc import Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring


class Swatch(NamedTuple):
    name: str
    rgba: tuple[int, ...]


def style_sidecars(classes: Mapping[int, Swatch]) -> dict[str, str]:
    """Texts by suffix: one for all that read through GDAL, and one for QGIS."""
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
