"""ESA's names for Sentinel-1 products, which SNAP and Earth Engine pass on.

``S1A_IW_GRDH_1SDV_20240502T051012_20240502T051037_053694_0685A1`` holds the absolute orbit, and so
does a measurement file's name. The relative orbit follows from it.
"""

import re

from changedet.io.products.label import Label
from changedet.io.readers.source import Band, Source

NAME = re.compile(r"(?i)s1(?P<unit>[ab])[-_].*\d{8}t\d{6}[-_]\d{8}t\d{6}[-_](?P<orbit>\d{6})[-_]")
ORBITS_IN_CYCLE = 175
# An absolute orbit of each satellite that was relative orbit 1.
FIRST_ORBIT = {"a": 73, "b": 27}


def label(source: Source, band: Band) -> Label | None:
    if not (match := NAME.search(band.name) or NAME.search(source.stem)):
        return None
    first = FIRST_ORBIT[match["unit"].lower()]
    return Label(orbit=(int(match["orbit"]) - first) % ORBITS_IN_CYCLE + 1)
