"""Features from any vector file that GDAL reads, or from Python's geometries, through pyogrio."""

import codecs
import contextlib
import csv
import json
import math
import os
import re
import shutil
import tempfile
import threading
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.crs import CRS

from changedet.core.arrays import Float64
from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.io import paths
from changedet.io.gdal import gdal_call
from changedet.io.remote.download import local_copy
from changedet.io.tables import Row, Table, is_table, read_rows
from changedet.io.vector.frame import Bounds, Frame, choose_frame
from changedet.io.vector.geo_interface import as_geojson, is_geometry
from changedet.io.vector.shapes import Geometries

FeatureKey = tuple[int, int]
"""The number of a feature's layer, and its id there."""

# A file of fewer is read once. Of a larger one, these show what it holds.
FIRST_FEATURES = 100
MOST_TITLE_ROWS = 50
EDITED_BYTES = 2**20
PIXELS_MEMBER = "coordinate_units"
"""Marks our own GeoJSON when it is in columns and rows."""

_NAMED_LAYER = re.compile(r"(.+?\.\w+):(.+)")
_WHOLE_ZIP = re.compile(r"(?i)(?:/vsizip/|zip\+|zip://)\{?(.+\.zip)\}?/?")
_DOCUMENTS = (".kmz", ".ods", ".xlsx", ".shz")  # Zip files that GDAL opens as they are.
_SUFFIXES = ("shp", "gpkg", "geojson", "json", "geojsonl", "kml", "fgb", "gml", "tab")
# A feature of GeoJSON is parsed whole, and by default GDAL stops at some 600,000 vertices.
_CONFIGURATION = {"OGR_GEOJSON_MAX_OBJ_SIZE": "1000"}
_warnings_lock = threading.RLock()


class NotVectorError(InputError):
    """GDAL finds no features in a file, which may have been meant as a raster."""


@dataclass(frozen=True)
class VectorLayer:
    """``path`` is what GDAL opens, or the content itself. ``label`` is what a user picks it by."""

    path: str | bytes
    name: str | None
    label: str
    geometry_type: str

    def read(self, **options: Any) -> Any:
        """Pyogrio's metadata, feature ids, WKB and columns."""
        return pyogrio.raw.read(self.path, self.name, force_2d=True, return_fids=True, **options)


class Features(NamedTuple):
    wkb: Geometries
    keys: list[FeatureKey]
    crs: CRS | None


@dataclass(frozen=True)
class VectorFile:
    """The layers to read, which share a CRS. Several are the folders of a KML file.

    Attributes:
        source: The geometries from Python, if these are not from a file.
    """

    name: str
    layers: list[VectorLayer]
    files: tuple[Path, ...]
    notes: list[Note] = field(default_factory=list)
    source: Any = None

    def warn(self, text: str) -> None:
        self._note(Note("warning", text))

    def geometries(self, bounds: Bounds | None = None, most: int | None = None) -> Features:
        """Those near ``bounds``, and at ``most`` so many of each layer."""
        parts, keys = [], []
        for at, layer in enumerate(self.layers):
            meta, ids, wkb, _ = layer.read(columns=[], bbox=bounds, max_features=most)
            parts.append(wkb)
            keys += [(at, fid) for fid in ids.tolist()]
        stated = meta["crs"] if self.source is None else getattr(self.source, "crs", None)
        with gdal_call():
            known = stated and "undefined" not in str(stated)[:40].lower()
            crs = CRS.from_user_input(stated) if known else None
        return Features(np.concatenate(parts), keys, crs)

    def decoded(self, wkb: Geometries) -> Geometries:
        """Shapely's geometries for some of this file's. A damaged one is refused."""
        with np.errstate(invalid="ignore"):
            geometries = shapely.from_wkb(wkb, on_invalid="fix")
        if not np.isfinite(shapely.get_coordinates(geometries)).all():
            raise InputError(f"{self.name} has a missing coordinate. Check it with ogrinfo.")
        if (shapely.is_missing(geometries) & wkb.astype(bool)).any():
            raise InputError(
                f"{self.name} has a ring of fewer than three corners, or a type of surface that "
                "is no polygon. Mend it with ogr2ogr -makevalid -nlt MULTIPOLYGON."
            )
        return np.asarray(geometries)

    def holds_points(self) -> bool:
        """Whether its first features are points, with nothing else among them."""
        dimensions = shapely.get_dimensions(self.decoded(self.geometries(most=FIRST_FEATURES).wkb))
        return bool(dimensions.size and dimensions.max() == 0)

    def frame(self, crs: CRS | None, points: Float64, grid: Grid) -> Frame:
        """What the coordinates mean, given the stated CRS and (2, n) x and y of some features."""
        is_marked = isinstance(self.source, dict) and PIXELS_MEMBER in self.source
        if is_marked or _says_it_is_in_pixels(self.layers[0].path):
            return Frame(grid, in_pixels=True)
        frame, notes = choose_frame(self.name, crs, points, grid)
        for note in notes:  # A geometry in Python seldom has a CRS, so that is no fault.
            self._note(note if self.source is None else Note("guess", note.text))
        return frame

    def _note(self, note: Note) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def farthest_x(self) -> float:
        """The largest size of any x, or infinity unless the format knows it at once."""
        extents = [pyogrio.read_info(x.path, x.name)["total_bounds"] for x in self.layers]
        return max(max(-box[0], box[2]) if box else math.inf for box in extents)


