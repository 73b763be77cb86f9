"""A Zarr store on a server, read with the same retries and checks as any other file."""

import asyncio
import re
from typing import Any

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.buffer import cpu
from zarr.storage import MemoryStore

from changedet.core.errors import InputError
from changedet.io.remote.download import read_file

MOST_BYTES = 2**31
_ABSENT = re.compile(r"\((HTTP status 404|no such file)")
# A private bucket denies the files that it lacks, and zarr asks for each version's headers.
_DENIED_HEADER = re.compile(r"\(HTTP status 403 for (zarr\.json|\.z\w+)\)")


class ServerStore(MemoryStore):  # type: ignore[misc]
    """It cannot be listed, so only consolidated metadata tell its arrays."""

    def __init__(self, url: str) -> None:
        super().__init__(read_only=True)
        self._url = url

    def __str__(self) -> str:
        return "the store"

    async def get(
        self, key: str, prototype: BufferPrototype | None = None, byte_range: Any = None
    ) -> Buffer | None:
        root, mark, query = self._url.partition("?")
        url = f"{root.rstrip('/')}/{key}{mark}{query}"
        try:
            content = await asyncio.to_thread(read_file, url, MOST_BYTES)
        except InputError as error:
            if _ABSENT.search(str(error)) or _DENIED_HEADER.search(str(error)):
                return None  # A chunk of nothing but fill is not stored.
            raise
        whole = cpu.Buffer.from_bytes(content)
        return await MemoryStore({key: whole}).get(
            key, prototype or cpu.buffer_prototype, byte_range
        )
