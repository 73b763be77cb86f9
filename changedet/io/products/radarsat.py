"""RADARSAT-2 and the RADARSAT Constellation: numbers that a table of gains by column calibrates.

Sigma nought is ``(DN^2 + offset) / gain`` in detected products, and ``|DN|^2 / gain^2`` in complex
ones. RADARSAT-2 keeps ``lutSigma.xml`` beside its images. The Constellation has a table for each
polarisation, with a gain for every few columns, in ``metadata/calibration``.

The Constellation's analysis-ready products are power already, and come with a mask.
"""

import re
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from changedet.core.arrays import Float64, Stored
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.notes import Note
from changedet.io.band import Band, Header
from changedet.io.label import Label, OneOf, StatedUnits, merged
from changedet.io.products.metadata import acquisition, folders_of, xml_beside
from changedet.io.readers.derived import Surface

ANALYSIS_READY = re.compile(r"RCM\d_OK\w+_\d{8}_\d{6}_(?P<layer>bitmask|data_?mask|RRRL)$")
# 0 is no data, 2 invalid, 5 layover, 7 shadow and 9 both.
USABLE = OneOf((1,))
POLARISATION = re.compile(r"_([HVC][HV])$")
UNITS = StatedUnits("amplitude", "a RADARSAT product")


def label(band: Band) -> Label | None:
    header = band.header
    if match := ANALYSIS_READY.match(header.stem):
        return _analysis_ready(band, match["layer"])
    stem = header.zipped_name.rpartition(".")[0] or header.stem
    polarisation = POLARISATION.search(stem)
    is_complex = band.is_complex or band.description in ("i", "q")
    if polarisation and folders_of(header)[0] == "imagery":
        folder, table_name = "../metadata/", f"calibration/lutSigma_{polarisation[1]}.xml"
    elif stem.startswith("imagery_") or "SATELLITE_IDENTIFIER" in header.tags:
        folder, table_name = "", "lutSigma.xml"
        if not (is_complex or band.is_integer):  # Only the Constellation delivers floats.
            return None
    else:
        return None
    table = xml_beside(header, folder + table_name)
    if table is None:
        return None
    product = xml_beside(header, folder + "product.xml")
    scene = acquisition(product, "rawDataStartTime", "passDirection")
    return merged(_calibration(table, header, is_complex), scene)


def _analysis_ready(band: Band, layer: str) -> Label:
    if layer != "RRRL":
        return Label("mask", usable=USABLE)
    term = Label("cross term", between=("RR", "RL"))
    if band.is_complex:
        return term
    return merged(term, Label(part="real" if band.index == 1 else "imaginary"))


def _calibration(table: Element, header: Header, is_complex: bool) -> Label:
    try:
        gains = np.array(table.findtext("gains", "").split(), float)
        first = int(table.findtext("pixelFirstLutValue", "0"))
        step = int(table.findtext("stepSize", "1"))
        offset = float(table.findtext("offset", "0"))
    except ValueError as error:
        raise InputError(f"The table of gains of {header.name} is damaged ({error}).") from error
    columns, width = first + step * np.arange(gains.size), header.grid.shape[1]
    if not gains.size or abs(columns.max() + 1 - width) > abs(step):
        text = f"The table of gains does not fit {header.name}, so its calibration is not applied."
        return Label(units=UNITS, note=Note("warning", text))
    order = np.argsort(columns)
    gain_by_column = np.interp(np.arange(width), columns[order], gains[order])
    factors = gain_by_column ** (-2 if is_complex else -1)
    return Label(
        units=UNITS,
        amplitude=partial(_with_offset, offset) if offset and not is_complex else None,
        gain=Surface(partial(_columns, factors), header.grid.shape, np.dtype(np.float32)),
    )


def _columns(by_column: Float64, box: Box) -> Float64:
    return by_column[box.left : box.right]


def _with_offset(offset: float, numbers: Stored) -> Stored:
    return np.where(numbers > 0, np.sqrt(np.maximum(np.square(numbers) + offset, 0)), 0)
