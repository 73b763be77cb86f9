"""Features from any vector file that GDAL reads, through pyogrio."""

import codecs
import contextlib
import json
import math
import os
import re
import threading
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.crs import CRS

from changedet.core.arrays import Int64
from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.io import paths
from changedet.io.gdal import gdal_call
from changedet.io.remote.download import local_copy

Bounds = tuple[float, float, float, float]

_NAMED_LAYER = re.compile(r"(?P<file>.+?\.\w+)(?::|\|layername=)(?P<layer>.+)")
_SUFFIXES = ("shp", "gpkg", "geojson", "json", "geojsonl", "kml", "fgb", "gml", "tab")
_SIDECARS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".gml": (".xsd",),
    ".csv": (".csvt", ".prj"),
}
# A feature of GeoJSON is parsed whole, and by default GDAL stops at some 600,000 vertices.
_CONFIGURATION = {"OGR_GEOJSON_MAX_OBJ_SIZE": "1000"}
_warnings_lock = threading.RLock()


class NotVectorError(InputError):
    """GDAL finds no features in a file, which may have been meant as a raster."""


@dataclass(frozen=True)
class VectorLayer:
    """``path`` is what GDAL opens, or the content itself. ``label`` is what a user picks it by."""

    path: str | bytes
    name: str
    label: str
    geometry_type: str


@dataclass
class VectorFile:
    """The layers to read, which share a CRS. Several are the folders of a KML file."""

    name: str
    layers: list[VectorLayer]
    files: tuple[Path, ...]
    wanted: str | None = None
    notes: list[Note] = field(default_factory=list)

    @property
    def crs(self) -> CRS | None:
        crs = self._read(self.layers[0], max_features=1, columns=[])[0]["crs"]
        if not crs or "undefined" in crs[:40].lower():
            return None
        with gdal_call():
            return CRS.from_user_input(crs)

    def geometries(
        self, bounds: Bounds | None = None, most: int | None = None
    ) -> tuple[NDArray[np.object_], list[tuple[str, int]]]:
        """The WKB of the features near ``bounds``, and the layer and the id of each."""
        parts, keys = [], []
        for layer in self.layers:
            _, ids, wkb, _ = self._read(layer, columns=[], bbox=bounds, max_features=most)
            parts.append(wkb)
            keys += [(layer.label, fid) for fid in ids.tolist()]
        return np.concatenate(parts), keys

    def attributes(self) -> dict[tuple[str, int], dict[str, Any]]:
        """The values of every feature, by its layer and its id. A null is None."""
        features = {}
        for layer in self.layers:
            meta, ids, _, columns = self._read_text(layer)
            values = [_restored(*pair) for pair in zip(columns, meta["dtypes"], strict=True)]
            for at, column in enumerate(columns):
                # Beside a null, whole numbers come as floats, which would round a long id.
                if "int" in meta["dtypes"][at] and column.dtype.kind == "f":
                    values[at] = self._whole_numbers(layer, meta["fields"][at], ids, values[at])
            for fid, *row in zip(ids.tolist(), *values, strict=True):
                features[layer.label, fid] = dict(zip(meta["fields"], row, strict=True))
        return features

    def _whole_numbers(self, layer: VectorLayer, name: str, ids: Int64, rough: list[Any]) -> Any:
        if all(abs(value or 0) < 2**53 for value in rough):
            return rough
        known = [fid for fid, value in zip(ids.tolist(), rough, strict=True) if value is not None]
        _, found, _, (exact,) = self._read(layer, columns=[name], read_geometry=False, fids=known)
        return list(map(dict(zip(found.tolist(), exact.tolist(), strict=True)).get, ids.tolist()))

    def _read_text(self, layer: VectorLayer) -> Any:
        options = {"read_geometry": False, "datetime_as_string": True, "DATE_AS_STRING": "YES"}
        try:
            return self._read(layer, **options)
        except UnicodeDecodeError:
            self.notes.append(_not_utf8(self.name))
            return self._read(layer, encoding="cp1252", **options)

    def _read(self, layer: VectorLayer, **options: Any) -> Any:
        name = layer.name if isinstance(layer.path, str) else None
        return pyogrio.raw.read(layer.path, name, force_2d=True, return_fids=True, **options)


