"""Know a cube by its container, and list its variables through xarray. Only headers are read."""

import glob
import os
import re
import shutil
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.arrays import Stored
from changedet.core.errors import InputError
from changedet.io import paths
from changedet.io.gdal import handles_lock, open_handles
from changedet.io.readers.cubes.cube import Cube, InFile, Variable, damage_named
from changedet.io.readers.cubes.hdf5 import open_hdf5
from changedet.io.remote.download import Downloads, open_file, read_file

HDF5, CLASSIC = b"\x89HDF", (b"CDF\x01", b"CDF\x02")
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
# On a server, only files with these names are worth a request for their first bytes.
_SUFFIX = re.compile(r"(?i)\.(nc4?|h5|hdf5?|he5)$")
_ZARR_URL = re.compile(r"(\w+://|/vsi)[^?]*\.zarr/?(\?.*)?")
# The probe scales and masks the values of any reader, so xarray gives them as they are stored.
_AS_STORED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "decode_coords": False,
    "cache": False,
    "create_default_indexes": False,
}


def open_cube(path: str, name: str) -> Cube | None:
    """The cube in a file or a folder, or None if it is of another format."""
    with damage_named(name):
        if is_zarr(path):
            return _XarrayFile(path, name, "zarr").cube()
        is_virtual = path.startswith("/vsi") or paths.is_remote(path)
        if not (os.path.isfile(path) or (is_virtual and _SUFFIX.search(paths.base_name(path)))):
            return None
        signature = read_file(path, 4)
        if signature in CLASSIC:
            return _XarrayFile(path, name, "scipy").cube()
        if signature != HDF5:
            return None
        if not is_virtual and path.lower().endswith((".nc", ".nc4")):
            with suppress(ValueError, KeyError):  # A producer's plain HDF5 under this name.
                return _XarrayFile(path, name, "h5netcdf").cube()
        return open_hdf5(path, name)


def is_zarr(path: str) -> bool:
    if paths.is_remote(path):
        return bool(_ZARR_URL.fullmatch(path))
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


class _XarrayFile:
    """Opened when it is first read. A pickled copy starts closed."""

    _lock = threading.Lock()

    def __init__(self, path: str, name: str, engine: str) -> None:
        self.path, self.name, self.engine = path, name, engine
        self._cube: Cube | None = None
        self._groups: dict[str, Any] = {}
        self._downloads: Downloads | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _XarrayFile, (self.path, self.name, self.engine)

    def cube(self) -> Cube:
        opened = self._opened()
        variables = {
            path: replace(each, data=InFile(self, path, each.shape, each.data.dtype))
            for path, each in opened.variables.items()
        }
        files = (Path(self.path),) if os.path.isdir(self.path) else paths.local_files(self.path)
        return Cube(variables, opened.attrs, files)

    def read(self, variable: str, key: Any) -> Stored:
        return np.asarray(self._opened().variables[variable].data[key])

    def close(self) -> None:
        """HDF5 locks an open file against writers. xarray opens it again for the next read."""
        for group in self._groups.values():
            group.close()

    def _opened(self) -> Cube:
        with self._lock:
            if self._cube is None:
                with warnings.catch_warnings(action="ignore"):  # Of what is not in the standards.
                    self._cube = self._open_zarr() if self.engine == "zarr" else self._open_netcdf()
            return self._cube

    def _open_netcdf(self) -> Cube:
        import xarray

        if self.engine == "scipy":
            return _cube({"/": xarray.open_dataset(self._on_disk(), engine="scipy", **_AS_STORED)})
        self._groups = xarray.open_groups(self.path, engine=self.engine, **_AS_STORED)
        with handles_lock:
            open_handles.add(self)
        return _cube(self._groups)

    def _on_disk(self) -> str:
        """Its own path, or that of a copy that lasts as long as this object."""
        if os.path.exists(self.path):
            return self.path
        self._downloads = Downloads()
        path = os.path.join(self._downloads.path, "cube.nc")
        with open_file(self.path) as original, open(path, "wb") as copy:
            shutil.copyfileobj(original, copy, 2**22)
        return path

    def _open_zarr(self) -> Cube:
        import xarray
        import zarr

        root = self._zarr_root()
        if isinstance(root, zarr.Array):
            return _without_named_axes({"": root})
        version = root.metadata.zarr_format
        is_consolidated = root.metadata.consolidated_metadata is not None
        options = {"zarr_format": version, "consolidated": is_consolidated, **_AS_STORED}
        try:
            cube = _cube(xarray.open_groups(root.store, engine="zarr", **options))
        except KeyError:  # xarray refuses an array that does not name its axes.
            members = sorted(root.members(max_depth=None))
            return _without_named_axes({p: m for p, m in members if isinstance(m, zarr.Array)})
        for variable in cube.variables.values():
            # Version 2 gives every array a fill of 0 unless told otherwise, and 0 may be data.
            if version == 2 and variable.attrs.get("_FillValue") == 0:
                del variable.attrs["_FillValue"]
        return cube

    def _zarr_root(self) -> Any:
        import zarr

        from changedet.io.readers.cubes.zarr_server import ServerStore

        if not paths.is_remote(self.path):
            is_folder = os.path.isdir(self.path)
            return zarr.open(self.path if is_folder else zarr.storage.ZipStore(self.path), mode="r")
        try:
            return zarr.open_group(ServerStore(self.path), mode="r", use_consolidated=True)
        except InputError:
            raise
        except (ValueError, FileNotFoundError):
            raise InputError(
                f"{self.name} is no Zarr store with consolidated metadata. Check the address and "
                "your access to it, or download the store."
            ) from None


def _without_named_axes(arrays: Mapping[str, Any]) -> Cube:
    cube = Cube({})
    for path, array in arrays.items():
        dims = ("",) * array.ndim
        cube.variables[path] = Variable(path, dims, dict(array.attrs), array, array.chunks)
    return cube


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
        dims = tuple(re.sub(r"^phony_dim_\d+$", "", str(dim)) for dim in array.dims)
        yield Variable(f"{group}/{name}".lstrip("/"), dims, attrs, array, chunks)


def _unpacked_limits(array: Any) -> dict[str, Any]:
    """xarray unpacks the values of a variable, but leaves its valid range packed."""
    scale, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
    if (scale, offset) == (1, 0):
        return {}
    # Half a step outward, so that rounding does not cost the values at the limits.
    margins = {"valid_range": np.array([-0.5, 0.5]), "valid_min": -0.5, "valid_max": 0.5}
    limits = {key: np.asarray(array.attrs[key]) for key in margins if key in array.attrs}
    return {
        key: (packed + margins[key]) * scale + offset
        for key, packed in limits.items()
        if packed.dtype.kind in "iu"
    }
