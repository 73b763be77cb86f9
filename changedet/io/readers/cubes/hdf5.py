"""The HDF5 of NISAR, COSMO-SkyMed and other producers, which xarray cannot open.

It is also read by ranges from a server. That includes NetCDF-4, which xarray would have to copy.
"""

import os
import threading
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from types import TracebackType
from typing import Any, BinaryIO, Self

import numpy as np

from changedet.core.arrays import Stored
from changedet.core.errors import InputError
from changedet.io import archives, paths
from changedet.io.readers.cubes.cube import Cube, InFile, Variable, text
from changedet.io.remote.download import open_file

_INTERNAL = {"DIMENSION_LIST", "REFERENCE_LIST", "CLASS", "NAME", "_Netcdf4Coordinates"}
# Metadata this small is read with the headers.
_SMALL = 64
_DEEPEST_GROUP = 16
_stream_lock = threading.RLock()


@dataclass(frozen=True)
class _Hdf5File:
    """Opened anew for each read, so that a long series holds none open."""

    path: str
    name: str
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        import h5py

        if os.path.exists(self.path):
            with h5py.File(self.path, "r") as root:
                yield root
        else:
            stream = _Unfailing(_stream_of(self))
            with _stream_lock, stream, h5py.File(stream, "r") as root:
                yield root

    def read(self, variable: str, key: Any) -> Stored:
        with self.opened() as root:
            return np.asarray(root[variable][key])


def open_hdf5(path: str, name: str) -> Cube:
    import h5py

    file = _Hdf5File(path, name)
    cube = Cube({}, {}, paths.local_files(path))

    def visit(group: Any) -> None:
        cube.attrs[group.name.strip("/")] = _attrs(group)
        for node in map(group.get, group):
            if isinstance(node, h5py.Group) and node.name.count("/") < _DEEPEST_GROUP:
                visit(node)
            elif isinstance(node, h5py.Dataset) and (variable := _variable(file, node)):
                cube.variables[variable.path] = variable

    with file.opened() as root:
        visit(root)
    return cube


def _variable(file: _Hdf5File, dataset: Any) -> Variable | None:
    path = dataset.name.strip("/")
    if dataset.shape is None or "not a netCDF variable" in text(dataset.attrs.get("NAME", "")):
        return None
    dims = [""] * dataset.ndim
    with suppress(RuntimeError, KeyError, ValueError):  # Subsetting tools leave dangling scales.
        dims = [dim[0].name.rpartition("/")[2] if len(dim) else "" for dim in dataset.dims]
    if dataset.is_scale and dims:
        dims[0] = path.rpartition("/")[2]
    data: Any = InFile(file, path, dataset.shape, dataset.dtype)
    if dataset.ndim < 2 and dataset.size <= _SMALL:
        data = np.asarray(dataset[()])
    return Variable(path, tuple(dims), _attrs(dataset), data, dataset.chunks)


def _attrs(node: Any) -> dict[str, Any]:
    attrs = {}
    for key in node.attrs:
        if key not in _INTERNAL:
            with suppress(OSError, TypeError):  # Of a type that numpy lacks.
                attrs[key] = node.attrs[key]
    return attrs


@lru_cache(maxsize=32)
def _stream_of(file: _Hdf5File) -> BinaryIO:
    """Kept, because it holds the parts that were fetched, and the header is among them."""
    return open_file(file.path)


class _Unfailing:
    """A stream that keeps its error for the end of the ``with`` block, and until then seems empty.

    h5py goes on calling a stream that has raised. And if HDF5 still holds one when Python has
    ended, the program crashes.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self._error: Exception | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, frames: TracebackType | None) -> None:
        traceback.clear_frames(frames)  # They hold HDF5's reference to this stream.
        if self._error:
            raise self._error

    def read(self, size: int = -1) -> Any:
        return self._call("read", size) or b""

    def readinto(self, buffer: Any) -> Any:
        return self._call("readinto", buffer)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> Any:
        return self._call("seek", offset, whence)

    def tell(self) -> Any:
        return self._call("tell")

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return 0 if self._error else getattr(self._stream, method)(*arguments)
        except (InputError, OSError, *archives.DAMAGE) as error:
            self._error = error
            return 0
