"""Whole files and parts of files, wherever they are. A failure is an error, never a short read."""

import io
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, cast

from changedet.core.errors import InputError
from changedet.core.signals import abandonable, clean_up_at_stop, uninterrupted
from changedet.io import archives, paths
from changedet.io.remote import buckets, web
from changedet.io.remote.addresses import Address, parse_address, split_name
from changedet.io.remote.failures import FetchError

_PAGE_BYTES = 2**15
_KEPT_PAGES = 64

_folders: "weakref.WeakSet[Downloads]" = weakref.WeakSet()


class Downloads:
    """A temporary folder of copies, which lasts as long as this object."""

    def __init__(self) -> None:
        with uninterrupted():
            self.path = tempfile.mkdtemp(prefix="changedet-")
            self.remove = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
            _folders.add(self)

    def place_for(self, address: Address) -> str:
        """A path with the file's own name, in a new folder where its sidecars can go too."""
        return os.path.join(tempfile.mkdtemp(dir=self.path), _safe_name(address))

    def add(self, address: Address, sidecars: Iterable[str] = ()) -> str:
        """Copy a file, and those of its sidecars that exist, by their endings. Returns its path."""
        path = self.place_for(address)
        save(address, path)
        save_sidecars(address, map(address.with_ending, sidecars), path)
        return path


def _remove_downloads() -> None:
    for folder in list(_folders):
        folder.remove()


clean_up_at_stop(_remove_downloads)


def save(address: Address, path: str) -> None:
    """Copy the whole file to ``path``, or leave nothing there."""
    try:
        with abandonable():
            if address.is_web:
                with open(path, "wb") as target:
                    web.download(address, target, sys.maxsize)
            else:
                buckets.download(address, path)
    except FetchError:
        if os.path.exists(path):
            os.remove(path)
        raise


def save_sidecars(address: Address, sidecars: Iterable[Address], beside: str) -> list[str]:
    """Copy those that the server has to lie ``beside`` the copy of a file. Returns their paths."""
    found, was_denied = [], False
    for sidecar in sidecars:
        path = os.path.join(os.path.dirname(beside), _safe_name(sidecar))
        for _ in range(2):  # A sidecar must not go missing by one passing denial.
            try:
                save(sidecar, path)
            except FetchError as error:
                if not error.means_absent:
                    raise
                was_denied |= error.is_denial
                if error.is_denial:
                    continue
            else:
                found.append(path)
            break
    if was_denied:  # Once a signature has expired, every file is denied and so seems absent.
        read_start(address, 1)
    return found


def read_start(address: Address, limit: int) -> bytes:
    """The first ``limit`` bytes of a file on a server."""
    with abandonable():
        if address.is_web:
            content = io.BytesIO()
            web.download(address, content, limit)
            return content.getvalue()[:limit]
        if limit <= _PAGE_BYTES and (start := buckets.read_exactly(address, 0, limit)):
            return start
    downloads = Downloads()
    with open(downloads.add(address), "rb") as file:
        return file.read(limit)


def read_file(name: str, limit: int) -> bytes:
    """The first ``limit`` bytes of a file on this machine, in an archive or on a server."""
    if paths.is_remote(name):
        before, address, _ = split_name(name)
        if not before:
            return read_start(address, limit)
    try:
        with open_file(name) as file:
            return file.read(limit)
    except archives.DAMAGE as error:
        raise InputError(
            f"{paths.display_name(name)} is in a truncated or damaged archive ({error})."
        ) from error


def open_file(name: str) -> BinaryIO:
    """A file on this machine, in an archive or on a server, open for reading and seeking."""
    if name.startswith(("zip+", "tar+")):
        before, address, after = split_name(name)
        name = before + address.gdal_path + after
    if archives.is_member(name):
        return archives.open_member(name, open_file)
    if paths.is_remote(name):
        return cast(BinaryIO, _RemoteFile(parse_address(name)))
    if name.startswith("/vsi"):
        return io.BytesIO(buckets.read_virtual(name))
    return open(name, "rb")


@contextmanager
def local_copy(name: str) -> Iterator[str]:
    """A local path as it is, or a temporary copy of a file on a server and of its sidecars."""
    if not paths.is_remote(name):
        yield name
        return
    before, address, after = split_name(name)
    sidecars = paths.vector_sidecars(address.file_name)
    downloads = Downloads()
    try:
        yield before + downloads.add(address, sidecars) + after
    finally:
        downloads.remove()


class _RemoteFile(io.RawIOBase):
    """A file on a server, read by ranges.

    GDAL does not tell where a file in a bucket ends. It is copied whole if that must be known.
    """

    def __init__(self, address: Address) -> None:
        self._address, self._position = address, 0
        self._size: int | None = None
        self._pages: dict[int, bytes] = {}  # The one that was used last comes last.
        self._copy: tuple[Downloads, str] | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += self._measure()
        self._position = offset + (self._position if whence == os.SEEK_CUR else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = len(buffer)
        first_page, skipped = divmod(self._position, _PAGE_BYTES)
        if count > _PAGE_BYTES:
            content = self._read(self._position, count)
        else:  # Headers are read in small pieces, and again and again.
            content = self._page(first_page)[skipped:]
            if skipped + count > _PAGE_BYTES:
                content += self._page(first_page + 1)
            content = content[:count]
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)

    def _page(self, number: int) -> bytes:
        page = self._pages.pop(number, None) or self._read(number * _PAGE_BYTES, _PAGE_BYTES)
        self._pages[number] = page
        if len(self._pages) > _KEPT_PAGES:
            del self._pages[next(iter(self._pages))]
        return page

    def _read(self, start: int, count: int) -> bytes:
        if self._size is not None and start >= self._size:
            return b""
        with abandonable():
            if self._address.is_web:
                content, self._size = web.read_range(self._address, start, count)
                return content
            if not self._copy and (part := buckets.read_exactly(self._address, start, count)):
                return part
        with open(self._copied(), "rb") as file:
            file.seek(start)
            return file.read(count)

    def _measure(self) -> int:
        if self._address.is_web:
            self._page(0)
        return os.path.getsize(self._copied()) if self._size is None else self._size

    def _copied(self) -> str:
        if self._copy is None:
            downloads = Downloads()
            self._copy = downloads, downloads.add(self._address)
        return self._copy[1]


def _safe_name(address: Address) -> str:
    return os.path.basename(address.file_name).strip(".") or "file"
