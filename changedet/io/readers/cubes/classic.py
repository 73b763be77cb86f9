"""The variables of classic NetCDF, which scipy reads from a file that it can map."""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.io.readers.cubes.stored import File, Stored
from changedet.io.readers.cubes.variable import Cube, Variable

_copies: "weakref.WeakKeyDictionary[File, str]" = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def open_classic(file: File) -> Cube:
    with _opened(file) as opened:
        variables = {
            name: Variable(
                name,
                stored.dimensions,
                dict(stored._attributes),
                Stored(_read, file, name, stored.shape, stored.data.dtype),
            )
            for name, stored in opened.variables.items()
        }
        return Cube(variables, {"": dict(opened._attributes)}, file.local)


def _read(file: File, path: str, key: Any) -> NDArray[Any]:
    with _opened(file) as opened:
        return np.array(opened.variables[path].data[key])


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    from scipy.io import netcdf_file

    with open(_local_path(file), "rb") as stream:
        try:
            opened = netcdf_file(stream, mmap=True)
        except (ValueError, LookupError):
            opened = None  # The error would keep the half-read file mapped, of which scipy warns.
        if opened is None:
            raise ValueError("its variables reach past its end")
        with opened:
            yield opened


def _local_path(file: File) -> str:
    """A file on a server or in an archive is copied, for as long as it is in use."""
    with _lock, file.seekable() as stream:
        if isinstance(stream, str):
            return stream
        if file not in _copies:
            with tempfile.NamedTemporaryFile(prefix="changedet-", delete=False) as copy:
                weakref.finalize(file, os.remove, copy.name)
                stream.seek(0)
                shutil.copyfileobj(stream, copy, 2**22)
            _copies[file] = copy.name
        return _copies[file]
