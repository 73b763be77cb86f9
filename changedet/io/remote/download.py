"""Whole files from a server: vectors, tables and headers, which no raster driver reads."""

import io
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from changedet.core.errors import InputError
from changedet.core.signals import abandonable, cleaned_up_by
from changedet.io import paths, vsi
from changedet.io.remote import filesystem
from changedet.io.remote.aliases import Session

_COMPANIONS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    ".gml": (".xsd",),
    ".csv": (".csvt", ".prj"),
}


class RemoteFile(io.RawIOBase):
    """A file on a server, read by ranges. A failure is an InputError, never a short read."""

    def __init__(self, name: str) -> None:
        filesystem.install()
        self.name, self._session = name, Session()
        self.alias = self._session.alias(name)
        with self.checked():
            self._file = vsi.File(self.alias)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with self.checked():
            return self._file.readinto(buffer)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()

    @contextmanager
    def checked(self) -> Iterator[None]:
        """For calls on ``alias`` and the files beside it."""
        cause = None
        with abandonable():
            try:
                yield
            except FileNotFoundError:
                cause = self._session.missing(self.alias) or "no such file"
            cause = self._session.failure() or cause
        if cause:
            raise not_fetched(self.name, cause)


def read_file(name: str, limit: int) -> bytes:
    """The first ``limit`` bytes of a file on this machine or on a server."""
    if not paths.is_remote(name) and not name.startswith("/vsi"):
        with open(name, "rb") as file:
            return file.read(limit)
    with RemoteFile(name) as remote:
        size = remote.seek(0, os.SEEK_END)
        remote.seek(0)
        return remote.read(min(size, limit)) or b""


@contextmanager
def local_copy(name: str) -> Iterator[str]:
    """A local path as it is, or a temporary copy of a file on a server and of its companions."""
    if not paths.is_remote(name):
        yield name
        return
    folder = tempfile.mkdtemp(prefix="changedet-")
    with cleaned_up_by(lambda: shutil.rmtree(folder, ignore_errors=True)):
        with RemoteFile(name) as remote:
            copy = _copy(remote, remote.alias, folder)
            stem, suffix = os.path.splitext(remote.alias)
            for companion in _COMPANIONS.get(suffix.lower(), ()):
                other = stem + (companion.upper() if suffix.isupper() else companion)
                with remote.checked():
                    present = vsi.exists(other)
                if present:
                    _copy(remote, other, folder)
        yield copy


def _copy(remote: RemoteFile, alias: str, folder: str) -> str:
    path = os.path.join(folder, os.path.basename(alias).strip(".") or "file")
    with open(path, "wb") as copy, remote.checked(), vsi.File(alias) as source:
        shutil.copyfileobj(source, copy, 2**22)
    return path


def not_fetched(name: str, cause: str) -> InputError:
    return InputError(
        f"{paths.display_name(name)} cannot be fetched ({cause}).\n"
        "Check the address and the server."
    )
