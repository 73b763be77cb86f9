"""The arrays of a Zarr store, of version 2 or 3."""

import base64
import glob
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.errors import InputError
from changedet.io import paths
from changedet.io.readers.cubes.stored import damage_named
from changedet.io.readers.cubes.variable import Cube, Variable

_URL = re.compile(r"(\w+://|/vsi)[^?]*\.zarr/?(\?.*)?")
MARKERS = ("zarr.json", ".zgroup", ".zarray")


def is_zarr(path: str) -> bool:
    if paths.is_remote(path):
        return bool(_URL.fullmatch(path))
    if path.endswith(".zarr.zip"):
        return os.path.isfile(path)
    return any(os.path.exists(os.path.join(path, marker)) for marker in MARKERS)


def store_and_array(path: str) -> tuple[str, str]:
    """An array's coordinates lie beside it, so the store above it is opened."""
    store = path
    while is_zarr(store) and is_zarr(above := os.path.dirname(store)) and above != store:
        store = above
    is_array = store != path and not any(map(is_zarr, glob.glob(f"{glob.escape(path)}/*/")))
    return (store, os.path.relpath(path, store)) if is_array else (path, "")


def open_zarr(folder: str, name: str) -> Cube | None:
    try:
        import zarr
    except ImportError:
        if os.path.isdir(folder) and not os.path.exists(os.path.join(folder, "zarr.json")):
            return None  # GDAL reads version 2.
        raise InputError(
            f"{name} needs the zarr package. Install it with: pip install 'changedet[xarray]'"
        ) from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of types and files that are not yet in the standard.
        root = _root(folder, name)
        is_array = isinstance(root, zarr.Array)
        nodes = {"": root, **({} if is_array else dict(sorted(root.members(max_depth=None))))}
    cube = Cube({}, {}, () if paths.is_remote(folder) else (Path(folder),))
    for path, node in nodes.items():
        attrs = dict(node.attrs)
        if not isinstance(node, zarr.Array):
            cube.attrs[path] = attrs
            continue
        dims = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(node.metadata, "dimension_names", ())
        if node.metadata.zarr_format == 2 and node.fill_value and node.dtype.kind in "iuf":
            attrs.setdefault("_FillValue", node.fill_value)
        elif isinstance(attrs.get("_FillValue"), str) and node.dtype.kind == "f":
            attrs["_FillValue"] = np.frombuffer(base64.b64decode(attrs["_FillValue"]), "<f8")
        names = tuple(dim or "" for dim in dims or [""] * node.ndim)
        cube.variables[path] = Variable(path, names, attrs, _ZarrArray(name, node), node.chunks)
    return cube


def _root(path: str, name: str) -> Any:
    import zarr

    from changedet.io.readers.cubes.zarr_server import ServerStore

    if not paths.is_remote(path):
        return zarr.open(path if os.path.isdir(path) else zarr.storage.ZipStore(path), mode="r")
    try:
        return zarr.open_group(ServerStore(path), mode="r", use_consolidated=True)
    except InputError:
        raise
    except (ValueError, FileNotFoundError):
        raise InputError(
            f"{name} is no Zarr store with consolidated metadata. Check the address and your "
            "access to it, or download the store."
        ) from None


@dataclass(frozen=True)
class _ZarrArray:
    name: str
    array: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = self.array.dtype
        return dtype

    def __getitem__(self, key: Any) -> NDArray[Any]:
        with damage_named(self.name):
            return np.asarray(self.array[key])
