"""OPERA's Sentinel-1 products: RTC as GeoTIFF or HDF5, and CSLC as HDF5.

A name such as ``OPERA_L2_RTC-S1_T044-092345-IW2_20240502T051012Z_..._VV.tif`` gives the track, the
burst and its time. Tags, where they are kept, say the same. Geoscience Australia runs the same
processor, and its names begin with ``ga_s1``.
"""

import re

from changedet.io.band import Band, Header
from changedet.io.label import Label, OneOf, StatedUnits
from changedet.io.products.names import polarisation_in

NAME = re.compile(
    r"(?i)(OPERA_L2_(RTC|(?P<complex>CSLC))-S1|ga_s1[a-d]?_nrb)(?P<static>[\w-]*static)?[\w.-]*?"
    r"_T(?P<track>\d{3})-(?P<burst>\d+-IW\d)?"
)
# 1 is shadow, 2 layover, 3 both and 255 fill.
USABLE = OneOf((0,))


def label(band: Band) -> Label | None:
    header = band.header
    layer = band.description if header.variable else header.stem
    if not (match := NAME.search(header.stem)):
        product = header.tags.get("PRODUCT_TYPE", "").replace("_", "-")
        if product.startswith("RTC-S1") and layer.endswith("mask"):
            return Label("mask", usable=USABLE, is_static="STATIC" in product)
        return None
    orbit, burst = int(match["track"]), match["burst"]
    if layer.endswith("mask"):
        return Label(
            "mask", orbit=orbit, frame=burst, usable=USABLE, is_static=bool(match["static"])
        )
    if match["static"] or header.is_picture_file or (header.variable and not _is_image(header)):
        return Label("other")
    power = StatedUnits("power", "OPERA's name for it", by_name=True)
    return Label(orbit=orbit, frame=burst, units=None if match["complex"] else power)


def _is_image(header: Header) -> bool:
    return bool(polarisation_in(header.variable)) and "metadata" not in header.variable
