"""JAXA's yearly mosaics of ALOS PALSAR, such as ``N00E100_2020_sl_HH_F02DAR.tif``.

Beside the amplitude lie each pixel's date, its local incidence angle and a mask.
"""

import re
from datetime import datetime

from changedet.io.products.label import Label, StatedUnits
from changedet.io.readers.source import Band, Source

NAME = re.compile(
    r"(?P<tile>[NS]\d\d[EW]\d{3})_(?P<year>(20)?\d\d)_(?P<layer>sl_[HV]{2}|date|linci|mask)(_|$)"
)
GAIN = 10 ** (-83 / 10)
# Water and land are 50 and 255, or 4 and 1 where ScanSAR fills a gap. The rest is no data, layover
# and shadow.
SOUND = (1, 4, 50, 255)


def label(source: Source, band: Band) -> Label | None:
    if not (match := NAME.search(source.stem)):
        return None
    year = datetime(2000 + int(match["year"]) % 100, 1, 1)
    if match["layer"] == "mask":
        return Label("mask", time=year, frame=match["tile"], usable=SOUND)
    if not match["layer"].startswith("sl_"):
        return Label("other", time=year)
    if band.dtype != "uint16":
        return Label(time=year, frame=match["tile"])
    units = StatedUnits("amplitude", "a PALSAR mosaic")
    return Label(time=year, frame=match["tile"], units=units, gain=GAIN)
