"""SICD: complex samples in NITF, as Capella, Umbra, ICEYE and others deliver them.

The two bands are I and Q, or magnitude and phase. An XML document follows the pixels. It may hold
a table of amplitudes, a polygon of valid data, and polynomials that calibrate each pixel.
"""

import math
import os
import re
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np
from affine import Affine
from rasterio.features import geometry_mask

from changedet.core.arrays import Bool, Float64, Stored
from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape
from changedet.core.notes import Note
from changedet.core.stack import Reader
from changedet.io.band import Band, Header
from changedet.io.gdal import gdal_call
from changedet.io.label import Label, StatedUnits, merged
from changedet.io.products.metadata import parse_xml
from changedet.io.products.names import polarisation_in, time_of
from changedet.io.readers.derived import Surface
from changedet.io.remote.download import open_file

PARTS = {
    "I": Label(part="real"),
    "Q": Label(part="imaginary"),
    "M": Label(units=StatedUnits("amplitude", "a NITF magnitude band")),
    "P": Label("other"),
}
SEGMENT = re.compile(r"^NITF_IM:\d+:")
MOST_XML_BYTES = 2**22


def label(band: Band) -> Label | None:
    header = band.header
    if "NITF_FHDR" not in header.tags:
        return None
    part, tail = band.tags.get("NITF_ISUBCAT", ""), _tail(header)
    start, end = tail.rfind(b"<SICD"), tail.rfind(b"</SICD>")
    if b"</SIDD>" in tail:  # It carries the XML of the samples that it was made from.
        text = (
            f"{header.name} is a SIDD, remapped for display. No calibration is applied, and "
            "changes in dB may be wrong."
        )
        return Label(note=Note("warning", text))
    if not 0 <= start < end:
        return PARTS.get(part)
    document = parse_xml(tail[start:end] + b"</SICD>", f"The XML of {header.name}")
    try:
        return merged(PARTS.get(part), _stated(document, header, part))
    except InputError:
        raise
    except (ValueError, LookupError) as error:
        raise InputError(
            f"The XML of {header.name} is damaged ({error}). Copy it again."
        ) from error


def _tail(header: Header) -> bytes:
    """The end of the file, also if the header is that of one of its image segments."""
    with open_file(SEGMENT.sub("", header.path).strip('"')) as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - MOST_XML_BYTES, 0))
        return file.read(MOST_XML_BYTES)


def _stated(document: Element, header: Header, part: str) -> Label:
    shape = header.grid.shape
    if _number(document, "NumRows") > shape[0]:
        raise InputError(
            f"{header.name} is split into several image segments, and only the first would be "
            "read. Crop it or convert it to a GeoTIFF first."
        )
    entries = sorted(document.iterfind(".//AmpTable/Amplitude"), key=_index)
    table = np.array([float(entry.text or "") for entry in entries])
    polarisation = document.findtext(".//TxRcvPolarizationProc", "").replace(":", "")
    return Label(
        time=time_of(document.findtext(".//CollectStart", "")),
        polarisation=polarisation_in(polarisation),
        amplitude=partial(_looked_up, table) if table.size and part == "M" else None,
        gain=_gain(document, shape),
        valid=_valid_data(document, shape),
    )


def _gain(document: Element, shape: Shape) -> float | Reader | None:
    """What turns power into sigma nought, from whichever polynomial the product has."""
    ground_to_slant = math.cos(math.radians(_number(document, "SlopeAng")))
    to_sigma = {
        "SigmaZeroSFPoly": 1.0,
        "BetaZeroSFPoly": ground_to_slant,
        "GammaZeroSFPoly": math.sin(math.radians(_number(document, "GrazeAng", 90))),
        "RCSSFPoly": ground_to_slant
        / (_resolution(document, "Row") * _resolution(document, "Col")),
    }
    for name, factor in to_sigma.items():
        terms = {
            (int(term.attrib["exponent1"]), int(term.attrib["exponent2"])): float(term.text or "")
            for term in document.iterfind(f".//{name}/Coef")
        }
        if not terms:
            continue
        coefficients = np.zeros(np.max(list(terms), axis=0) + 1)
        for exponents, value in terms.items():
            coefficients[exponents] = factor * value
        if not coefficients.ravel()[1:].any():
            return float(coefficients[0, 0])
        rows, columns = _metres(document, "Row", shape[0]), _metres(document, "Col", shape[1])
        polynomial = partial(_polynomial, coefficients, rows, columns)
        return Surface(polynomial, shape, np.dtype(np.float32))
    return None


def _resolution(document: Element, axis: str) -> float:
    """The width in metres over which a point's energy spreads, which weighting widens."""
    listed = document.iterfind(f"Grid/{axis}/WgtFunct/Wgt")
    weights = np.array([float(weight.text or "") for weight in listed] or [1.0])
    widening = np.mean(weights**2) / np.mean(weights) ** 2
    return float(widening / _number(document, f"Grid/{axis}/ImpRespBW", 1))


def _metres(document: Element, axis: str, length: int) -> Float64:
    """From the scene's centre point to each row or column, which is what polynomials take."""
    first = _number(document, f"First{axis}") - _number(document, f"SCPPixel/{axis}")
    return (first + np.arange(length, dtype=np.float64)) * _number(document, f"Grid/{axis}/SS", 1)


def _valid_data(document: Element, shape: Shape) -> Reader | None:
    """A tool that crops the image may leave the polygon behind, so one that misses it is stale."""
    vertices = sorted(document.iterfind("ImageData/ValidData/Vertex"), key=_index)
    left, top = _number(document, "FirstCol"), _number(document, "FirstRow")
    ring = [(_number(v, "Col") - left + 0.5, _number(v, "Row") - top + 0.5) for v in vertices]
    if len(ring) < 3:
        return None
    (west, north), (east, south) = np.min(ring, axis=0), np.max(ring, axis=0)
    if min(east, south) < 0 or west > shape[1] or north > shape[0]:
        return None
    return Surface(partial(_inside, [*ring, ring[0]]), shape, np.dtype(bool))


def _inside(ring: list[tuple[float, float]], box: Box) -> Bool:
    polygon = {"type": "Polygon", "coordinates": [ring]}
    corner = Affine.translation(box.left, box.top)
    with gdal_call():
        return np.asarray(
            geometry_mask([polygon], box.shape, corner, all_touched=True, invert=True)
        )


def _polynomial(coefficients: Float64, rows: Float64, columns: Float64, box: Box) -> Float64:
    rows, columns = rows[box.top : box.bottom], columns[box.left : box.right]
    return np.asarray(np.polynomial.polynomial.polygrid2d(rows, columns, coefficients))


def _looked_up(table: Float64, numbers: Stored) -> Stored:
    return table.take(numbers.astype(np.intp), mode="clip")


def _number(element: Element, path: str, default: float = 0) -> float:
    return float(element.findtext(f".//{path}") or default)


def _index(element: Element) -> int:
    return int(element.attrib["index"])
