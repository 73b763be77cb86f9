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
from changedet.io.gdal import gdal_call
from changedet.io.readers.rasters import open_raster
from changedet.io.readers.source import Band, Source
from changedet.io.remote.download import open_file, read_file

TIFF_TAG = 65_000
MOST_XML_BYTES = 2**28
ATTRIBUTES = ("first_line_time", "PASS", "REL_ORBIT")
# What SNAP puts where it knows no number.
UNKNOWN = "99999"


def open_dimap(path: str, name: str) -> Source | None:
    """The bands that are stored; virtual ones have no file. None for another kind of DIMAP."""
    try:
        document = ElementTree.fromstring(read_file(path, MOST_XML_BYTES))
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is truncated or damaged ({error}). Copy it again.") from error
    described = {info.findtext("BAND_INDEX"): info for info in document.iter("Spectral_Band_Info")}
    parts, bands = [], []
    for stored in document.iterfind("Data_Access/Data_File"):
        link = stored.find("DATA_FILE_PATH")
        href = "" if link is None else link.get("href", "").replace("\\", "/")
        if not href.endswith(".hdr") or stored.findtext("BAND_INDEX") not in described:
            return None
        href = href.removesuffix(".hdr") + ".img"
        data = os.path.join(os.path.dirname(path), href)
        if os.path.exists(path) and not os.path.exists(data):
            raise InputError(f"{name} lacks its band {href}. Copy its .data folder with it.")
        parts.append(open_raster(paths.resolve(data), os.path.join(os.path.dirname(name), href)))
        band = replace(parts[-1].bands[0], index=len(parts))
        bands.append(_described(band, described[stored.findtext("BAND_INDEX")]))
    if not parts:
        return None
    if len({part.grid.shape for part in parts}) > 1:
        raise InputError(
            f"The bands of {name} differ in size, as subswaths do. Deburst it in SNAP, or give "
            "the .img files of one subswath."
        )
    files = tuple(filter(None, [paths.local_file(path), *(f for p in parts for f in p.files)]))
    grid = _grid(document, parts[0].grid)
    return Source(name, grid, tuple(bands), parts[0].block_shape, _tags(document), files)


def with_embedded_dimap(source: Source, path: str) -> Source:
    """SNAP keeps the names and units of a GeoTIFF's bands in a private tag that GDAL ignores."""
    try:
        document = ElementTree.fromstring(_tiff_tag(path).rstrip(b"\0"))
    except (ElementTree.ParseError, struct.error, OverflowError):
        return source
    described = list(document.iter("Spectral_Band_Info"))
    if len(described) != len(source.bands):
        described = [info for info in described if info.findtext("VIRTUAL_BAND") != "true"]
    if len(described) != len(source.bands):
        return source
    bands = tuple(map(_described, source.bands, described))
    return replace(source, bands=bands, tags=source.tags | _tags(document))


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
        name=info.findtext("BAND_NAME") or band.name,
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


def _tiff_tag(path: str) -> bytes:
    with open_file(path) as stream:
        head = stream.read(16) or b""
        if head[:2] not in (b"II", b"MM"):
            return b""
        order = "<" if head[:2] == b"II" else ">"
        is_big = struct.unpack_from(f"{order}H", head, 2)[0] == 43
        count, entry = (
            struct.Struct(order + f) for f in (("Q", "HHQQ") if is_big else ("H", "HHII"))
        )
        stream.seek(struct.unpack_from(order + ("8xQ" if is_big else "4xI"), head)[0])
        entries = min(count.unpack(stream.read(count.size))[0], 2**16)
        for tag, _, length, offset in entry.iter_unpack(stream.read(entries * entry.size)):
            if tag == TIFF_TAG:
                stream.seek(offset)
                return stream.read(min(length, MOST_XML_BYTES)) or b""
    return b""
