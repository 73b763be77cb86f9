"""A whole file from a server. On the web that is one plain request.

Services that make their answer on demand, such as a WFS, give neither its size nor ranges of it.
"""

import ctypes
import os
import re
import sys
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_size_t, c_void_p
from typing import BinaryIO

from changedet.io import vsi
from changedet.io.remote.aliases import PREFIX, look_up
from changedet.io.remote.retries import Failure

_WEB = re.compile(r"/vsicurl(?:_streaming)?/(https?://.*)", re.DOTALL)
_PART_BYTES = 2**22


class _Answer(ctypes.Structure):
    """The first members of CPLHTTPResult, in cpl_http.h."""

    _fields_ = (("curl_status", c_int), ("content_type", c_char_p), ("error", c_char_p))


_Receiver = CFUNCTYPE(c_size_t, c_void_p, c_size_t, c_size_t, c_void_p)
_fetch = vsi.function(
    "CPLHTTPFetchEx", POINTER(_Answer), c_char_p, c_void_p, c_void_p, c_void_p, _Receiver, c_void_p
)
_destroy = vsi.function("CPLHTTPDestroyResult", None, POINTER(_Answer))


def save(alias: str, path: str) -> bool:
    """As `copy`, into a file that is left only if the server has one."""
    with open(path, "wb") as target:
        found = copy(alias, target)
    if not found:
        os.remove(path)
    return found


def copy(alias: str, target: BinaryIO, limit: int = sys.maxsize) -> bool:
    """Whether the file was found. Its session knows of a failure. It stops soon after ``limit``."""
    if alias.startswith(PREFIX):
        _, server, file = look_up(alias.removeprefix(PREFIX))
        if url := _WEB.fullmatch(server.path(file)):
            return server.find(file, lambda: _get(url[1], target, limit))
    if not vsi.exists(alias):
        return False
    with vsi.File(alias) as source:
        while target.tell() < limit and (part := source.read(min(_PART_BYTES, limit))):
            target.write(part)
    return True


def _get(url: str, target: BinaryIO, limit: int) -> Failure | bool:
    target.seek(0)
    target.truncate()
    disk_errors: list[OSError] = []

    def receive(data: int, item_bytes: int, count: int, _: None) -> int:
        if target.tell() >= limit:
            return 0
        try:
            target.write(ctypes.string_at(data, item_bytes * count))
        except OSError as error:
            disk_errors.append(error)
            return 0
        return count

    answer = _fetch(os.fsencode(url), None, None, None, _Receiver(receive), None)
    error = (answer.contents.error or b"").decode(errors="replace")
    _destroy(answer)
    if disk_errors:
        raise disk_errors[0]
    if status := re.match(r"HTTP error code : (\d+)", error):
        return Failure(int(status[1]), error)
    return not error or target.tell() >= limit or Failure(0, error)
