"""OPERA's Sentinel-1 products: RTC as GeoTIFF or HDF5, and CSLC as HDF5.

A name such as ``OPERA_L2_RTC-S1_T044-092345-IW2_20240502T051012Z_..._VV.tif`` gives the track, the
burst and its time. Tags, where they are kept, say the same. Geoscience Australia runs the same
processor, and its files keep those tags.
"""

import re

from changedet.io.products.label import Label, StatedUnits
from changedet.io.products.names import polarisation_in
from changedet.io.readers.source import Band, Source

NAME = re.compile(
    r"OPERA_L2_(?P<product>RTC|CSLC)-S1(?P<static>-STATIC)?_T(?P<track>\d{3})-(?P<burst>\d+-IW\d)?"
)
# 1 is shadow, 2 layover, 3 both and 255 fill.
SOUND = (0,)


def label(source: Source, band: Band) -> Label | None:
    layer = band.name if source.variable else source.stem
    if not (match := NAME.search(source.stem)):
        product = source.tags.get("PRODUCT_TYPE", "").replace("_", "-")
        if product.startswith("RTC-S1") and layer.endswith("mask"):
            return Label("mask", usable=SOUND, is_static="STATIC" in product)
        return None
    orbit, burst = int(match["track"]), match["burst"]
    if layer.endswith("mask"):
        return Label(
            "mask", orbit=orbit, frame=burst, usable=SOUND, is_static=bool(match["static"])
        )
    if match["static"] or source.is_picture_file or (source.variable and not _is_image(source)):
        return Label("other")
    power = StatedUnits("power", "OPERA's name for it", by_name=True)
    return Label(orbit=orbit, frame=burst, units=power if match["product"] == "RTC" else None)


def _is_image(source: Source) -> bool:
    return bool(polarisation_in(source.variable)) and "metadata" not in source.variable
