"""The file system behind the aliases. It passes each call on to GDAL's own, and checks the result.

GDAL takes a refused, cut or stalled transfer for the end of the file, and a busy server for a
missing sidecar. Raw formats then read as zeros, with no message. Only below the drivers can that
be seen for every format, inside archives and behind VRTs alike.
"""

import ctypes
import functools
import os
import threading
from collections.abc import Callable
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_size_t, c_uint64, c_void_p
from dataclasses import dataclass
from typing import Any

from rasterio.io import MemoryFile

from changedet.io import vrt, vsi
from changedet.io.remote.aliases import PREFIX, Session, look_up
from changedet.io.remote.netcdf import made_local
from changedet.io.remote.retries import Failure
from changedet.io.remote.servers import Server

# The first members of VSIFilesystemPluginCallbacksStruct, in cpl_vsi.h.
_MEMBERS = (
    *("user_data", "stat", "unlink", "rename", "mkdir", "rmdir", "read_dir", "open", "tell"),
    *("seek", "read", "read_multi_range", "get_range_status", "eof", "write", "flush"),
    *("truncate", "close"),
)
_RANGES = (c_int, POINTER(c_void_p), POINTER(c_uint64), POINTER(c_size_t))
_read_ranges = vsi.function("VSIFReadMultiRangeL", c_int, *_RANGES, c_void_p)
_list_folder = vsi.function("VSIReadDirEx", c_void_p, c_char_p, c_int)
_installing = threading.Lock()
_kept_for_gdal: list[Any] = []


@dataclass(frozen=True)
class _OpenFile:
    server: Server
    name: str
    size: int


_open_files: dict[int, _OpenFile] = {}
"""By GDAL's own pointer, which is what the drivers get, so that most calls need no wrapper."""


def install() -> None:
    with _installing:
        if _kept_for_gdal:
            return
        functions = {
            "stat": _callback(_stat, -1, c_int, c_void_p, c_char_p, c_void_p, c_int),
            "read_dir": _callback(_read_dir, None, c_void_p, c_void_p, c_char_p, c_int),
            "open": _callback(_open, None, c_void_p, c_void_p, c_char_p, c_char_p),
            "read": _callback(_read, 0, c_size_t, c_void_p, c_void_p, c_size_t, c_size_t),
            "read_multi_range": _callback(_read_multi_range, -1, c_int, c_void_p, *_RANGES),
            "tell": vsi.tell,
            "seek": vsi.seek,
            "eof": vsi.function("VSIFEofL", c_int, c_void_p),
            "close": vsi.close,
        }
        table = vsi.function("VSIAllocFilesystemPluginCallbacksStruct", POINTER(c_void_p))()
        for name, function in functions.items():
            table[_MEMBERS.index(name)] = ctypes.cast(function, c_void_p)
        prefix = PREFIX.encode()
        vsi.function("VSIInstallPluginHandler", c_int, c_char_p, c_void_p)(prefix, table)
        _kept_for_gdal.extend([prefix, functions])


def _callback(function: Callable[..., Any], failed: Any, *types: Any) -> Any:
    """An exception cannot pass through C, and ctypes would return rubbish in its place."""

    @functools.wraps(function)
    def guarded(first: Any, *others: Any) -> Any:
        try:
            return function(first, *others)
        except Exception as error:
            if opened := _open_files.get(first):
                opened.server.failure = opened.name, Failure(None, repr(error))
            return failed

    return CFUNCTYPE(*types)(guarded)


def _stat(_: None, alias: bytes, status: int, flags: int) -> int:
    _session, server, name = look_up(os.fsdecode(alias))
    path = os.fsencode(server.path(name))
    found = server.find(name, lambda: vsi.stat(path, status, flags | vsi.STAT_SETS_ERROR) == 0)
    return 0 if found else -1


def _read_dir(_: None, alias: bytes, most: int) -> int | None:
    """None makes GDAL ask for each sidecar. A web page that lists files may be incomplete."""
    _session, server, name = look_up(os.fsdecode(alias))
    if "://" in server.root:
        return None
    listing: list[int | None] = [None]

    def request() -> bool:
        listing[0] = _list_folder(os.fsencode(server.path(name)), most)
        return True

    server.find(name.rstrip("/") + "/", request)
    return listing[0]


def _open(_: None, alias: bytes, mode: bytes) -> int | None:
    session, server, name = look_up(os.fsdecode(alias))
    files: list[int] = []

    def request() -> bool:
        files.append(vsi.open_file(os.fsencode(server.path(name)), b"rb", True))
        return bool(files[-1])

    if mode not in (b"r", b"rb") or not server.find(name, request):
        return None
    file = files[-1]
    _open_files[file] = _OpenFile(server, name, vsi.size_of(file))
    if not name.lower().endswith(".vrt"):
        return file
    return _with_aliased_sources(file, PREFIX + os.path.dirname(os.fsdecode(alias)), session)


def _with_aliased_sources(original: int, folder: str, session: Session) -> int | None:
    size = min(_open_files[original].size, vrt.MAX_BYTES)
    buffer = ctypes.create_string_buffer(size)
    complete = _read(original, ctypes.addressof(buffer), 1, size) == size
    vsi.close(original)
    if not complete:
        return None
    content = vrt.with_sources_renamed(
        buffer.raw, folder, lambda name: made_local(session.alias(name), session)
    )
    with MemoryFile() as copy:
        copy.write(content)
        file: int = vsi.open_file(os.fsencode(copy.name), b"rb", False)  # It outlives its name.
    _open_files[file] = _OpenFile(Server(""), "", vsi.size_of(file))
    return file


def _read(file: int, buffer: int, item_bytes: int, count: int) -> int:
    opened, start = _open_files[file], vsi.tell(file)
    due = min(item_bytes * count, max(opened.size - start, 0))
    opened.server.read_past_end |= due < item_bytes * count

    def request() -> bool:
        vsi.seek(file, start, os.SEEK_SET)
        return bool(vsi.read(buffer, 1, item_bytes * count, file) >= due)

    return due // item_bytes if item_bytes and opened.server.fetch(opened.name, request) else 0


def _read_multi_range(file: int, count: int, buffers: Any, offsets: Any, sizes: Any) -> int:
    """The blocks of a GeoTIFF at once, or failing that one by one."""
    position, server = vsi.tell(file), _open_files[file].server
    if count > 1 and server.try_once(
        lambda: _read_ranges(count, buffers, offsets, sizes, file) == 0
    ):
        return 0
    try:
        for n in range(count):
            vsi.seek(file, offsets[n], os.SEEK_SET)
            if _read(file, buffers[n], 1, sizes[n]) != sizes[n]:
                return -1
        return 0
    finally:
        vsi.seek(file, position, os.SEEK_SET)
