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
from changedet.io.remote import filesystem, whole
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
        self.name, self._session = name, Session()
        with _checked(name, self._session) as alias:
            self._file = vsi.File(alias)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _checked(self.name, self._session):
            return self._file.readinto(buffer)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()


def read_file(name: str, limit: int) -> bytes:
    """The first ``limit`` bytes of a file on this machine or on a server."""
    if not paths.is_remote(name) and not name.startswith("/vsi"):
        with open(name, "rb") as file:
            return file.read(limit)
    content = io.BytesIO()
    with _checked(name, Session()) as alias:
        if not whole.copy(alias, content, limit):
            raise FileNotFoundError
    return content.getvalue()[:limit]


@contextmanager
def local_copy(name: str) -> Iterator[str]:
    """A local path as it is, or a temporary copy of a file on a server and of its companions."""
    if not paths.is_remote(name):
        yield name
        return
    folder = tempfile.mkdtemp(prefix="changedet-")
    with cleaned_up_by(lambda: shutil.rmtree(folder, ignore_errors=True)):
        with _checked(name, Session()) as alias:
            if not whole.save(alias, copy := _place(alias, folder)):
                raise FileNotFoundError
            stem, suffix = os.path.splitext(alias)
            for companion in _COMPANIONS.get(suffix.lower(), ()):
                other = stem + (companion.upper() if suffix.isupper() else companion)
                whole.save(other, _place(other, folder))
        yield copy


def _place(alias: str, folder: str) -> str:
    return os.path.join(folder, os.path.basename(alias).strip(".") or "file")


@contextmanager
def _checked(name: str, session: Session) -> Iterator[str]:
    """Yields the alias. At the end, any request that failed is an error."""
    filesystem.install()
    alias, cause = session.alias(name), None
    with abandonable():
        try:
            yield alias
        except FileNotFoundError:
            cause = session.missing(alias) or "no such file"
        cause = session.failure() or cause
    if cause:
        raise not_fetched(name, cause)


def not_fetched(name: str, cause: str) -> InputError:
    return InputError(
        f"{paths.display_name(name)} cannot be fetched ({cause}).\n"
        "Check the address and the server."
    )