@contextlib.contextmanager
def open_layers(name: str) -> Iterator[VectorFile]:
    """Open ``FILE`` or ``FILE:LAYER``. Within the context, GDAL's errors name the file."""
    file, wanted = name, None
    match = None if os.path.exists(name) else _NAMED_LAYER.fullmatch(name)
    if match and (os.path.exists(match["file"]) or "|" in name):
        file, wanted = match["file"], match["layer"]
    shown = paths.display_name(file)
    with _local(file) as path, _gdal_complaints(path, shown) as complaints:
        layers = [layer for member in _members(path) for layer in _layers(*member)]
        opened = VectorFile(shown, layers, () if paths.is_remote(file) else _files(path), wanted)
        yield opened
    opened.notes += [Note("warning", f"In {shown}, GDAL says: {text}") for text in complaints[:3]]


@contextlib.contextmanager
def open_vector(name: str) -> Iterator[VectorFile]:
    """Open the one layer that holds polygons. A choice among several is the user's."""
    with open_layers(name) as opened:
        if not opened.layers:
            raise NotVectorError(
                f"{opened.name} holds no layer of polygons. Check it with ogrinfo."
            )
        if opened.wanted is not None:
            opened.layers = [_named(opened.layers, opened.wanted, opened.name)]
        layers = [x for x in opened.layers if not re.search("Point|Line", x.geometry_type)]
        opened.layers = layers or opened.layers[:1]
        if len(layers) > 1 and not re.search(r"(?i)\.km[lz]$", opened.name):
            raise InputError(
                f"{opened.name} has several layers: {_labels(layers)}. "
                f"Name one, as in {opened.name}:{layers[0].label}"
            )
        yield opened


@contextlib.contextmanager
def _local(file: str) -> Iterator[str]:
    if paths.is_remote(file):
        with local_copy(file) as copy:
            yield copy
    else:
        yield os.path.abspath(file) if os.path.isfile(file) else paths.resolve(file)


def _members(path: str) -> list[tuple[str, str]]:
    """The files to open, each with the start of its layers' labels."""
    if not (path.lower().endswith(".zip") and zipfile.is_zipfile(path)):
        return [(path, "")]
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if "__MACOSX/" not in name]
    databases = sorted({m[0] for name in names if (m := re.match(r"(?i).*\.gdb(?=/)", name))})
    names = databases + [name for name in names if name.rpartition(".")[2].lower() in _SUFFIXES]
    return [(f"/vsizip/{path}/{name}", name * (len(names) > 1)) for name in names]


def _layers(path: str, member: str) -> list[VectorLayer]:
    content = _as_utf8(path) if re.search(r"(?i)\.(geo)?json$", path) else path
    if isinstance(content, str) and "!" in content and not content.startswith("/vsi"):
        content = f"/vsisubfile/0,{content}"  # Pyogrio would take it for the mark of an archive.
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


def _named(layers: list[VectorLayer], wanted: str, file: str) -> VectorLayer:
    for layer in layers:
        if wanted.lower() in (layer.label.lower(), layer.name.lower()):
            return layer
    raise InputError(f"{file} has no layer {wanted!r}, only {_labels(layers)}.")


def _labels(layers: list[VectorLayer]) -> str:
    return ", ".join(layer.label for layer in layers[:20]) + ", ..." * (len(layers) > 20)


def _files(path: str) -> tuple[Path, ...]:
    if os.path.isdir(path):
        return tuple(sorted(file for file in Path(path).iterdir() if file.is_file()))
    if (file := paths.local_file(path)) is None:
        return ()
    sidecars = map(file.with_suffix, _SIDECARS.get(file.suffix, ()))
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
                f"{name} cannot be read as polygons ({cause.rstrip('.')}). Check it with ogrinfo."
            ) from error
        finally:
            pyogrio.set_gdal_config_options(dict.fromkeys(unset))
    texts = (str(w.message) for w in caught if w.category is RuntimeWarning)
    harmless = re.compile("open option|ring detected|winding order|same id|with id =")
    complaints += dict.fromkeys(t.replace(path, name) for t in texts if not harmless.search(t))


def _restored(column: NDArray[Any], dtype: str) -> list[Any]:
    """A column as Python values. Pyogrio makes floats of whole numbers that lie beside a null."""
    if column.dtype == np.float32:
        column = column.astype(str).astype(np.float64)
    values = [None if isinstance(v, float) and math.isnan(v) else v for v in column.tolist()]
    kind = bool if dtype == "bool" else int if dtype.startswith("int") else None
    return [value if kind is None or value is None else kind(value) for value in values]


def _not_utf8(name: str) -> Note:
    return Note("warning", f"{name} is not UTF-8, so its text was read as Windows-1252.")
