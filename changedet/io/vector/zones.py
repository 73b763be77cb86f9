"""``--zones``: the features of a vector file, each with its attributes and its pixels."""

import json
import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.io.readers.source import is_path
from changedet.io.vector.masks import place_features
from changedet.io.vector.reader import VectorFile, VectorLayer, open_vector
from changedet.io.vector.scanlines import Edges


@dataclass(frozen=True, eq=False)
class Zones:
    """``rows`` has the attributes of every feature, in the file's order. ``edges`` number them."""

    grid: Grid
    header: list[str]
    rows: list[list[Any]]
    edges: Edges
    files: tuple[Path, ...]
    notes: tuple[Note, ...]


def read_zones(source: Any, grid: Grid) -> Zones:
    if not is_path(source):
        raise InputError("--zones takes the path of a vector file, such as a GeoPackage.")
    with open_vector(os.fspath(source)) as vector:
        keys, features = [], []
        for at, layer in enumerate(vector.layers):
            ids, attributes = _attributes(vector, layer)
            keys += [(at, fid) for fid in ids]
            features += attributes
        numbers = {key: number for number, key in enumerate(keys)}
        # Only ids that are all different can tell which features were left unread.
        unique = len(numbers) == len(keys)
        edges, read = place_features(vector, grid, must_touch=False, skip_far=unique)
    if unique:
        in_file = np.array([numbers[key] for key in read], np.int32)
        edges = replace(edges, features=in_file[edges.features])
    header = list(dict.fromkeys(name for known in features for name in known))
    rows = [[known.get(name) for name in header] for known in features]
    if not header:  # Something must tell the rows apart.
        header, rows = ["fid"], [[fid] for _, fid in keys]
    return Zones(grid, header, rows, edges, vector.files, tuple(vector.notes))


def _attributes(vector: VectorFile, layer: VectorLayer) -> tuple[list[int], list[dict[str, Any]]]:
    """The id and the values of each feature. A null is None."""
    meta, ids, _, columns = _read_text(vector, layer)
    values = []
    for name, dtype, column in zip(meta["fields"], meta["dtypes"], columns, strict=True):
        cells = _cells(column, dtype)
        if dtype == "int64" and column.dtype.kind == "f" and (np.abs(column) >= 2**53).any():
            # Beside a null, whole numbers come as floats, which have rounded these.
            known = ids[~np.isnan(column)]
            _, found, _, (exact,) = layer.read(columns=[name], read_geometry=False, fids=known)
            cells = list(map(dict(zip(found, exact.tolist(), strict=True)).get, ids))
        values.append(cells)
    rows = zip(ids, *values, strict=True)
    return ids.tolist(), [dict(zip(meta["fields"], row[1:], strict=True)) for row in rows]


def _read_text(vector: VectorFile, layer: VectorLayer) -> Any:
    options = {"read_geometry": False, "datetime_as_string": True, "DATE_AS_STRING": "YES"}
    try:
        read = layer.read(**options)
        # What pyogrio assumes of a shapefile that names no encoding. Today most are UTF-8.
        unnamed = read[0]["encoding"] == "ISO-8859-1"
        return layer.read(encoding="UTF-8", **options) if unnamed else read
    except UnicodeDecodeError:
        text = f"{vector.name} is not UTF-8, so its text was read as Windows-1252."
        vector.notes.append(Note("warning", text))
        return layer.read(encoding="cp1252", **options)


def _cells(column: NDArray[Any], dtype: str) -> list[Any]:
    def cell(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return json.dumps(value.tolist(), ensure_ascii=False)
        if isinstance(value, dict | list):
            return json.dumps(value, ensure_ascii=False)
        if isinstance(value, float) and math.isnan(value):
            return None
        if dtype == "bool" or dtype.startswith("int"):
            return bool(value) if dtype == "bool" else int(value)
        return value.hex() if isinstance(value, bytes) else value

    # By way of text, a float32 keeps its short form.
    exact = column.astype(str).astype(np.float64) if column.dtype == np.float32 else column
    return [cell(value) for value in exact.tolist()]
