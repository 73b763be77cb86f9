"""ALOS PALSAR. JAXA's numbers are amplitude, whose square less 83 dB is backscatter.

Yearly mosaics   N00E100_2020_sl_HH_F02DAR.tif, beside date, linci and mask
Scenes           IMG-HH-ALOS2058563200-150624-WBDR2.1GUD.tif
ScanSAR, 2.2     ALOS2337193650-200820_WBDR2.2GUD_HH_SLP.tif, beside LIN and MSK
ALOS-4           IMG-HH-ALOS41250710250728UWDPRA0108-1.1__-, whose constant is not known here
ASF's RTC        AP_08232_FBD_F0680_RT1_HH.tif, in power, beside dem, inc_map and ls_map
"""

import re
from contextlib import suppress
from datetime import datetime

from changedet.io.band import Band
from changedet.io.label import Label, OneOf, merged
from changedet.io.products.metadata import amplitude_numbers

MOSAIC = re.compile(
    r"(?P<tile>[NS]\d\d[EW]\d{3})_(?P<year>(20)?\d\d)_(?P<layer>sl_[HV]{2}|date|linci|mask)(_|$)"
)
SCENE = re.compile(
    r"ALOS2\d{9}-(?P<day>\d{6})[-_][A-Z]{4}(?P<level>\d\.\d)\w\w(?P<direction>[AD])(?P<layer>.*)"
)
ALOS_4 = re.compile(r"ALOS4\d{7}(?P<day>\d{6})[A-Z]{3}[A-Z-][LR](?P<direction>[AD])")
ASF = re.compile(r"(?P<scene>AP_\d{5}_\w{3}_F\d{4})_RT[12][._]")
GAIN = 10 ** (-83 / 10)
GAIN_OF_COMPLEX = 10 ** (-(83 + 32) / 10)
# Water and land are 50 and 255, or 4 and 1 where ScanSAR fills a gap. The rest is no data, layover
# and shadow. A ScanSAR scene has only the second pair.
USABLE = OneOf((1, 4, 50, 255))
# Earth Engine's names for the mask, each with the bands that only such a product has beside it.
EXPORTED_MASKS = {"qa": ({"epoch"}, {"HH", "date"}), "MSK": ({"LIN"},)}
# Earlier mosaics are of JERS-1, which has another constant.
FIRST_YEAR = 2006


def label(band: Band) -> Label | None:
    stem, descriptions = band.header.stem, band.header.descriptions
    if match := MOSAIC.search(stem):
        return _mosaic(band, match)
    if match := SCENE.search(stem):
        return _scene(band, match)
    if match := ALOS_4.search(stem):
        return merged(_acquisition(match), amplitude_numbers(band, "PALSAR", None))
    if match := ASF.match(stem):
        return Label(frame=match["scene"])
    beside = EXPORTED_MASKS.get(band.description, ())
    if any(names.issubset(descriptions) for names in beside):
        return Label("mask", usable=USABLE)
    return None


def _mosaic(band: Band, name: re.Match[str]) -> Label:
    year = datetime.strptime(name["year"][-2:], "%y")
    tile = Label(time=year, frame=name["tile"])
    if name["layer"] == "mask":
        return merged(Label("mask", usable=USABLE), tile)
    if not name["layer"].startswith("sl_"):
        return Label("other", time=year)
    return merged(
        tile, amplitude_numbers(band, "PALSAR", GAIN if year.year >= FIRST_YEAR else None)
    )


def _acquisition(name: re.Match[str]) -> Label:
    day = None
    with suppress(ValueError):
        day = datetime.strptime(name["day"], "%y%m%d")
    return Label(time=day, direction="ascending" if name["direction"] == "A" else "descending")


def _scene(band: Band, name: re.Match[str]) -> Label:
    scene = _acquisition(name)
    if name["layer"] == "_MSK":
        return merged(Label("mask", usable=USABLE), scene)
    if name["layer"] == "_LIN" or band.header.is_picture_file:
        return Label("other", time=scene.time)
    if name["level"] == "1.1":
        # Its GeoTIFF holds integers that are scaled by a table, and not the samples of CEOS.
        is_ceos = band.is_complex and ".tif" not in band.header.name
        return merged(scene, Label(gain=GAIN_OF_COMPLEX if is_ceos else None))
    return merged(scene, amplitude_numbers(band, "PALSAR", GAIN))
