"""``--zones``: the features of a vector file, each with its attributes and its pixels."""

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.io.readers.source import is_path
from changedet.io.vector.masks import place_features
from changedet.io.vector.reader import open_vector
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
        edges, near = place_features(vector, grid, must_touch=False)
        features = vector.attributes()
    numbers = {key: number for number, key in enumerate(features)}
    edges = replace(
        edges, features=np.array([numbers[key] for key in near], np.int32)[edges.features]
    )
    header = list(dict.fromkeys(name for known in features.values() for name in known))
    rows = [[_cell(known.get(name)) for name in header] for known in features.values()]
    if not header:  # Something must tell the rows apart.
        header, rows = ["fid"], [[fid] for _, fid in features]
    return Zones(grid, header, rows, edges, vector.files, tuple(vector.notes))


def _cell(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return json.dumps(value.tolist(), ensure_ascii=False)
    return value.hex() if isinstance(value, bytes) else value
