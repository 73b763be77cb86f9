"""GAMMA's multilooked images, which are intensities. Their reader takes the rest from the .par."""

import re

from changedet.io.products.label import Label, StatedUnits
from changedet.io.readers.source import Band, Source


def label(source: Source, band: Band) -> Label | None:
    if source.tags.get("format") != "GAMMA" or not re.search(r"\.r?mli\b", source.name):
        return None
    return Label(units=StatedUnits("power", "GAMMA's name for it", by_name=True))
