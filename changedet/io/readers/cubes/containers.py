"""Know a cube by its container, and list its variables. Only headers are read.

xarray opens classic NetCDF and Zarr. h5py opens all HDF5, of which NetCDF-4 is one kind.
"""

import glob
import os
import re
import threading
import warnings
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.errors import InputError
from changedet.io import paths
from changedet.io.readers.cubes.hdf5 import open_hdf5
from changedet.io.readers.cubes.stored import File, Stored, damage_named
from changedet.io.readers.cubes.variable import Cube, Variable
from changedet.io.remote.download import read_file

HDF5, CLASSIC = b"\x89HDF", (b"CDF\x01", b"CDF\x02")
# On a server, only files with these names are worth a request for their first bytes.
SUFFIX = re.compile(r"(?i)\.(nc4?|h5|hdf5?|he5)$")
ZARR_URL = re.compile(r"(\w+://|/vsi)[^?]*\.zarr/?(\?.*)?")
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
# Each is named, since xarray.open_groups does not heed decode_cf=False.
AS_STORED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "cache"), False
)
LIMITS = ("valid_range", "valid_min", "valid_max")

_open_cubes: "weakref.WeakKeyDictionary[File, Cube]" = weakref.WeakKeyDictionary()
_opening = threading.Lock()


def open_container(path: str, name: str) -> Cube | None:
    """The cube in a file or a folder, or None if it is of another format."""
    file = File(path, name)
    with damage_named(name):
        if is_zarr(path):
            return _from_file(file)
        is_virtual = path.startswith("/vsi") or paths.is_remote(path)
        if not (os.path.isfile(path) or (is_virtual and SUFFIX.search(paths.base_name(path)))):
            return None
        signature = read_file(path, 4)
        if signature == HDF5:
            return open_hdf5(file)
        return _from_file(file) if signature in CLASSIC else None


def is_zarr(path: str) -> bool:
    if paths.is_remote(path):
        return bool(ZARR_URL.fullmatch(path))
    if path.endswith(".zarr.zip"):
        return os.path.isfile(path)
    return any(os.path.exists(os.path.join(path, marker)) for marker in ZARR_MARKERS)


def store_and_array(path: str) -> tuple[str, str]:
    """A Zarr array's coordinates lie beside it, so the store above it is opened."""
    store = path
    while is_zarr(store) and is_zarr(above := os.path.dirname(store)) and above != store:
        store = above
    is_array = store != path and not any(map(is_zarr, glob.glob(f"{glob.escape(path)}/*/")))
    return (store, os.path.relpath(path, store)) if is_array else (path, "")


def is_xarray(value: object) -> bool:
    return any(kind.__module__.startswith("xarray.") for kind in type(value).__mro__)


def from_xarray(value: Any) -> Cube:
    """A DataArray, a Dataset or a DataTree. Lazy values stay lazy."""
    is_tree = hasattr(type(value), "subtree")
    return _cube({node.path: node for node in value.subtree} if is_tree else {"/": value})


def _cube(groups: Mapping[str, Any]) -> Cube:
    cube = Cube({})
    for path, node in groups.items():
        group = path.strip("/")
        cube.attrs[group] = dict(node.attrs)
        cube.variables.update((variable.path, variable) for variable in _variables(node, group))
    return cube


def _variables(node: Any, group: str) -> Iterator[Variable]:
    own = node.variables if hasattr(node, "data_vars") else {node.name or "": node.variable}
    for name, array in {**node.coords.variables, **own}.items():
        attrs = {"grid_mapping": array.encoding.get("grid_mapping", ""), **array.attrs}
        attrs["coordinates"] = " ".join([attrs.get("coordinates", ""), *map(str, node.coords)])
        attrs |= _unpacked_limits(array)
        on_disk = array.encoding.get("preferred_chunks", {})
        chunks = tuple(map(max, array.chunks or ((on_disk.get(dim, 1),) for dim in array.dims)))
        path = f"{group}/{name}".lstrip("/")
        yield Variable(path, tuple(map(str, array.dims)), attrs, array, chunks)


def _unpacked_limits(array: Any) -> dict[str, Any]:
    """xarray unpacks the values of a variable, but leaves its valid range packed."""
    scale, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
    if (scale, offset) == (1, 0):
        return {}
    # Half a step outward, so that rounding does not cost the values at the limits.
    margins = dict(zip(LIMITS, (np.array([-0.5, 0.5]), -0.5, 0.5), strict=True))
    limits = {key: np.asarray(array.attrs[key]) for key in LIMITS if key in array.attrs}
    return {
        key: (packed + margins[key]) * scale + offset
        for key, packed in limits.items()
        if packed.dtype.kind in "iu"
    }


def _from_file(file: File) -> Cube:
    """Its variables are read by their file and path, so that they pickle as little more."""
    cube = _opened(file)
    variables = {
        path: replace(each, data=Stored(_read, file, path, each.shape, each.data.dtype))
        for path, each in cube.variables.items()
    }
    files = (Path(file.path),) if os.path.isdir(file.path) else file.local
    return Cube(variables, cube.attrs, files)


def _read(file: File, path: str, key: Any) -> NDArray[Any]:
    return np.asarray(_opened(file).variables[path].data[key])


def _opened(file: File) -> Cube:
    """Opened once in each process, and closed when nothing refers to the file any more."""
    if (cube := _open_cubes.get(file)) is None:
        with _opening:
            cube = _open_cubes[file] = _open_cubes.get(file) or _open(file)
    return cube


def _open(file: File) -> Cube:
    """With the values as they are stored: the probe scales and masks those of any reader."""
    import xarray

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of types and files that are not yet in the standard.
        if is_zarr(file.path):
            return _open_zarr(file)
        return _cube({"/": xarray.open_dataset(file.on_disk(), engine="scipy", **AS_STORED)})


def _open_zarr(file: File) -> Cube:
    import xarray
    import zarr

    root = _zarr_root(file)
    nodes = {"": root} if isinstance(root, zarr.Array) else dict(root.members(max_depth=None))
    arrays = {path: node for path, node in sorted(nodes.items()) if isinstance(node, zarr.Array)}
    if "" in arrays or not all(map(_names_its_axes, arrays.values())):  # xarray refuses these.
        variables = (
            Variable(p, ("",) * a.ndim, dict(a.attrs), a, a.chunks) for p, a in arrays.items()
        )
        return Cube({variable.path: variable for variable in variables})
    version = root.metadata.zarr_format
    cube = _cube(xarray.open_groups(root.store, engine="zarr", zarr_format=version, **AS_STORED))
    for variable in cube.variables.values():
        # Version 2 gives every array a fill of 0 unless told otherwise, and 0 may be data.
        if version == 2 and variable.attrs.get("_FillValue") == 0:
            del variable.attrs["_FillValue"]
    return cube


def _names_its_axes(array: Any) -> bool:
    named = "_ARRAY_DIMENSIONS" in array.attrs or getattr(array.metadata, "dimension_names", None)
    return bool(named or not array.ndim)


def _zarr_root(file: File) -> Any:
    import zarr

    from changedet.io.readers.cubes.zarr_server import ServerStore

    if not paths.is_remote(file.path):
        is_folder = os.path.isdir(file.path)
        return zarr.open(file.path if is_folder else zarr.storage.ZipStore(file.path), mode="r")
    try:
        return zarr.open_group(ServerStore(file.path), mode="r", use_consolidated=True)
    except InputError:
        raise
    except (ValueError, FileNotFoundError):
        raise InputError(
            f"{file.name} is no Zarr store with consolidated metadata. Check the address and your "
            "access to it, or download the store."
        ) from None
