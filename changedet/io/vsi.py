"""GDAL's own file functions, which rasterio does not wrap. They reach archives and servers."""

import ctypes
import io
import os
from ctypes import c_char_p, c_int, c_size_t, c_uint64, c_void_p
from typing import Any

import rasterio.shutil

# Symbols are also looked up in the libraries that this one needs, so this finds rasterio's GDAL.
_LIBRARY = ctypes.CDLL(rasterio.shutil.__file__)


def function(name: str, result: Any, *arguments: Any) -> Any:
    """A function of GDAL's C API. A call to it releases the interpreter's lock."""
    return ctypes.CFUNCTYPE(result, *arguments)((name, _LIBRARY))


open_file = function("VSIFOpenExL", c_void_p, c_char_p, c_char_p, c_int)
close = function("VSIFCloseL", c_int, c_void_p)
read = function("VSIFReadL", c_size_t, c_void_p, c_size_t, c_size_t, c_void_p)
seek = function("VSIFSeekL", c_int, c_void_p, c_uint64, c_int)
tell = function("VSIFTellL", c_uint64, c_void_p)
stat = function("VSIStatExL", c_int, c_char_p, c_void_p, c_int)
STAT_SETS_ERROR = 0x8
_STAT_EXISTS = 0x1
_STAT_BYTES = 512  # More than any system's struct stat.


def exists(path: str) -> bool:
    status = ctypes.create_string_buffer(_STAT_BYTES)
    return bool(stat(os.fsencode(path), status, _STAT_EXISTS | STAT_SETS_ERROR) == 0)


def size_of(file: int) -> int:
    """The bytes in an open file, which is left at its start."""
    seek(file, 0, os.SEEK_END)
    size: int = tell(file)
    seek(file, 0, os.SEEK_SET)
    return size


class File(io.RawIOBase):
    """Any path that GDAL knows, open for reading."""

    def __init__(self, path: str) -> None:
        self._file = open_file(os.fsencode(path), b"rb", False)
        if not self._file:
            raise FileNotFoundError(f"{path}: no such file")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = memoryview(buffer).nbytes
        return int(read((ctypes.c_char * size).from_buffer(buffer), 1, size, self._file))

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence != os.SEEK_SET:  # GDAL's offsets have no sign.
            seek(self._file, 0, whence)
            offset += tell(self._file)
        seek(self._file, offset, os.SEEK_SET)
        return int(tell(self._file))

    def close(self) -> None:
        if self._file:
            close(self._file)
            self._file = None
        super().close()
