"""Know a cube by its container, and list its variables. Only headers are read."""

import os
import re
from typing import Any

from changedet.io import paths
from changedet.io.readers.cubes.classic import open_classic
from changedet.io.readers.cubes.hdf5 import open_hdf5
from changedet.io.readers.cubes.stored import File, damage_named
from changedet.io.readers.cubes.variable import Cube, Variable
from changedet.io.readers.cubes.zarr_store import MARKERS, open_zarr
from changedet.io.remote.download import read_file

OPENERS = {b"\x89HDF": open_hdf5, b"CDF\x01": open_classic, b"CDF\x02": open_classic}
# On a server, only files with these names are worth a request for their first bytes.
SUFFIX = re.compile(r"(?i)\.(nc4?|h5|hdf5?|he5)$")


def open_container(path: str, name: str) -> Cube | None:
    """The cube in a file or a folder, or None if it is of another format."""
    with damage_named(name):
        if any(os.path.exists(os.path.join(path, marker)) for marker in MARKERS):
            return open_zarr(path, name)
        is_virtual = path.startswith("/vsi") or paths.is_remote(path)
        if os.path.isfile(path) or (is_virtual and SUFFIX.search(paths.base_name(path))):
            opener = OPENERS.get(read_file(path, 4))
            return opener(File(path, name)) if opener else None
    return None


def is_xarray(value: object) -> bool:
    return any(kind.__module__.startswith("xarray.") for kind in type(value).__mro__)


def from_xarray(value: Any) -> Cube:
    """A DataArray or a Dataset. Lazy values stay lazy."""
    own = value.variables if hasattr(value, "data_vars") else {value.name or "": value.variable}
    variables = {}
    for name, array in {**value.coords.variables, **own}.items():
        attrs = {"grid_mapping": array.encoding.get("grid_mapping", ""), **array.attrs}
        on_disk = array.encoding.get("preferred_chunks", {})
        chunks = tuple(map(max, array.chunks or ((on_disk.get(dim, 1),) for dim in array.dims)))
        variables[str(name)] = Variable(
            str(name), tuple(map(str, array.dims)), attrs, array, chunks
        )
    return Cube(variables, {"": dict(value.attrs)})
