"""Open a file under one of GDAL's names for the members of archives, to read its bytes."""

import gzip
import io
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, BinaryIO

DAMAGE = (EOFError, gzip.BadGzipFile, tarfile.TarError, zipfile.BadZipFile, zlib.error)
"""What is raised for an archive that is cut short or corrupt."""

_MEMBER = re.compile(
    r"/vsi(?P<kind>zip|tar)/"
    r"(?:\{(?P<braced>.+)\}|(?P<archive>.+?\.(?:zip|kmz|tar\.gz|tgz|tar)))(?:/(?P<member>.*))?",
    re.IGNORECASE,
)


class _Member(io.BufferedReader):
    """Closing it closes the archives around it too."""

    def __init__(self, member: Any, archives: ExitStack) -> None:
        super().__init__(member)
        self._archives = archives

    def close(self) -> None:
        with self._archives:
            super().close()


def open_member(name: str, open_archive: Callable[[str], BinaryIO]) -> BinaryIO:
    """The file that a ``/vsizip/``, ``/vsitar/`` or ``/vsigzip/`` name stands for.

    ``open_archive`` opens the file that holds it.
    """
    with ExitStack() as stack:
        member: Any = None
        if name.startswith("/vsigzip/"):
            packed = stack.enter_context(open_archive(name.removeprefix("/vsigzip/")))
            member = gzip.GzipFile(fileobj=packed, mode="rb")
        elif match := _MEMBER.fullmatch(name):
            file = stack.enter_context(open_archive(match["braced"] or match["archive"]))
            opener = _from_zip if match["kind"].lower() == "zip" else _from_tar
            member = opener(file, match["member"] or "", stack)
        if member is None:
            raise FileNotFoundError(2, "no such file", name)
        return _Member(member, stack.pop_all())


def zipped_size(name: str) -> int:
    """The size of a member of a local zip, from its list: to seek in it would unpack it."""
    if match := _MEMBER.fullmatch(name):
        with zipfile.ZipFile(match["braced"] or match["archive"]) as archive:
            if entry := _zip_entry(archive, match["member"] or ""):
                return entry.file_size
    raise FileNotFoundError(2, "no such file", name)


def is_member(name: str) -> bool:
    return name.startswith(("/vsizip/", "/vsitar/", "/vsigzip/"))


def _from_zip(file: BinaryIO, wanted: str, stack: ExitStack) -> Any:
    archive = stack.enter_context(zipfile.ZipFile(file))
    entry = _zip_entry(archive, wanted)
    return archive.open(entry) if entry else None


def _zip_entry(archive: zipfile.ZipFile, wanted: str) -> zipfile.ZipInfo | None:
    files = (entry for entry in archive.infolist() if not entry.is_dir())
    return next((entry for entry in files if _is_named(entry.filename, wanted)), None)


def _from_tar(file: BinaryIO, wanted: str, stack: ExitStack) -> Any:
    archive = stack.enter_context(tarfile.open(fileobj=file))  # noqa: SIM115
    for entry in archive:
        if entry.isfile() and _is_named(entry.name, wanted):
            return archive.extractfile(entry)
    return None


def _is_named(stored: str, wanted: str) -> bool:
    """An archive of one file stands for that file."""
    return not wanted or os.path.normpath(stored.replace("\\", "/")) == os.path.normpath(wanted)
