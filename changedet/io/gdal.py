"""GDAL's settings for a run, and dataset handles that threads can share safely."""

import threading
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from changedet.core.errors import InputError
from changedet.core.signals import uninterrupted
from changedet.io import paths

GDAL_ERRORS = (RasterioError, CPLE_BaseError)

# A server that stalls must end a cron job, not hang it. The environment overrides these.
NETWORK_DEFAULTS = {
    "GDAL_HTTP_CONNECTTIMEOUT": "30",
    "GDAL_HTTP_LOW_SPEED_TIME": "60",
    "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
}

_warnings_lock = threading.RLock()
_all_handles: "weakref.WeakSet[Handle]" = weakref.WeakSet()
_registry_lock = threading.Lock()


@contextmanager
def gdal_runtime(cache_bytes: int = 64 * 2**20) -> Iterator[None]:
    """Bound GDAL's block cache, and close all handles at the end."""
    runtime = ExitStack()
    try:
        with uninterrupted():
            runtime.enter_context(rasterio.Env(GDAL_CACHEMAX=int(cache_bytes)))
            runtime.callback(_close_handles)
        yield
    finally:
        with uninterrupted():
            runtime.close()


def _close_handles() -> None:
    with _registry_lock:
        everything = list(_all_handles)
    for handle in everything:
        handle.close()


@contextmanager
def gdal_call() -> Iterator[None]:
    """Context for calls to GDAL. It keeps GDAL's messages off stderr, in any thread.

    Ctrl-C waits for its end: rasterio rebuilds the outer environment as it leaves an inner one,
    and would be left with none.
    """
    unset = {k: v for k, v in NETWORK_DEFAULTS.items() if rasterio.env.get_gdal_config(k) is None}
    # The whole-image PNG decoder returns made-up rows for a truncated file.
    with uninterrupted(), rasterio.Env(GDAL_PNG_WHOLE_IMAGE_OPTIM="NO", **unset):
        yield


def open_dataset(path: str, mode: str = "r", **profile: Any) -> Any:
    """``rasterio.open``, without the warning that a picture has no georeferencing."""
    with _warnings_lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(path, mode, **profile)


def root_cause(error: BaseException) -> str:
    """GDAL's first complaint, on one line. Rasterio's own only says that a call failed."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".")


class Handle:
    """The one open handle on a dataset, lent to one thread at a time.

    Two threads inside a handle crash or get wrong pixels. A handle for each thread would have its
    own cache, and each would decompress the same strips. (GDAL's own decoding threads make
    strips of one row slower.) A pickled copy starts closed.
    """

    def __init__(self, path: str, name: str) -> None:
        self.path, self.name = path, name
        self._dataset: Any = None
        self._lock = threading.RLock()
        with _registry_lock:
            _all_handles.add(self)

    def __reduce__(self) -> tuple[type["Handle"], tuple[str, str]]:
        return Handle, (self.path, self.name)

    @contextmanager
    def borrow(self, problem: str = "is truncated or damaged") -> Iterator[Any]:
        """The dataset. GDAL's errors become ones that name the file and this ``problem``."""
        try:
            with self._lock, gdal_call():
                self._dataset = self._dataset or open_dataset(self.path)
                yield self._dataset
        except (*GDAL_ERRORS, UnicodeError) as error:
            cause = root_cause(error).replace(self.path, self.name)
            if paths.is_remote(self.path):
                problem, fix = "cannot be fetched", "Check the address and the server."
                cause = cause.replace(self.path.partition("?")[2] or "?", "")
            elif isinstance(error, UnicodeError):
                problem, fix = "has a name or tags that are not UTF-8", "Rename or rewrite it."
            else:
                fix = "Check it with gdalinfo -checksum, or copy it again."
            raise InputError(f"{self.name} {problem} ({cause}).\n{fix}") from error

    def close(self) -> None:
        with self._lock:
            if self._dataset is not None:
                self._dataset.close()
                self._dataset = None
