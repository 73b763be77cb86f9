"""One request through GDAL, repeated while the fault may pass, and what the server answered."""

import ctypes
import itertools
import random
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from ctypes import c_char_p, c_int
from dataclasses import dataclass
from typing import Any

from changedet.io import vsi

DEFAULTS = {
    "GDAL_HTTP_CONNECTTIMEOUT": "15",
    "GDAL_HTTP_LOW_SPEED_TIME": "15",
    "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
    "GDAL_HTTP_MAX_RETRY": "4",
    "GDAL_HTTP_RETRY_DELAY": "0.5",
}
"""GDAL would wait for ever and never retry. The user's own settings override these."""

_PASSING = {0, 408, 429, 500, 502, 503, 504}  # 0: no answer at all.
_DENIED = {401, 403}
_FTP_MISSING = 550
_MOST_STALLS = 2
_STATUS = re.compile(r"response[_ ]code(?:=|: )(\d+)")
_TRANSPORT = re.compile(r"(?:CURL error: |curl error msg=|response_code=0, msg=)(.+)")
_DEBUG = 1

_Handler = ctypes.CFUNCTYPE(None, c_int, c_int, c_char_p)
_push_handler = vsi.function("CPLPushErrorHandler", None, _Handler)
_pop_handler = vsi.function("CPLPopErrorHandler", None)
_reset_error = vsi.function("CPLErrorReset", None)
_reset_file_error = vsi.function("VSIErrorReset", None)
_file_error = vsi.function("VSIGetLastErrorMsg", c_char_p)
_option = vsi.function("CPLGetConfigOption", c_char_p, c_char_p, c_char_p)
_thread_option = vsi.function("CPLGetThreadLocalConfigOption", c_char_p, c_char_p, c_char_p)
_set_thread_option = vsi.function("CPLSetThreadLocalConfigOption", None, c_char_p, c_char_p)
_forget_prefix = vsi.function("VSICurlPartialClearCache", None, c_char_p)
forget_all = vsi.function("VSICurlClearCache", None)
_thread = threading.local()


@dataclass(frozen=True)
class Failure:
    """``status`` is HTTP's, 0 for no answer, or None if no request was made."""

    status: int | None
    message: str

    @property
    def is_denial(self) -> bool:
        return self.status in _DENIED

    @property
    def means_absent(self) -> bool:
        """For a request for a file's existence. Private buckets deny the files they lack."""
        if self.status in (None, _FTP_MISSING):
            return True
        return self.status in range(400, 500) and self.status not in _PASSING

    def __str__(self) -> str:
        if self.status and self.status >= 300:
            return f"HTTP status {self.status}"
        return self.message or "the transfer stalled or was cut short"


def forget(path: str) -> None:
    """Drop what GDAL remembers of a file, which it would keep for the life of the process."""
    if "_streaming/" in path:
        forget_all()
    else:
        _forget_prefix(path.encode())


def persist(path: str, request: Callable[[], object], may_lack: bool = False) -> Failure | None:
    """Repeat ``request`` until it returns a true value, or else say why it failed."""
    stalls = 0
    for retries in itertools.count():
        started = time.monotonic()
        if (failure := attempt(request)) is None:
            break
        stalls += time.monotonic() - started >= max(_number("GDAL_HTTP_LOW_SPEED_TIME"), 1)
        spent = retries >= _number("GDAL_HTTP_MAX_RETRY") or stalls >= _MOST_STALLS
        if spent or (may_lack and failure.means_absent) or not _may_pass(failure):
            break
        time.sleep(_number("GDAL_HTTP_RETRY_DELAY") * 2**retries * random.uniform(1, 1.25))
        forget(path)
    return failure


def attempt(request: Callable[[], object]) -> Failure | None:
    """A request may return its Failure. Of a read, GDAL tells it only in debugging messages."""
    own = {"CPL_DEBUG": "ON", "GDAL_HTTP_MAX_RETRY": "0", "GDAL_DISABLE_READDIR_ON_OPEN": "YES"}
    with _options({name: _setting(name) for name in DEFAULTS} | own), _messages() as messages:
        outcome = request()
    errors = [text for level, text in messages if level > _DEBUG]
    if errors:
        _reset_error()  # Rasterio would raise it after a retry that went well.
    if isinstance(outcome, Failure):
        return outcome
    if outcome:
        return None
    text = "\n".join([*(text for _, text in messages), _file_error().decode(errors="replace")])
    statuses = [int(status) for status in _STATUS.findall(text)]
    transport = _TRANSPORT.findall(text)
    # A store may be asked for a listing next, whose answer says nothing of the file.
    telling = [s for s in statuses if s in _PASSING] or [s for s in statuses if s >= 300][-1:]
    status = next(iter(telling or [0] * len(transport) or statuses), None)
    return Failure(status, next(iter(transport + errors), text.rpartition("\n")[2]))


def _may_pass(failure: Failure) -> bool:
    if failure.status is None or failure.status < 300:
        return "Range downloading not supported" not in failure.message
    codes = _setting("GDAL_HTTP_RETRY_CODES").upper()
    return codes == "ALL" or failure.status in {*_PASSING, *map(int, re.findall(r"\d+", codes))}


def _setting(name: str) -> str:
    value = _option(name.encode(), None)
    return DEFAULTS.get(name, "") if value is None else str(value.decode(errors="replace"))


def _number(name: str) -> float:
    try:
        return max(float(_setting(name)), 0)
    except ValueError:
        return float(DEFAULTS[name])


@contextmanager
def _options(options: Mapping[str, str]) -> Iterator[None]:
    before = {name.encode(): _thread_option(name.encode(), None) for name in options}
    for name, value in options.items():
        _set_thread_option(name.encode(), value.encode())
    try:
        yield
    finally:
        for key, earlier in before.items():
            _set_thread_option(key, earlier)


@contextmanager
def _messages() -> Iterator[list[tuple[int, str]]]:
    _thread.messages = []
    _reset_file_error()
    _push_handler(_collect)
    try:
        yield _thread.messages
    finally:
        _pop_handler()


def _remember(level: int, _number: int, message: bytes) -> None:
    _thread.messages.append((level, message.decode(errors="replace")))


_collect: Any = _Handler(_remember)
