"""ESA's Sentinel-1 products, and their names, which SNAP and Earth Engine pass on.

``S1A_IW_GRDH_1SDV_20240502T051012_20240502T051037_053694_0685A1`` holds the absolute orbit, and so
does a measurement file's name. The relative orbit follows from it.
"""

import re
from collections.abc import Iterable

from changedet.core.errors import InputError
from changedet.io.band import Band
from changedet.io.label import Label

NAME = re.compile(r"(?i)s1(?P<unit>[a-d])[-_].*\d{8}t\d{6}[-_]\d{8}t\d{6}[-_](?P<orbit>\d{6})[-_]")
# The name of a product as ESA delivers it, or of a file that only such a product holds.
RAW = re.compile(
    r"S1[A-D]_\w\w_(?P<product>GRD|SLC)\w+_[0-9A-F]{6}_[0-9A-F]{4}(_COG)?\.SAFE(/|/manifest.safe)?$"
    r"|(^|/)(annotation|measurement)/s1[a-d]-\w+-(?P<file>grd|slc)-[^/]*$"
)
ORBITS_IN_CYCLE = 175
# An absolute orbit of each satellite that was relative orbit 1.
FIRST_ORBIT = {"a": 73, "b": 27, "c": 99, "d": 42}
# Sentinel-1C was moved along its orbit after this one.
LAST_EARLY_ORBIT_OF_C, EARLY_FIRST_ORBIT_OF_C = 8018, 172


def label(band: Band) -> Label | None:
    if not (match := NAME.search(band.description) or NAME.search(band.header.stem)):
        return None
    return Label(orbit=relative_orbit(match["unit"].lower(), int(match["orbit"])))


def relative_orbit(satellite: str, absolute: int) -> int:
    """The track, from the satellite's letter in lower case and its absolute orbit.

    >>> relative_orbit("a", 53694), relative_orbit("c", 172)
    (72, 1)
    """
    is_early = satellite == "c" and absolute <= LAST_EARLY_ORBIT_OF_C
    first = EARLY_FIRST_ORBIT_OF_C if is_early else FIRST_ORBIT[satellite]
    return (absolute - first) % ORBITS_IN_CYCLE + 1


def refuse_raw(name: str, contents: Iterable[str]) -> None:
    """Raise if the paths in a zip or a folder are those of a product in radar geometry."""
    match = next(filter(None, map(RAW.search, contents)), None)
    if match:
        product = (match["product"] or match["file"]).upper()
        raise InputError(
            f"{name} is a raw Sentinel-1 {product}: it is neither calibrated nor on a map, so "
            "its dates do not line up.\nGet terrain-corrected (RTC) data from OPERA or HyP3 at "
            "ASF, or from Planetary Computer (see changedet search), or make them in SNAP with "
            "Calibration and Terrain-Correction."
        )
