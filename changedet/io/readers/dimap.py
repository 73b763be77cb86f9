"""SNAP's BEAM-DIMAP document: as a .dim file beside its bands, or in a tag of a GeoTIFF."""

import os
import struct
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from affine import Affine
from rasterio.crs import CRS
from rasterio.errors import CRSError

from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.io import paths
from changedet.io.band import Band, under_one_header
from changedet.io.gdal import gdal_call
from changedet.io.readers.rasters import open_raster
from changedet.io.remote.download import open_file, read_file
from changedet.io.tiff import Directory, NotTiffError

TIFF_TAG = 65_000
MOST_XML_BYTES = 2**28
ATTRIBUTES = ("first_line_time", "PASS", "REL_ORBIT")
# What SNAP puts where it knows no number.
UNKNOWN = "99999"


def open_dimap(path: str, name: str) -> list[Band] | None:
    """The bands that are stored; virtual ones have no file. None for another kind of DIMAP."""
    try:
        document = ElementTree.fromstring(read_file(path, MOST_XML_BYTES))
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is truncated or damaged ({error}). Copy it again.") from error
    described = {info.findtext("BAND_INDEX"): info for info in document.iter("Spectral_Band_Info")}
    bands: list[Band] = []
    for stored in document.iterfind("Data_Access/Data_File"):
        link = stored.find("DATA_FILE_PATH")
        href = "" if link is None else link.get("href", "").replace("\\", "/")
        if not href.endswith(".hdr") or stored.findtext("BAND_INDEX") not in described:
            return None
        href = href.removesuffix(".hdr") + ".img"
        data = os.path.join(os.path.dirname(path), href)
        if os.path.exists(path) and not os.path.exists(data):
            raise InputError(f"{name} lacks its band {href}. Copy its .data folder with it.")
        band = open_raster(paths.resolve(data), os.path.join(os.path.dirname(name), href))[0]
        band = replace(band, index=len(bands) + 1)
        bands.append(_described(band, described[stored.findtext("BAND_INDEX")]))
    if not bands:
        return None
    if len({band.grid.shape for band in bands}) > 1:
        raise InputError(
            f"The bands of {name} differ in size, as subswaths do. Deburst it in SNAP, or give "
            "the .img files of one subswath."
        )
    files = (*paths.local_files(path), *(file for band in bands for file in band.files))
    grid, tags = _grid(document, bands[0].grid), _tags(document)
    return under_one_header(bands, name=name, grid=grid, path=path, tags=tags, files=files)


def with_embedded_dimap(bands: list[Band], path: str) -> list[Band]:
    """SNAP keeps the names and units of a GeoTIFF's bands in a private tag that GDAL ignores."""
    try:
        with open_file(path) as file:
            content = Directory(file).text(TIFF_TAG, MOST_XML_BYTES)
        document = ElementTree.fromstring(content.rstrip(b"\0"))
    except (NotTiffError, ElementTree.ParseError, struct.error, OverflowError):
        return bands
    described = list(document.iter("Spectral_Band_Info"))
    if len(described) != len(bands):
        described = [info for info in described if info.findtext("VIRTUAL_BAND") != "true"]
    if len(described) != len(bands):
        return bands
    tags = bands[0].header.tags | _tags(document)
    return under_one_header(list(map(_described, bands, described)), tags=tags)


def _described(band: Band, info: Element) -> Band:
    scale = float(info.findtext("SCALING_FACTOR") or 1)
    offset = float(info.findtext("SCALING_OFFSET") or 0)
    units = info.findtext("PHYSICAL_UNIT") or ""
    if info.findtext("LOG10_SCALED") == "true":
        per_decade = 20 if units == "amplitude" else 10
        scale, offset, units = per_decade * scale, per_decade * offset, "dB"
    has_nodata = info.findtext("NO_DATA_VALUE_USED") == "true"
    return replace(
        band,
        description=info.findtext("BAND_NAME") or band.description,
        nodata=float(info.findtext("NO_DATA_VALUE") or 0) if has_nodata else band.nodata,
        scale=scale,
        offset=offset,
        tags=band.tags | ({"units": units} if units else {}),
    )


def _tags(document: Element) -> dict[str, str]:
    attributes = document.iterfind(".//MDElem[@name='Abstracted_Metadata']/MDATTR")
    found = {each.get("name", ""): each.text or "" for each in attributes}
    found.setdefault("first_line_time", document.findtext(".//PRODUCT_SCENE_RASTER_START_TIME", ""))
    return {key: found[key] for key in ATTRIBUTES if found.get(key) not in (None, "", UNKNOWN)}


def _grid(document: Element, of_header: Grid) -> Grid:
    """An ENVI header can name only a few projections, so the document comes first."""
    wkt = document.findtext("Coordinate_Reference_System/WKT")
    numbers = document.findtext("Geoposition/IMAGE_TO_MODEL_TRANSFORM")
    if not (wkt and numbers):
        return of_header
    try:
        a, d, b, e, x, y = map(float, numbers.split(","))  # By columns, as Java lists them.
        with gdal_call():
            crs = CRS.from_wkt(wkt.strip())
            code = crs.to_epsg()
    except (CRSError, ValueError):
        return of_header
    return Grid(of_header.shape, CRS.from_epsg(code) if code else crs, Affine(a, b, x, d, e, y))
