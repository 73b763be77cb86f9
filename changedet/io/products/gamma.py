"""GAMMA's multilooked images, which are intensities. Their reader takes the rest from the .par."""

import re

from changedet.io.band import Band
from changedet.io.label import Label, StatedUnits


def label(band: Band) -> Label | None:
    if band.header.tags.get("format") != "GAMMA" or not re.search(r"\.r?mli\b", band.header.name):
        return None
    return Label(units=StatedUnits("power", "GAMMA's name for it", by_name=True))
