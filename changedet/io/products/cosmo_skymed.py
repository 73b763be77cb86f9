"""COSMO-SkyMed's HDF5 products. ``S01/SBI``, ``MBI`` or ``IMG`` is the image, ``QLK`` its preview.

Attributes give the time, the orbit's direction, each swath's polarisation and the calibration.
"""

import math
from collections.abc import Mapping

from changedet.io.products.label import Label, StatedUnits
from changedet.io.readers.source import Band, Source

IMAGES = ("SBI", "MBI", "IMG")
UNITS = StatedUnits("amplitude", "a COSMO-SkyMed product")


def label(source: Source, band: Band) -> Label | None:
    if source.tags.get("Mission ID") not in ("CSK", "CSG") or not source.variable:
        return None
    if not source.variable.endswith(IMAGES):
        return Label("other")
    # A mosaic of swaths lies outside their groups, and goes by the first.
    of_swath = {key[4:]: value for key, value in source.tags.items() if key.startswith("S01/")}
    try:
        gain = _gain(source.tags | of_swath | band.tags)
    except (KeyError, ValueError, ZeroDivisionError) as error:
        warning = f"The calibration of {source.name} is not applied: it lacks a value ({error})."
        has_some = "Rescaling Factor" in source.tags | band.tags
        return Label(units=UNITS, warning=warning if has_some else "")
    return Label(units=UNITS, gain=gain)


def _gain(attributes: Mapping[str, str]) -> float:
    """To sigma nought. The processor scales each correction to a reference, which is undone."""

    def number(name: str) -> float:
        return float(attributes[name])

    def is_compensated(effect: str) -> bool:
        return attributes.get(f"{effect} Compensation Geometry", "NONE") != "NONE"

    gain = 1 / number("Rescaling Factor") ** 2
    if attributes["Mission ID"] == "CSG":  # The second generation has applied the rest.
        return gain
    if is_compensated("Range Spreading Loss"):
        gain *= number("Reference Slant Range") ** (2 * number("Reference Slant Range Exponent"))
    if is_compensated("Incidence Angle"):
        gain *= math.sin(math.radians(number("Reference Incidence Angle")))
    if float(attributes.get("Calibration Constant Compensation Flag", 1)) == 0:
        gain /= number("Calibration Constant")
    return gain
