"""The attributes of a vector file's features, exactly as they were written."""

import contextlib
import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyogrio
from numpy.typing import NDArray

from changedet.io.vector.reader import FeatureKey, VectorFile, VectorLayer

Columns = dict[str, list[Any]]

# From here on, a float no longer holds every whole number.
_EXACT_LIMIT = 2**53


class Attributes(NamedTuple):
    """The names of the columns, and the values and the key of each feature. A null is None."""

    header: list[str]
    rows: list[tuple[Any, ...]]
    keys: list[FeatureKey]


def read_attributes(vector: VectorFile) -> Attributes:
    """Every feature's attributes, and last its id if the file stores one apart from them."""
    layers = [_columns(vector, layer) for layer in vector.layers]
    header = list(dict.fromkeys(name for _, columns in layers for name in columns))
    rows: list[tuple[Any, ...]] = []
    keys: list[FeatureKey] = []
    for number, (ids, columns) in enumerate(layers):
        keys += [(number, fid) for fid in ids]
        nulls = [None] * len(ids)
        rows += zip(*(columns.get(name, nulls) for name in header), strict=True)
    if not header:  # Something must tell the rows apart.
        header, rows = ["fid"], [(fid,) for _, fid in keys]
    return Attributes(header, rows, keys)


def _columns(vector: VectorFile, layer: VectorLayer) -> tuple[list[int], Columns]:
    meta, ids, _, arrays = _read_text(vector, layer)
    columns: Columns = {}
    for name, dtype, array in zip(meta["fields"], meta["dtypes"], arrays, strict=True):
        columns[name] = _cells(array, dtype)
        if dtype == "int64" and array.dtype.kind == "f" and (np.abs(array) >= _EXACT_LIMIT).any():
            # Beside a null, whole numbers come as floats, which have rounded these.
            known = ids[~np.isnan(array)]
            _, found, _, (exact,) = layer.read(columns=[name], read_geometry=False, fids=known)
            by_id = dict(zip(found, exact.tolist(), strict=True))
            columns[name] = [by_id.get(fid) for fid in ids]
    return ids.tolist(), columns | _stored_ids(layer, ids.tolist(), columns)


def _stored_ids(layer: VectorLayer, ids: list[int], columns: Columns) -> Columns:
    """The column of ids that the file itself holds, if any. GDAL makes up the others."""
    path = layer.path
    if isinstance(path, str) and path.lower().endswith("json") and os.path.isfile(path):
        path = Path(path).read_bytes()
    if isinstance(path, bytes):
        # GDAL forgives more than Python does, such as a comma at the end of a list.
        with contextlib.suppress(ValueError):
            return _ids_in_geojson(path, len(ids), columns)
    info = pyogrio.read_info(path, layer.name)
    name = info["fid_column"]
    if info["driver"].startswith("GeoJSON"):
        name = "id" if ids != list(range(len(ids))) else ""
    return {name: ids} if name and name not in columns else {}


def _ids_in_geojson(content: bytes, count: int, columns: Columns) -> Columns:
    """GDAL renumbers ids that repeat, and cannot tell 0, 1, 2 from no ids."""
    ids, in_properties = [], []

    def has_id(member: dict[str, Any]) -> bool:
        """Stands in for each object, so that the coordinates are not held."""
        if member.get("type") == "Feature" and "geometry" in member:
            ids.append(member.get("id"))
            in_properties.append(member.get("properties"))
        return "id" in member

    json.loads(content.decode("utf-8-sig", "replace"), object_hook=has_id, strict=False)
    if len(ids) != count or all(each is None for each in ids):
        return {}
    if not any(in_properties):
        return {"id": ids}
    return {} if ids == columns.get("id") or "feature_id" in columns else {"feature_id": ids}


def _read_text(vector: VectorFile, layer: VectorLayer) -> Any:
    options = {"read_geometry": False, "datetime_as_string": True, "DATE_AS_STRING": "YES"}
    try:
        read = layer.read(**options)
        # What pyogrio assumes of a shapefile that names no encoding. Today most are UTF-8.
        unnamed = read[0]["encoding"] == "ISO-8859-1"
        return layer.read(encoding="UTF-8", **options) if unnamed else read
    except UnicodeDecodeError:
        vector.warn(f"{vector.name} is not UTF-8, so its text was read as Windows-1252.")
        return layer.read(encoding="cp1252", **options)


def _cells(array: NDArray[Any], dtype: str) -> list[Any]:
    if array.dtype == np.float32:  # By way of text, it keeps its short form.
        array = array.astype(str).astype(np.float64)
    return [_cell(value, dtype) for value in array.tolist()]


def _cell(value: Any, dtype: str) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, float) and math.isnan(value):
        return None
    if dtype == "bool":
        return bool(value)
    if dtype.startswith("int"):
        return int(value)
    return value.hex() if isinstance(value, bytes) else value
