"""GDAL's settings for a run, and dataset handles that threads can share safely."""

import functools
import os
import resource
import threading
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader
from rasterio.session import Session as Credentials

from changedet.core.errors import InputError
from changedet.core.signals import abandonable, uninterrupted
from changedet.io import paths, vrt, vsi
from changedet.io.remote import filesystem, retries
from changedet.io.remote.aliases import PREFIX, Session
from changedet.io.remote.download import not_fetched
from changedet.io.remote.netcdf import made_local

GDAL_ERRORS = (RasterioError, CPLE_BaseError)
MOST_OPEN_DATASETS = 512
# NetCDF that was not known by its name, and so not copied, is refused rather than read unchecked.
_REMOTE_DEFAULTS = retries.DEFAULTS | {"CPL_ENABLE_USERFAULTFD": "NO"}

_warnings_lock = threading.RLock()
_open_handles: "weakref.WeakSet[Handle]" = weakref.WeakSet()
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
        everything = list(_open_handles)
    for handle in everything:
        handle.close()


@contextmanager
def gdal_call(**options: str) -> Iterator[None]:
    """Context for calls to GDAL. It keeps GDAL's messages off stderr, in any thread.

    Ctrl-C waits for its end: rasterio rebuilds the outer environment as it leaves an inner one,
    and would be left with none.
    """
    # The whole-image PNG decoder returns made-up rows for a truncated file.
    with uninterrupted(), rasterio.Env(GDAL_PNG_WHOLE_IMAGE_OPTIM="NO", **options):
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


class _Reader(DatasetReader):  # type: ignore[misc]
    """Rasterio asks GDAL for every band's mask flags on each read, which is slow in a stack."""

    @functools.cached_property
    def mask_flag_enums(self) -> Any:
        return super().mask_flag_enums


class Handle:
    """The one open handle on a dataset, lent to one thread at a time.

    Two threads inside a handle crash or get wrong pixels. A handle for each thread would have its
    own cache, and each would decompress the same strips. (GDAL's own decoding threads make
    strips of one row slower.) A pickled copy starts closed, and asks a server afresh.
    """

    def __init__(self, path: str, name: str) -> None:
        self.path, self.name = path, name
        self._dataset: Any = None
        self._lock = threading.RLock()
        self._session = Session() if vrt.reads_remote(path) else None

    def __reduce__(self) -> tuple[type["Handle"], tuple[str, str]]:
        return Handle, (self.path, self.name)

    @contextmanager
    def borrow(self, problem: str = "is truncated or damaged") -> Iterator[Any]:
        """The dataset. GDAL's errors become ones that name the file and this ``problem``."""
        with self._lock, self._environment(), abandonable():
            try:
                yield self._dataset or self._open()
            except (*GDAL_ERRORS, UnicodeError) as error:
                raise self._explained(error, problem) from error
            finally:
                if len(_open_handles) > _open_limit():
                    self.close()  # Dates are read in turn, so the latest is needed last.
                if self._session and (failure := self._session.failure()):
                    raise not_fetched(self.name, failure)

    def real_name(self, text: str) -> str:
        """A name from the dataset as GDAL's anywhere. For a server, the dataset has aliases."""
        return self._session.real_name(text) if self._session else text

    def close(self) -> None:
        with self._lock:
            if self._dataset is not None:
                self._dataset.close()
                self._dataset = None
                with _registry_lock:
                    _open_handles.discard(self)

    @contextmanager
    def _environment(self) -> Iterator[None]:
        defaults = _REMOTE_DEFAULTS if self._session else {}
        unset = {k: v for k, v in defaults.items() if rasterio.env.get_gdal_config(k) is None}
        with gdal_call(**unset):
            yield

    def _open(self) -> Any:
        self._dataset = (
            self._open_remote(self._session) if self._session else open_dataset(self.path)
        )
        if type(self._dataset) is DatasetReader:
            self._dataset.__class__ = _Reader
        with _registry_lock:
            _open_handles.add(self)
        return self._dataset

    def _open_remote(self, session: Session) -> Any:
        filesystem.install()
        if PREFIX not in (alias := session.alias(self.path)):
            retries.forget_all()
            return open_dataset(alias)
        # Rasterio takes a store's credentials from boto3, but cannot tell the store by an alias.
        kind = Credentials.cls_from_path(self.path if self.path.startswith("s3:") else "")
        credentials = None if kind.hascreds(rasterio.env.getenv()) else kind()
        with rasterio.Env(credentials):
            stem, suffix = os.path.splitext(alias)
            if suffix.lower() == ".hdr" and vsi.exists(alias):
                alias = next(filter(vsi.exists, (stem + s for s in paths.ENVI_DATA)), alias)
            return open_dataset(made_local(alias, session))

    def _explained(self, error: Exception, problem: str) -> InputError:
        cause = root_cause(error)
        if isinstance(error, UnicodeError):
            problem, fix = "has a name or tags that are not UTF-8", "Rename or rewrite it."
        else:
            fix = "Check it with gdalinfo -checksum, or copy it again."
        if self._session:
            alias = self._session.alias(self.path)
            if missing := self._session.missing(f"{alias} {cause}"):
                return not_fetched(self.name, missing)
            if PREFIX not in alias:
                return not_fetched(self.name, cause)
            cause = self.real_name(cause.replace(alias, self.name))
        return InputError(f"{self.name} {problem} ({cause.replace(self.path, self.name)}).\n{fix}")


def _open_limit() -> int:
    """A dataset may hold two files open, and a run needs others besides."""
    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return MOST_OPEN_DATASETS if files < 0 else min(files // 3, MOST_OPEN_DATASETS)
