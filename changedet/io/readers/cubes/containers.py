"""Know a cube by its container, and list its variables. Only headers are read."""

import os
import re
from collections.abc import Iterator
from typing import Any

from changedet.io import paths
from changedet.io.readers.cubes.classic import open_classic
from changedet.io.readers.cubes.hdf5 import open_hdf5
from changedet.io.readers.cubes.stored import File, damage_named
from changedet.io.readers.cubes.variable import Cube, Variable
from changedet.io.readers.cubes.zarr_store import is_zarr, open_zarr
from changedet.io.remote.download import read_file

OPENERS = {b"\x89HDF": open_hdf5, b"CDF\x01": open_classic, b"CDF\x02": open_classic}
# On a server, only files with these names are worth a request for their first bytes.
SUFFIX = re.compile(r"(?i)\.(nc4?|h5|hdf5?|he5)$")


def open_container(path: str, name: str) -> Cube | None:
    """The cube in a file or a folder, or None if it is of another format."""
    with damage_named(name):
        if is_zarr(path):
            return open_zarr(path, name)
        is_virtual = path.startswith("/vsi") or paths.is_remote(path)
        if os.path.isfile(path) or (is_virtual and SUFFIX.search(paths.base_name(path))):
            opener = OPENERS.get(read_file(path, 4))
            return opener(File(path, name)) if opener else None
    return None


def is_xarray(value: object) -> bool:
    return any(kind.__module__.startswith("xarray.") for kind in type(value).__mro__)


def from_xarray(value: Any) -> Cube:
    """A DataArray, a Dataset or a DataTree. Lazy values stay lazy."""
    cube = Cube({})
    for node in value.subtree if hasattr(type(value), "subtree") else [value]:
        group = node.path.strip("/") if hasattr(type(node), "subtree") else ""
        cube.attrs[group] = dict(node.attrs)
        cube.variables.update((variable.path, variable) for variable in _variables(node, group))
    return cube


def _variables(node: Any, group: str) -> Iterator[Variable]:
    own = node.variables if hasattr(node, "data_vars") else {node.name or "": node.variable}
    coordinates = " ".join(map(str, node.coords))
    for name, array in {**node.coords.variables, **own}.items():
        mapping = array.encoding.get("grid_mapping", "")
        attrs = {"grid_mapping": mapping, **array.attrs, "coordinates": coordinates}
        on_disk = array.encoding.get("preferred_chunks", {})
        chunks = tuple(map(max, array.chunks or ((on_disk.get(dim, 1),) for dim in array.dims)))
        path = f"{group}/{name}".lstrip("/")
        yield Variable(path, tuple(map(str, array.dims)), attrs, array, chunks)
