"""Capella's GeoTIFFs, which carry their metadata as JSON in the image description, and in a file.

A stored number times ``scale_factor`` is calibrated amplitude, and the factor differs by scene.
"""

import json

from changedet.io.band import Band
from changedet.io.label import Label, merged
from changedet.io.products.metadata import amplitude_numbers, read_beside
from changedet.io.products.names import direction_in, polarisation_in, time_of


def label(band: Band) -> Label | None:
    header = band.header
    if header.stem.startswith("CAPELLA_") and header.stem.endswith(("_preview", "_thumb")):
        return Label("other")
    text: str | bytes = header.tags.get("TIFFTAG_IMAGEDESCRIPTION", "")
    if header.stem.startswith("CAPELLA_") and not text:
        text = read_beside(header, f"{header.stem}_extended.json") or ""
    try:
        collect = json.loads(text)["collect"]
        radar, scale = collect.get("radar", {}), float(collect["image"]["scale_factor"])
    except (LookupError, TypeError, ValueError, AttributeError):
        return None
    sent, received = (radar.get(f"{way}_polarization", "") for way in ("transmit", "receive"))
    scene = Label(
        time=time_of(collect.get("start_timestamp", "")),
        polarisation=polarisation_in(sent + received),
        direction=direction_in(collect.get("state", {}).get("direction", "")),
    )
    return merged(amplitude_numbers(band, "Capella", scale**2), scene)
