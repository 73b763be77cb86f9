"""ISRO's EOS-04: ``scene_HH/imagery_HH.tif``, below ``BAND_META.txt`` and the mask.

The constant for beta nought gives gamma nought in the terrain-corrected products, which have
divided by the area already.
"""

import re

from changedet.io.band import Band
from changedet.io.label import Label, OneOf, merged
from changedet.io.products.metadata import amplitude_numbers, folders_of, number_of, read_beside
from changedet.io.products.names import direction_in, time_in

NAME = re.compile(r"imagery_(?P<band>[HVRL][HV])|\d+_mask")
# 0 is outside the image, 16 layover and 64 shadow.
USABLE = OneOf((128,))


def label(band: Band) -> Label | None:
    match = NAME.fullmatch(band.header.stem)
    if not match or (match["band"] and folders_of(band.header)[0] != f"scene_{match['band']}"):
        return None
    content = read_beside(band.header, "../BAND_META.txt" if match["band"] else "BAND_META.txt")
    if content is None:
        return None
    fields = dict(re.findall(r"(\w+) *= *([^\r\n/]*)", content.decode(errors="replace")))
    time, direction = fields.get("SceneCenterTime", ""), fields.get("Node", "")
    scene = Label(time=time_in(time), direction=direction_in(direction))
    if not match["band"]:
        return merged(Label("mask", usable=USABLE), scene)
    decibels = number_of(fields.get(f"Calibration_Constant_Beta0_{match['band']}")) or 0
    gain = 10 ** (-decibels / 10) if decibels > 0 else None  # -9999 stands for none.
    return merged(amplitude_numbers(band, "EOS-04", gain), scene)
