"""How a transfer fails, and when it is worth repeating."""

import itertools
import random
import time
from collections.abc import Callable
from typing import TypeVar

from changedet.core.errors import InputError
from changedet.io.paths import display_name
from changedet.io.remote.settings import number, setting

T = TypeVar("T")

SERVED = 206
"""The status of a part of a file that was served, but could not be used."""
_PASSING_STATUSES = {408, 429, 500, 502, 503, 504}
_MOST_STALLS = 2


class FetchError(InputError):
    """A file cannot be had from its server. ``status`` is HTTP's, or 0 if there was none."""

    status = 0

    @property
    def is_denial(self) -> bool:
        return self.status in (401, 403)

    @property
    def means_absent(self) -> bool:
        """For a file that need not exist. Private buckets deny the files that they lack."""
        return 400 <= self.status < 500 and self.status not in _PASSING_STATUSES


def is_outage(error: Exception) -> bool:
    """Whether a server has failed or refused, and not merely lacks a file or has a damaged one."""
    return isinstance(error, FetchError) and error.status not in (200, SERVED, 404, 410)


class FailedAttempt(Exception):
    """One attempt at a transfer failed. ``advice`` replaces the usual second line of the error."""

    def __init__(self, cause: str, status: int = 0, advice: str = "") -> None:
        super().__init__(cause)
        self.status, self.advice = status, advice

    @property
    def may_pass(self) -> bool:
        codes = setting("GDAL_HTTP_RETRY_CODES").upper().replace(",", " ").split()
        is_wanted = "ALL" in codes or str(self.status) in codes
        return is_wanted or self.status in (0, SERVED, *_PASSING_STATUSES)


def repeated(attempt: Callable[[], T], name: str) -> T:
    """Call ``attempt`` until it works, as often as GDAL would, but after a stall only once more.

    The last `FailedAttempt` becomes a `FetchError` about the file ``name``.
    """
    stalls = 0
    for retries in itertools.count():
        started = time.monotonic()
        try:
            return attempt()
        except FailedAttempt as error:
            failure = error
        stalls += time.monotonic() - started >= max(number("GDAL_HTTP_LOW_SPEED_TIME"), 1)
        is_spent = retries >= number("GDAL_HTTP_MAX_RETRY") or stalls >= _MOST_STALLS
        if is_spent or not failure.may_pass:
            break
        time.sleep(number("GDAL_HTTP_RETRY_DELAY") * 2**retries * random.uniform(1, 1.25))

    advice = failure.advice or "Check the address and the server."
    refusal = FetchError(f"{display_name(name)} cannot be fetched ({failure}).\n{advice}")
    refusal.status = failure.status
    raise refusal
