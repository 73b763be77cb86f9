"""SNAP's bands, whose unit says what they hold. Their names give the date and the polarisation."""

import re

from changedet.io.band import Band
from changedet.io.label import Label, StatedUnits

OTHER_UNITS = {"phase", "abs_phase", "deg", "meters", "class", "bit"}


def label(band: Band) -> Label | None:
    in_header = re.search(r"Unit: *(\w+)", band.header.tags.get("description", ""))
    unit = band.tags.get("units") or (in_header[1] if in_header else "")
    if unit == "coherence":
        return Label("coherence", units=StatedUnits("coherence", "its header"))
    if unit in ("real", "imaginary"):
        return Label(part="real" if unit == "real" else "imaginary")
    return Label("other") if unit in OTHER_UNITS else None
