"""ICEYE's products: amplitude in GeoTIFF, and SLC also as ``s_i`` and ``s_q`` in HDF5.

Older files have a tag for each property, and newer ones a single tag of JSON. These may store a
power of the amplitude. The amplitude's square times the calibration factor is backscatter.
"""

import json
from functools import partial
from typing import Any

import numpy as np

from changedet.io.products.general import tag_label
from changedet.io.products.label import Label, StatedUnits, merged
from changedet.io.readers.source import Band, Source, Stored

# Previews, a colour picture of sub-apertures, and the frames of a video.
PICTURES = ("QLK", "THM", "CSI", "VID")
# These mappings are undone by the band's own scale and offset.
LINEAR = ("minmax", "clip", "linear", "identity", "none")


def label(source: Source, band: Band) -> Label | None:
    tags = {key.lower(): value for key, value in source.tags.items()}
    names = (source.stem, tags.get("satellite_name", ""), tags.get("product_name", ""))
    if not ("iceye_properties" in tags or any(name.startswith("ICEYE") for name in names)):
        return None
    properties = _properties(tags.get("iceye_properties", "{}"))
    tags |= {key: str(value) for key, value in properties.items()}
    is_picture = source.stem.endswith(PICTURES) or tags.get("sar:product_type", "")[:3] in PICTURES
    if is_picture or source.variable not in ("", "s_i", "s_q"):
        return Label("other")
    mapping = properties.get("amplitude_mapping")
    if band.dtype != "uint16" and not (band.is_complex or source.variable or mapping):
        return tag_label(tags)  # The user has converted it.
    factor = float(tags.get("calibration_factor") or 0) or None
    stated = Label(units=StatedUnits("amplitude", "an ICEYE product", band.dtype[0] == "f"))
    return merged(stated, Label(gain=factor), _mapping(mapping or {}, source), tag_label(tags))


def _properties(text: str) -> dict[str, Any]:
    try:
        return {key.removeprefix("iceye:"): value for key, value in json.loads(text).items()}
    except (ValueError, AttributeError):
        return {}


def _mapping(mapping: dict[str, Any], source: Source) -> Label | None:
    function, parameters = mapping.get("function", "none"), mapping.get("parameters") or {}
    if function in LINEAR:
        return None
    if function == "power" and parameters.get("exponent"):
        exponent, scale = float(parameters["exponent"]), float(parameters.get("scale") or 1)
        return Label(amplitude=partial(_unmapped, exponent, scale))
    return Label(
        warning=f"The amplitude mapping {function!r} of {source.name} is unknown, so its "
        "calibration is not applied in full, and changes in dB will be wrong."
    )


def _unmapped(exponent: float, scale: float, mapped: Stored) -> Stored:
    return np.asarray(np.maximum(mapped, 0) ** (1 / exponent) / scale)
