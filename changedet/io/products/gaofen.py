"""Gaofen-3: ``GF3_SAY_FSII_025440_E113.7_N35.1_20210609_L2_HH_L20005692256.tiff``.

Each image is scaled so that its ``QualifyValue`` fills the integer type. That and the constant
stand in the ``.meta.xml`` that has the folder's name.
"""

import re

from changedet.io.band import Band
from changedet.io.label import Label
from changedet.io.products.metadata import amplitude_numbers, folders_of, number_of, xml_beside

NAME = re.compile(r"GF3\w+_[EW][\d.]+_[NS][\d.]+_\d{8}_L(?P<level>1A|1B|2)_(?P<band>[HV]{2})_L\d+$")


def label(band: Band) -> Label | None:
    if not (match := NAME.match(band.header.stem)):
        return None
    document = xml_beside(band.header, f"{folders_of(band.header)[0]}.meta.xml")
    if document is None:  # A product of one polarisation has the name of its image.
        document = xml_beside(band.header, f"{band.header.stem}.meta.xml")
    gain = None
    if document is not None:
        largest = number_of(document.findtext(f".//QualifyValue/{match['band']}"))
        decibels = number_of(document.findtext(f".//CalibrationConst/{match['band']}"))
        if largest and decibels is not None:
            full = 32_767 if match["level"] == "1A" else 65_535
            gain = (largest / full) ** 2 / 10 ** (decibels / 10)
    return amplitude_numbers(band, "Gaofen-3", gain)
