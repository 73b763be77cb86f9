"""Where compiled kernels are kept."""

import contextlib
import functools
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import platformdirs


@functools.cache
def cache_folder() -> Path | None:
    """The first usable folder for the cache, if there is one."""
    for folder in _candidates():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The files hold code, so another user's folder is not to be trusted.
            if folder.lstat().st_uid == _owner_of_new_file(folder):
                return folder
    return None


def _owner_of_new_file(folder: Path | None = None) -> int:
    with tempfile.TemporaryFile(dir=folder) as file:
        return os.fstat(file.fileno()).st_uid


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("CHANGEDET_CACHE_DIR"):
        yield Path(chosen)
    if parent := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(parent, "changedet")
    with contextlib.suppress(KeyError, RuntimeError):  # A container's user may have no home.
        if (usual := platformdirs.user_cache_path("changedet", appauthor=False)).is_absolute():
            yield usual
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir(), f"changedet-{_owner_of_new_file()}")
