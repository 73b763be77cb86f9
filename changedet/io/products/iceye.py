"""ICEYE's products: GRD amplitude in GeoTIFF, and SLC as ``s_i`` and ``s_q`` in HDF5.

Older files have a tag for each property, and newer ones a single tag of JSON. Power times the
calibration factor is backscatter.
"""

import json
from contextlib import suppress

from changedet.io.products.general import tag_label
from changedet.io.products.label import Label, StatedUnits, merged
from changedet.io.readers.source import Band, Source


def label(source: Source, band: Band) -> Label | None:
    tags = {key.lower(): value for key, value in source.tags.items()}
    names = (source.stem, tags.get("satellite_name", ""), tags.get("product_name", ""))
    if not ("iceye_properties" in tags or any(name.startswith("ICEYE") for name in names)):
        return None
    if source.variable not in ("", "s_i", "s_q") or source.stem.endswith(("_QLK", "_THM")):
        return Label("other")
    with suppress(KeyError, ValueError, AttributeError):
        properties = json.loads(tags["iceye_properties"])
        tags |= {key.removeprefix("iceye:"): str(value) for key, value in properties.items()}
    if band.dtype != "uint16" and not (band.is_complex or source.variable):
        return tag_label(tags)
    factor = float(tags.get("calibration_factor") or 0) or None
    units = StatedUnits("amplitude", "an ICEYE product")
    return merged(Label(units=units, gain=factor), tag_label(tags))
