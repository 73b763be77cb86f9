"""SICD: complex samples in NITF, as Capella, Umbra, ICEYE and others deliver them.

The two bands are I and Q, or magnitude and phase. An XML document follows the pixels.
"""

import re
from pathlib import Path

from changedet.core.errors import InputError
from changedet.io.products.label import Label, StatedUnits, merged
from changedet.io.products.names import polarisation_in, time_of
from changedet.io.readers.source import Band, Source

PARTS = {
    "I": Label(part="real"),
    "Q": Label(part="imaginary"),
    "M": Label(units=StatedUnits("amplitude", "a NITF magnitude band")),
    "P": Label("other"),
}
MOST_XML_BYTES = 2**22


def label(source: Source, band: Band) -> Label | None:
    if "NITF_FHDR" not in source.tags:
        return None
    document = _document(source.files[0]) if source.files else ""

    def value(pattern: str) -> str:
        match = re.search(rf"(?s)<{pattern}>([^<]*)", document)
        return match[1] if match else ""

    if (rows := value("NumRows")).isdecimal() and int(rows) > source.grid.shape[0]:
        raise InputError(
            f"{source.name} is split into several image segments, and only the first would be "
            "read. Crop it or convert it to a GeoTIFF first."
        )
    # The polynomial's constant is the calibration at the scene's centre.
    factor = value('SigmaZeroSFPoly.*?exponent1="0" exponent2="0"')
    stated = Label(
        time=time_of(value("CollectStart")),
        polarisation=polarisation_in(value("TxRcvPolarizationProc").replace(":", "")),
        gain=float(factor) if factor else None,
    )
    return merged(PARTS.get(band.tags.get("NITF_ISUBCAT", "")), stated)


def _document(file: Path) -> str:
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - MOST_XML_BYTES, 0))
        tail = stream.read()
    return tail[tail.rfind(b"<SICD") :].decode(errors="replace") if b"<SICD" in tail else ""
