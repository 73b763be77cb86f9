"""The variables of HDF5 and NetCDF-4. GDAL would hide the names of their axes."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.io.readers.cubes.stored import File, Stored
from changedet.io.readers.cubes.variable import Cube, Variable, text

_INTERNAL = {"DIMENSION_LIST", "REFERENCE_LIST", "CLASS", "NAME", "_Netcdf4Coordinates"}
# Metadata this small is read with the headers.
_SMALL = 64


def open_hdf5(file: File) -> Cube:
    import h5py

    cube = Cube({}, {}, file.local)

    def visit(group: Any) -> None:
        cube.attrs[group.name.strip("/")] = _attrs(group)
        for node in map(group.get, group):
            if isinstance(node, h5py.Group) and node.name.count("/") < 16:
                visit(node)
            elif isinstance(node, h5py.Dataset) and (variable := _variable(file, node)):
                cube.variables[variable.path] = variable

    with file.seekable() as stream, h5py.File(stream, "r") as root:
        visit(root)
    return cube


def _variable(file: File, dataset: Any) -> Variable | None:
    path = dataset.name.strip("/")
    if dataset.shape is None or "not a netCDF variable" in text(dataset.attrs.get("NAME", "")):
        return None
    dims = [""] * dataset.ndim
    with suppress(RuntimeError, KeyError, ValueError):  # Subsetting tools leave dangling scales.
        dims = [dim[0].name.rpartition("/")[2] if len(dim) else "" for dim in dataset.dims]
    if dataset.is_scale and dims:
        dims[0] = path.rpartition("/")[2]
    data: Any = Stored(_read, file, path, dataset.shape, dataset.dtype)
    if dataset.ndim < 2 and dataset.size <= _SMALL:
        data = np.asarray(dataset[()])
    return Variable(path, tuple(dims), _attrs(dataset), data, dataset.chunks)


def _attrs(node: Any) -> dict[str, Any]:
    attrs = {}
    for key in node.attrs:
        with suppress(OSError, TypeError):  # Of a type that numpy lacks.
            attrs.update({} if key in _INTERNAL else {key: node.attrs[key]})
    return attrs


def _read(file: File, path: str, key: Any) -> NDArray[Any]:
    import h5py

    with file.seekable() as stream, h5py.File(stream, "r") as root:
        return np.asarray(root[path][key])