@contextlib.contextmanager
def open_vector(source: Any, points: bool = False) -> Iterator[VectorFile]:
    """Open ``FILE``, ``FILE:LAYER`` or geometries. Within the context, GDAL's errors name it.

    Among several layers, those of polygons are preferred, or with ``points`` those of points.
    """
    if is_geometry(source):
        name = "the geometry"
        with _gdal_complaints(name, name):
            layer = VectorLayer(as_geojson(source), None, name, "Unknown")
            yield VectorFile(name, [layer], (), source=source)
        return
    file, wanted = _file_and_layer(os.fspath(source))
    shown = paths.display_name(file)
    notes: list[Note] = []
    with (
        _local(file) as original,
        _tidied(original, notes) as path,
        _gdal_complaints(path, shown) as complaints,
    ):
        layers = [layer for member in _members(path) for layer in _layers(*member)]
        files = () if paths.is_remote(file) else _files(original)
        yield (opened := VectorFile(shown, _chosen(layers, wanted, shown, points), files, notes))
        _check_features(opened.layers[0].path, shown)
    opened.notes.extend(Note("warning", f"In {shown}, GDAL says: {t}") for t in complaints[:3])


def _file_and_layer(name: str) -> tuple[str, str | None]:
    """Also as QGIS writes them, which alone is safe in a URL."""
    if os.path.exists(name):
        return name, None
    if (match := _NAMED_LAYER.fullmatch(name)) and os.path.exists(match[1]):
        return match[1], match[2]
    file, _, layer = name.partition("|layername=")
    if match := _WHOLE_ZIP.fullmatch(file):
        file = re.sub("^vsi", "/vsi", match[1]) if paths.is_remote("/" + match[1]) else match[1]
    return file, layer or None


def _chosen(
    layers: list[VectorLayer], wanted: str | None, file: str, points: bool
) -> list[VectorLayer]:
    """The one layer of the right kind. A choice among several is the user's."""
    if not layers:
        raise NotVectorError(f"{file} holds no layer of polygons or points. Check it with ogrinfo.")
    if wanted is not None:
        for layer in layers:
            if wanted.lower() in (layer.label.lower(), (layer.name or "").lower()):
                return [layer]
        raise InputError(f"{file} has no layer {wanted!r}, only {_labels(layers)}.")
    unwanted = "Polygon|Line" if points else "Point|Line"
    fitting = [layer for layer in layers if not re.search(unwanted, layer.geometry_type)] or layers
    if len(fitting) > 1 and not re.search(r"(?i)\.km[lz]$", file):
        mark = "|layername=" if paths.is_remote(file) else ":"
        raise InputError(
            f"{file} has several layers: {_labels(fitting)}. "
            f"Name one, as in {file}{mark}{fitting[0].label}"
        )
    return fitting


@contextlib.contextmanager
def _local(file: str) -> Iterator[str]:
    if paths.is_remote(file):
        with local_copy(file) as copy:
            yield copy
    else:
        yield os.path.abspath(file) if os.path.isfile(file) else paths.resolve(file)


@contextlib.contextmanager
def _tidied(path: str, notes: list[Note]) -> Iterator[str]:
    """For a table with a WKT column, a copy without what a spreadsheet adds. Else the file itself.

    GDAL would take a title for the header, and a row of delimiters for a feature.
    """
    table = None
    if is_table(path) and os.path.isfile(path):
        with contextlib.suppress(InputError):  # GDAL also reads workbooks, and longer cells.
            table = read_rows(path)
    header = table and geometry_header(table)
    if not (table and header):
        yield path
        return
    notes += table.notes
    width = max(at for at, heading in enumerate(header.cells, 1) if heading)
    rows = [row.cells for row in table.rows if row.line >= header.line]
    if not any(any(cells[width:]) for cells in rows):
        rows = [cells[:width] for cells in rows]
    with tempfile.TemporaryDirectory(prefix="changedet-") as folder:
        for sidecar in _files(path)[1:]:
            shutil.copy(sidecar, folder)
        copy = Path(folder, Path(path).name).with_suffix(".csv")
        with copy.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows(rows)
        yield str(copy)


def geometry_header(table: Table) -> Row | None:
    """The row that heads a column of geometries as WKT, if any. Titles may stand above it."""
    for row in table.rows[:MOST_TITLE_ROWS]:
        if "wkt" in map(str.lower, row.cells):
            return row
    return None


