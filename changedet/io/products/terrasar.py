"""TerraSAR-X, TanDEM-X and PAZ: numbers in ``IMAGEDATA``, described by the XML above it.

Their square times ``calFactor`` is beta nought.
"""

import glob
import os
import re
from xml.etree.ElementTree import Element

import numpy as np

from changedet.core.arrays import Bool, Stored
from changedet.io.band import Band, Header
from changedet.io.label import Label, merged
from changedet.io.products.metadata import (
    acquisition,
    amplitude_numbers,
    folders_of,
    number_of,
    xml_beside,
)
from changedet.io.products.names import time_in

PRODUCT = re.compile(r"(TSX|TDX|PAZ)1_SAR__")
IMAGE = re.compile(r"IMAGE_([HV]{2})_")


def label(band: Band) -> Label | None:
    header = band.header
    if PRODUCT.match(header.stem) and header.name.endswith(".xml"):  # GDAL opens it as a whole.
        document = xml_beside(header, f"{header.stem}.xml")
        numbers = _numbers(band, document, band.tags.get("POLARIMETRIC_INTERP", ""))
        return merged(_scene(document), numbers)
    folder, product = folders_of(header)
    if folder not in ("IMAGEDATA", "AUXRASTER", "PREVIEW"):
        return None
    document = _annotation(header, product)
    if document is None and not PRODUCT.match(product):
        return None
    scene = merged(_scene(document), Label(time=time_in(product)))
    if match := IMAGE.match(header.stem):
        return merged(scene, _numbers(band, document, match[1]))
    if header.stem.startswith("GIM_") and band.is_integer:
        return Label("mask", time=scene.time, usable=_is_unflagged)
    return None if folder == "IMAGEDATA" else Label("other")


def _annotation(header: Header, product: str) -> Element | None:
    """It has the product's name, which the folder may have lost."""
    name = f"{product}.xml"
    if not PRODUCT.match(product):
        above = os.path.dirname(os.path.dirname(header.path))
        name = min(glob.glob("???1_SAR__*.xml", root_dir=above), default="")
    return xml_beside(header, f"../{name}") if name else None


def _scene(document: Element | None) -> Label | None:
    if document is None:
        return None
    track = Label(orbit=int(document.findtext(".//missionInfo/relOrbit") or 0))
    return merged(acquisition(document, "sceneInfo/start/timeUTC", "orbitDirection"), track)


def _numbers(band: Band, document: Element | None, polarisation: str) -> Label | None:
    factor = None
    if document is not None and document.findtext(".//radiometricCorrection") != "NOTCALIBRATED":
        factor = document.findtext(f".//calibrationConstant[polLayer='{polarisation}']/calFactor")
    return amplitude_numbers(band, "TerraSAR-X", number_of(factor))


def _is_unflagged(incidence: Stored) -> Bool:
    """The angle is in hundredths of a degree, and its last digit flags layover and shadow."""
    return np.asarray(incidence % 10 == 0)
