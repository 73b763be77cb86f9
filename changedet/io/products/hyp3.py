"""Products of ASF's HyP3, such as ``S1A_IW_20240502T051012_DVP_RTC30_G_gpuned_1A2B_VV.tif``.

The second letter of ``gpuned`` gives the scale: power, amplitude or decibels. Of an InSAR
product only the coherence is used, which its name makes known.
"""

import re

from changedet.io.band import Band
from changedet.io.label import Label, StatedUnits
from changedet.io.options import Units

NAME = re.compile(
    r"S1[A-D]_\w\w_\d{8}T\d{6}_\w{3}_RTC\d\d_\w_[gs](?P<scale>[pad])\w{4}_[0-9A-F]{4}_?(?P<layer>.*)"
)
INSAR = re.compile(r"S1\w*_\d{8}(T\d{6})?_\d{8}\w*_INT\d\d_\w*[0-9A-F]{4}_(?P<layer>[a-z]\w*)$")
COHERENCE = StatedUnits("coherence", "HyP3's name for it")
SCALES: dict[str, Units] = {"p": "power", "a": "amplitude", "d": "db"}


def label(band: Band) -> Label | None:
    header = band.header
    if insar := INSAR.search(header.stem):
        is_coherence = insar["layer"] == "corr"
        return Label(units=COHERENCE) if is_coherence else Label("other")
    if not (match := NAME.search(header.stem)):
        return None
    if match["layer"].startswith(("inc_map", "dem", "area", "rgb")) or header.is_picture_file:
        return Label("other")
    return Label(units=StatedUnits(SCALES[match["scale"]], "HyP3's name for it", by_name=True))
