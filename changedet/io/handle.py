"""A dataset that threads can share safely, and whose errors name the file and the cause."""

import functools
import re
import resource
import threading
import uuid
from collections.abc import Callable
from typing import Any, TypeVar

from rasterio.errors import RasterioError
from rasterio.io import DatasetReader

from changedet.core.errors import InputError
from changedet.core.signals import abandonable
from changedet.io import paths, vrt
from changedet.io.band import NoImageError
from changedet.io.gdal import (
    gdal_call,
    gdal_messages,
    georeferencing_optional,
    handles_lock,
    open_handles,
    root_cause,
)
from changedet.io.remote.blocks import BlockStore, shared_store
from changedet.io.remote.failures import repeated
from changedet.io.remote.rasters import RemoteRaster
from changedet.io.remote.settings import gdal_options
from changedet.io.remote.threads import waiting_threads

T = TypeVar("T")

MOST_OPEN_DATASETS = 512
# libtiff carries on without a tag or a directory that it could not read, such as that of nodata.
_LOST_HEADER = re.compile(r"IO error|Can ?not read TIFF directory|Failed to read directory")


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

    def __init__(self, path: str, name: str, original: str = "") -> None:
        """``name`` stands for ``path`` in messages. ``original`` is set only by pickling."""
        self.path, self.name = path, name
        self.is_remote = vrt.reads_remote(path)
        self._original, self.identity = original, original or uuid.uuid4().hex
        self._remote: RemoteRaster | None = None
        self._dataset: Any = None
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type["Handle"], tuple[str, str, str]]:
        return Handle, (self.path, self.name, self.identity)

    def use(self, task: Callable[[Any], T], problem: str = "is truncated or damaged") -> T:
        """Call ``task`` with the dataset, and again if a transfer from a server was cut.

        GDAL's errors become ones that name the file and this ``problem``.
        """
        if self.is_remote and threading.current_thread() is threading.main_thread():
            # GDAL options that are set in the main thread would hold for all threads.
            with abandonable():
                return waiting_threads().submit(self.use, task, problem).result()
        with self._lock, abandonable():
            try:
                if self.is_remote:
                    return self._use_remote(task)
                with gdal_call():
                    return task(self._dataset or self._open(self.path))
            except (RasterioError, UnicodeError) as error:
                # The traceback of the cause would show a signed address.
                raise self._explained(error, problem) from (None if self.is_remote else error)
            finally:
                if len(open_handles) > _open_limit():
                    self.close()  # Dates are read in turn, so the latest is needed last.

    @property
    def is_streamed(self) -> bool:
        """Whether reading it may need a server. Until it is opened, that is assumed."""
        return self.is_remote and (self._remote is None or bool(self._remote.streamed))

    @functools.cached_property
    def kept_blocks(self) -> BlockStore:
        return shared_store()

    def real_name(self, text: str) -> str:
        """``text`` with the address of each file on a server in place of its temporary copy."""
        return self._remote.original_name(text) if self._remote else text

    def is_copy(self, name: str) -> bool:
        """Whether this is one of the temporary files that stand for those on a server."""
        return self._remote is not None and self._remote.is_copy(name)

    def close(self) -> None:
        with self._lock:
            if self._dataset is not None:
                self._dataset.close()
                self._dataset = None
                with handles_lock:
                    open_handles.discard(self)

    def _open(self, path: str, **options: str) -> Any:
        with georeferencing_optional:
            self._dataset = _Reader(path, **options)
        with handles_lock:
            open_handles.add(self)
        return self._dataset

    def _use_remote(self, task: Callable[[Any], T]) -> T:
        if self._remote is None:
            original = self._original
            self._remote = _shared(self.path, original) if original else RemoteRaster(self.path)
        remote = self._remote
        options = gdal_options(remote.cookie_file) | remote.options
        # This makes GDAL fetch the masks' headers as it opens the file. Later, rasterio would hold
        # the interpreter's lock, and with it every other thread, until the server had answered.
        opening = {"OVERVIEW_LEVEL": "NONE"} if remote.is_streamed_tiff else {}

        def attempt() -> T:
            try:
                with gdal_call(self.path, **options), gdal_messages() as messages:
                    result = task(self._dataset or self._open(remote.path, **opening))
                if lost := next(filter(_LOST_HEADER.search, messages), None):
                    raise RasterioError(lost)
                return result
            except RasterioError as error:
                self.close()  # GDAL would keep the part that it got.
                if not remote.streamed:
                    raise
                cause = root_cause(error)
            raise remote.failure_behind(cause)

        return repeated(attempt, self.name)

    def _explained(self, error: Exception, problem: str) -> InputError:
        if isinstance(error, UnicodeError):
            problem, fix = "has a name or tags that are not UTF-8", "Rename or rewrite it."
        else:
            fix = "Check it with gdalinfo -checksum, or copy it again."
        cause = self.real_name(root_cause(error)).replace(self.path, self.name)
        # A login page is of no known format either, but comes from a server or by a raster's name.
        may_be_raster = self.is_remote or paths.RASTER.search(self.path)
        is_foreign = "not recognized as" in cause and not may_be_raster
        kind = NoImageError if is_foreign else InputError
        return kind(f"{self.name} {problem} ({cause}).\n{fix}")


@functools.lru_cache(maxsize=64)
def _shared(path: str, original: str) -> RemoteRaster:
    """A worker gets a new copy of a handle with each task, but downloads its files only once."""
    return RemoteRaster(path)


def _open_limit() -> int:
    """A dataset may hold two files open, and a run needs others besides."""
    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return MOST_OPEN_DATASETS if files < 0 else min(files // 3, MOST_OPEN_DATASETS)
