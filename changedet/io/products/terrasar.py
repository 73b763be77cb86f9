"""TerraSAR-X, TanDEM-X and PAZ: amplitude in ``IMAGEDATA``, described by the XML above it."""

import re
from pathlib import Path
from xml.etree import ElementTree

from changedet.io.products.label import Label, StatedUnits
from changedet.io.products.names import direction_in, time_in, time_of
from changedet.io.readers.source import Band, Source

PRODUCT = re.compile(r"(TSX|TDX|PAZ)1_SAR__")
# The map of incidence angles is in hundredths of a degree, and its last digit flags layover and
# shadow.
SOUND = tuple(range(0, 18_001, 10))


def label(source: Source, band: Band) -> Label | None:
    if not (source.files and PRODUCT.match((product := source.files[0].parent.parent).name)):
        return None
    if match := re.match(r"IMAGE_([HV]{2})_", source.stem):
        return _annotated(product, match[1])
    if source.stem.startswith("GIM_") and "int" in band.dtype:
        return Label("mask", time=_annotated(product, "").time, usable=SOUND)
    return Label("other") if source.files[0].parent.name in ("PREVIEW", "AUXRASTER") else None


def _annotated(product: Path, polarisation: str) -> Label:
    units = StatedUnits("amplitude", "a TerraSAR-X product", by_name=True)
    try:
        document = ElementTree.parse(product / f"{product.name}.xml")
    except (OSError, ElementTree.ParseError):
        return Label(time=time_in(product.name), units=units)
    factor = document.findtext(f".//calibrationConstant[polLayer='{polarisation}']/calFactor")
    return Label(
        time=time_of(document.findtext(".//sceneInfo/start/timeUTC") or product.name),
        orbit=int(document.findtext(".//missionInfo/relOrbit") or 0) or None,
        direction=direction_in(document.findtext(".//missionInfo/orbitDirection", "")),
        units=units,
        gain=float(factor) if factor else None,
    )