def _members(path: str) -> list[tuple[str, str]]:
    """The files to open, each with the start of its layers' labels."""
    if path.lower().endswith(".gz") and os.path.isfile(path):
        return [(f"/vsigzip/{path}", "")]
    # By its content, for a portal's address often has no suffix.
    if path.lower().endswith(_DOCUMENTS) or not zipfile.is_zipfile(path):
        return [(path, "")]
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if "__MACOSX/" not in name]
    databases = sorted({m[0] for name in names if (m := re.match(r"(?i).*\.gdb(?=/)", name))})
    names = databases + [name for name in names if name.rpartition(".")[2].lower() in _SUFFIXES]
    return [(f"/vsizip/{{{path}}}/{name}", name * (len(names) > 1)) for name in names]


def _layers(path: str, member: str) -> list[VectorLayer]:
    content = _as_utf8(path) if re.search(r"(?i)\.(geo)?json$", path) else path
    if isinstance(content, str) and "!" in content and not content.startswith("/vsi"):
        content = f"/vsisubfile/0,{content}"  # Pyogrio would take it for the mark of an archive.
    if isinstance(content, bytes) or path.lower().endswith(".geojson"):
        # It has one layer, and listing that would parse it all.
        return [VectorLayer(content, None, member or Path(path).stem, "Unknown")]
    try:
        found = [(name, kind) for name, kind in pyogrio.list_layers(content) if kind]
    except DataSourceError:
        if member.lower().endswith(".json"):  # An archive's metadata.
            return []
        raise
    return [
        VectorLayer(content, name, member if len(found) == 1 and member else name, kind)
        for name, kind in found
    ]


def _as_utf8(path: str) -> str | bytes:
    """GDAL reads JSON in UTF-8 only, but PowerShell saves UTF-16."""
    if not os.path.isfile(path):
        return path
    with open(path, "rb") as file:
        encoding = json.detect_encoding(file.read(4))
    if encoding.startswith("utf-8"):
        return path
    return codecs.decode(Path(path).read_bytes(), encoding, "replace").encode()


def _says_it_is_in_pixels(path: str | bytes) -> bool:
    if isinstance(path, str) and os.path.isfile(path):
        with open(path, "rb") as file:
            path = file.read(200)
    return isinstance(path, bytes) and f'"{PIXELS_MEMBER}"'.encode() in path[:200]


def _check_features(path: str | bytes, name: str) -> None:
    """GDAL drops a malformed feature of GeoJSON without a word. Those come of editing by hand."""
    content = path
    if isinstance(path, str) and os.path.isfile(path) and os.path.getsize(path) < EDITED_BYTES:
        content = Path(path).read_bytes() if path.lower().endswith("json") else b""
    try:
        shapes = [feature.get("geometry") for feature in json.loads(content)["features"]]
        written = sum(bool(shape.get("coordinates")) for shape in shapes if shape)
    except (ValueError, LookupError, TypeError, AttributeError):
        return
    if (lost := written - sum(map(bool, pyogrio.raw.read(path, columns=[])[2]))) > 0:
        raise InputError(
            f"{name} is not valid GeoJSON in {lost} of its {len(shapes)} features. "
            'Check each "type" and its coordinates.'
        )


def _labels(layers: list[VectorLayer]) -> str:
    return ", ".join(layer.label for layer in layers[:20]) + ", ..." * (len(layers) > 20)


def _files(path: str) -> tuple[Path, ...]:
    if os.path.isdir(path):
        return tuple(sorted(file for file in Path(path).iterdir() if file.is_file()))
    if (file := paths.local_file(path)) is None:
        return ()
    sidecars = map(file.with_suffix, paths.vector_sidecars(file.name))
    return file, *filter(Path.is_file, sidecars)


@contextlib.contextmanager
def _gdal_complaints(path: str, name: str) -> Iterator[list[str]]:
    """Turn errors into ours, and collect the warnings, which the list holds after the context."""
    unset = {k: v for k, v in _CONFIGURATION.items() if pyogrio.get_gdal_config_option(k) is None}
    complaints: list[str] = []
    with _warnings_lock, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pyogrio.set_gdal_config_options(unset)
        try:
            yield complaints
        except (DataSourceError, DataLayerError, UnicodeError, OSError) as error:
            cause = " ".join(str(error).replace(path, name).split()).partition("; It might")[0]
            raise NotVectorError(
                f"{name} cannot be read as a vector file ({cause.rstrip('.')}). "
                "Check it with ogrinfo."
            ) from error
        finally:
            pyogrio.set_gdal_config_options(dict.fromkeys(unset))
    texts = (str(w.message) for w in caught if w.category is RuntimeWarning)
    harmless = re.compile(r"open option|ring detected|winding order|same id|with id =|\.id parsed")
    complaints += dict.fromkeys(t.replace(path, name) for t in texts if not harmless.search(t))
