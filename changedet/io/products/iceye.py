"""ICEYE's products: amplitude in GeoTIFF, and SLC also as ``s_i`` and ``s_q`` in HDF5.

Older files have a tag for each property, and newer ones a single tag of JSON. These may store a
power of the amplitude. An XML or a JSON file beside the image says the same.

The amplitude's square times the calibration factor is backscatter.
"""

import json
from functools import partial
from typing import Any

import numpy as np

from changedet.core.arrays import Stored
from changedet.core.notes import Note
from changedet.io.band import Band, Header
from changedet.io.label import Label, StatedUnits, merged
from changedet.io.products.general import tag_label
from changedet.io.products.metadata import read_beside, xml_beside

# Previews, a colour picture of sub-apertures, and the frames of a video.
PICTURES = ("QLK", "THM", "CSI", "VID")
# These mappings are undone by the band's own scale and offset.
LINEAR = ("minmax", "clip", "linear", "identity", "none")


def label(band: Band) -> Label | None:
    header = band.header
    tags = {key.lower(): value for key, value in header.tags.items()}
    names = (header.stem, tags.get("satellite_name", ""), tags.get("product_name", ""))
    if not ("iceye_properties" in tags or any(name.startswith("ICEYE") for name in names)):
        return None
    properties = _properties(tags.get("iceye_properties", "{}"))
    is_known = properties or header.variable or "calibration_factor" in tags
    if not is_known and band.dtype == "uint16":
        properties = _properties_beside(header)
    tags |= {key: str(value) for key, value in properties.items()}
    is_picture = header.stem.endswith(PICTURES) or tags.get("sar:product_type", "")[:3] in PICTURES
    if is_picture or header.variable not in ("", "s_i", "s_q"):
        return Label("other")
    mapping = properties.get("amplitude_mapping")
    if band.dtype != "uint16" and not (band.is_complex or header.variable or mapping):
        return tag_label(tags)  # The user has converted it.
    factor = float(tags.get("calibration_factor") or 0) or None
    stated = Label(units=StatedUnits("amplitude", "an ICEYE product", band.dtype[0] == "f"))
    return merged(stated, Label(gain=factor), _mapping(mapping or {}, header), tag_label(tags))


def _properties(text: str | bytes) -> dict[str, Any]:
    """Of a tag, or of a STAC item."""
    try:
        content = json.loads(text)
        properties = content.get("properties", content)
        return {key.removeprefix("iceye:"): value for key, value in properties.items()}
    except (ValueError, AttributeError):
        return {}


def _properties_beside(header: Header) -> dict[str, Any]:
    document = xml_beside(header, f"{header.stem}.xml")
    if document is not None:
        return {element.tag.lower(): element.text or "" for element in document}
    return _properties(read_beside(header, f"{header.stem}.json") or "")


def _mapping(mapping: dict[str, Any], header: Header) -> Label | None:
    function, parameters = mapping.get("function", "none"), mapping.get("parameters") or {}
    if function in LINEAR:
        return None
    if function == "power" and parameters.get("exponent"):
        exponent, scale = float(parameters["exponent"]), float(parameters.get("scale") or 1)
        return Label(amplitude=partial(_unmapped, exponent, scale))
    text = (
        f"The amplitude mapping {function!r} of {header.name} is unknown, so its "
        "calibration is not applied in full, and changes in dB will be wrong."
    )
    return Label(note=Note("warning", text))


def _unmapped(exponent: float, scale: float, mapped: Stored) -> Stored:
    return np.asarray(np.maximum(mapped, 0) ** (1 / exponent) / scale)
