"""SNAP's bands, whose unit says what they hold. Their names give the date and the polarisation."""

import re

from changedet.io.products.label import Label
from changedet.io.readers.source import Band, Source

OTHER_UNITS = {"phase", "abs_phase", "coherence", "deg", "meters", "class", "bit"}
# The bits of this band are 1 for layover and 2 for shadow.
MASK = re.compile(r"layover_?shadow_?mask", re.IGNORECASE)


def label(source: Source, band: Band) -> Label | None:
    in_header = re.search(r"Unit: *(\w+)", source.tags.get("description", ""))
    unit = band.tags.get("units") or (in_header[1] if in_header else "")
    if MASK.search(band.name or source.stem):
        return Label("mask", usable=(0,))
    if unit in ("real", "imaginary"):
        return Label(part="real" if unit == "real" else "imaginary")
    return Label("other") if unit in OTHER_UNITS else None
