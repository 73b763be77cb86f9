"""COSMO-SkyMed's HDF5 products. ``S01/SBI``, ``MBI`` or ``IMG`` is the image, ``QLK`` its preview.

Attributes give the time, the orbit's direction, each swath's polarisation and the calibration.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from changedet.core.notes import Note
from changedet.io.band import Band
from changedet.io.label import Label, StatedUnits

IMAGES = ("SBI", "MBI", "IMG")
# The values that mark these in the map of incidence angles.
FLAGS = ("Layover Pixel Value", "Shadowing Pixel Value")
UNITS = StatedUnits("amplitude", "a COSMO-SkyMed product")


def label(band: Band) -> Label | None:
    header = band.header
    if header.tags.get("Mission ID") not in ("CSK", "CSG") or not header.variable:
        return None
    if header.variable.endswith("GIM"):
        flags = [float(band.all_tags[name]) for name in FLAGS if name in band.all_tags]
        usable = partial(np.isin, test_elements=flags, invert=True)
        return Label("mask", usable=usable if flags else None)
    if not header.variable.endswith(IMAGES):
        return Label("other")
    # A mosaic of swaths lies outside their groups, and goes by the first.
    of_swath = {key[4:]: value for key, value in header.tags.items() if key.startswith("S01/")}
    try:
        gain = _gain(header.tags | of_swath | band.tags)
    except (KeyError, ValueError, ZeroDivisionError) as error:
        warning = f"The calibration of {header.name} is not applied: it lacks a value ({error})."
        has_some = "Rescaling Factor" in band.all_tags
        return Label(units=UNITS, note=Note("warning", warning) if has_some else None)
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
