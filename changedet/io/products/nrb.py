"""Analysis-ready Sentinel-1 tiles (CEOS normalised radar backscatter), each with its own mask.

Digital Earth Africa names them ``s1_rtc_0171A6_N00E005_2020_01_08_VV.tif``. ESA's prototype, s1ard,
names them ``s1a-iw-nrb-20240502t051012-053694-0685a1-33uuu-vv-g-lin.tif``.
"""

import re

from changedet.io.band import Band
from changedet.io.label import Label, OneOf

AFRICA = re.compile(r"s1_rtc_.*_(?P<layer>MASK|AREA|ANGLE)$")
# 0 is no data, and 2 is in or near shadow.
AFRICA_USABLE = OneOf((1,))
ESA = re.compile(
    r"s1[a-d]-\w\w-[no]rb-.*-(?P<layer>dm|ei|em|gs|id|lc|ld|li|sg|wm|np-\w\w|cc-.-lin)$"
)
# 1 is layover, 2 shadow, 3 both, and 4 ocean. Later versions have a named band for each.
ESA_USABLE = OneOf((0, 4))


def label(band: Band) -> Label | None:
    header = band.header
    match = AFRICA.match(header.stem) or ESA.match(header.stem)
    if not match:
        return None
    if match["layer"] == "MASK" and band.is_integer:
        return Label("mask", usable=AFRICA_USABLE)
    if match["layer"] == "dm" and band.is_integer:
        return Label("mask", usable=ESA_USABLE if header.band_count == 1 else None)
    return Label("other")
