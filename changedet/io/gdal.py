"""The context for calls to GDAL: its settings, its errors and its messages."""

import logging
import os
import tempfile
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import IO, Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.session import Session

from changedet.core.redaction import redacted
from changedet.core.signals import uninterrupted

GDAL_ERRORS = (RasterioError,)
"""What `gdal_call` raises. Catch it outside that block."""

open_handles: "weakref.WeakSet[Any]" = weakref.WeakSet()
"""What `gdal_runtime` closes at its end. Change it only under ``handles_lock``."""
handles_lock = threading.Lock()

_STDERR = 2
# The whole-image PNG decoder returns made-up rows for a truncated file.
_ALWAYS = {"GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO"}


@contextmanager
def gdal_runtime(cache_bytes: int = 64 * 2**20) -> Iterator[None]:
    """Bound GDAL's block cache, and close all handles at the end."""
    runtime = ExitStack()
    try:
        with uninterrupted():
            runtime.enter_context(rasterio.Env(GDAL_CACHEMAX=int(cache_bytes), **_ALWAYS))
            runtime.callback(_close_handles)
        yield
    finally:
        with uninterrupted():
            runtime.close()


def _close_handles() -> None:
    with handles_lock:
        everything = list(open_handles)
    for handle in everything:
        handle.close()


@contextmanager
def gdal_call(url: str = "", **options: str) -> Iterator[None]:
    """Context for calls to GDAL. It keeps GDAL's messages off stderr, in any thread.

    With an ``s3://`` ``url``, rasterio takes the credentials from boto3, if that is installed.
    Ctrl-C waits for the end of the block: rasterio rebuilds the outer environment as it leaves an
    inner one, and would be left with none.
    """
    is_set_up = rasterio.env.hasenv() and _ALWAYS.items() <= rasterio.env.getenv().items()
    # An environment takes longer to set up than a block takes to read.
    environment = nullcontext()
    if url or options or not is_set_up:
        environment = rasterio.Env(_credentials(url), **options, **_ALWAYS)
    with uninterrupted(), environment:
        try:
            yield
        except Exception as error:
            # Some calls let GDAL's errors through in classes that rasterio does not export.
            if type(error).__name__.startswith("CPLE_"):
                raise RasterioError(str(error)) from error
            raise


def _credentials(url: str) -> Any:
    if not url.startswith("s3:"):
        return None
    kind = Session.cls_from_path(url)
    return None if rasterio.env.hasenv() and kind.hascreds(rasterio.env.getenv()) else kind()


class _Shared:
    """A context for the whole process, entered by the first thread in it and left by the last.

    A lock around it would make threads wait in turn for their servers.
    """

    def __init__(self, context: Callable[[], AbstractContextManager[None]]) -> None:
        self._context, self._entered = context, ExitStack()
        self._users, self._lock = 0, threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._entered.enter_context(self._context())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._entered.close()


@_Shared
@contextmanager
def georeferencing_optional() -> Iterator[None]:
    """Without rasterio's warning that a picture has no georeferencing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@_Shared
@contextmanager
def libtiff_silenced() -> Iterator[None]:
    """libtiff prints each failed write straight to stderr. Other lines are passed on afterwards."""
    with ExitStack() as stack:
        with suppress(OSError):  # There may be no stderr, or no room for the lines.
            held = stack.enter_context(tempfile.TemporaryFile())
            stderr = stack.enter_context(open(os.dup(_STDERR), "wb", buffering=0))
            stack.callback(_pass_on, held, stderr)
            os.dup2(held.fileno(), _STDERR)
        yield


def _pass_on(held: IO[bytes], stderr: IO[bytes]) -> None:
    os.dup2(stderr.fileno(), _STDERR)
    held.seek(0)
    with suppress(OSError):
        stderr.writelines(line for line in held if not line.startswith(b"_tiff"))


def open_dataset(path: str, mode: str = "r", **profile: Any) -> Any:
    """``rasterio.open``, for files that need not be georeferenced."""
    with georeferencing_optional:
        return rasterio.open(path, mode, **profile)


def root_cause(error: BaseException) -> str:
    """GDAL's first complaint, on one line. Rasterio's own only says that a call failed."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".")


class _Listener(logging.Handler):
    """Hears what GDAL says through rasterio's log, before the application's handlers do."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.heard: dict[int, list[str]] = {}  # By thread.

    def emit(self, record: logging.LogRecord) -> None:
        messages = self.heard.get(threading.get_ident())
        if messages is not None and record.args and isinstance(record.args, tuple):
            messages.append(str(record.args[-1]).rstrip("."))  # GDAL's own words come last.
        record.msg, record.args = redacted(record.getMessage()), ()


_listener = _Listener()


@_Shared
@contextmanager
def _listening() -> Iterator[None]:
    log = logging.getLogger("rasterio")
    users_level = log.level
    log.setLevel(min(log.getEffectiveLevel(), logging.INFO))  # The level of GDAL's errors.
    log.addHandler(_listener)
    try:
        yield
    finally:
        log.removeHandler(_listener)
        log.setLevel(users_level)


@contextmanager
def gdal_messages() -> Iterator[list[str]]:
    """Collect GDAL's warnings in this thread, and the errors from which it carried on.

    Meanwhile the addresses in rasterio's log lose their secrets.
    """
    thread = threading.get_ident()
    messages = _listener.heard[thread] = []
    try:
        with _listening:
            yield messages
    finally:
        del _listener.heard[thread]
