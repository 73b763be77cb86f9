"""Reach the bytes of a cube's file, here or on a server, and name the file when they are bad."""

import os
import shutil
import threading
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from changedet.core.errors import InputError
from changedet.io import paths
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
            with _lock:
                yield _remote(self.path, self.token)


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
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, BadZipFile) as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"{name} is truncated, damaged or being written ({cause}).\nCopy or download it again."
        ) from error


@lru_cache(maxsize=32)
def _remote(path: str, token: str) -> BinaryIO:
    """Kept, because it holds the parts that were fetched, and the header is among them."""
    return open_file(path)
