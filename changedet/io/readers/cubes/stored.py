"""Reach the bytes of a cube's file, here or on a server, and name the file when they are bad."""

import os
import shutil
import threading
import traceback
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Self

import numpy as np
from numpy.typing import NDArray

from changedet.core.errors import InputError
from changedet.io import archives, paths
from changedet.io.remote.download import Downloads, open_file

_lock = threading.RLock()


@dataclass(frozen=True)
class File:
    """Opened anew for each read, so that a long series holds none open and pickles as it is."""

    path: str
    name: str
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def local(self) -> tuple[Path, ...]:
        return tuple(filter(None, [paths.local_file(self.path)]))

    def on_disk(self) -> str:
        """Its own path, or that of a copy that lasts as long as this object."""
        if os.path.exists(self.path):
            return self.path
        downloads = Downloads()
        weakref.finalize(self, lambda: downloads.remove())  # This also keeps it until then.
        path = os.path.join(downloads.path, "cube.nc")
        with open_file(self.path) as source, open(path, "wb") as copy:
            shutil.copyfileobj(source, copy, 2**22)
        return path

    @contextmanager
    def seekable(self) -> Iterator[Any]:
        """A local path as it is, or else a file object."""
        if os.path.exists(self.path):
            yield self.path
        else:
            with _lock, _Unfailing(_remote(self.path, self.token)) as stream:
                yield stream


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


@dataclass(frozen=True)
class Stored:
    """A variable that ``fetch`` reads by its path and an index."""

    fetch: Callable[[File, str, Any], NDArray[Any]]
    file: File
    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, key: Any) -> NDArray[Any]:
        with damage_named(self.file.name):
            return self.fetch(self.file, self.path, key)


@contextmanager
def damage_named(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, *archives.DAMAGE) as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"{name} is truncated, damaged or being written ({cause}).\nCopy or download it again."
        ) from error


@lru_cache(maxsize=32)
def _remote(path: str, token: str) -> BinaryIO:
    """Kept, because it holds the parts that were fetched, and the header is among them."""
    return open_file(path)
