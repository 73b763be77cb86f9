"""A disk cache for compiled kernels that cannot make a run fail.

numba's own cache raises when no folder is writable or a file is truncated, and misses edits to a
callee in another file. Here each kernel is one checksummed file, named after all that it was
built from, and whatever goes wrong only means compiling again.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from changedet.core.jit.folder import cache_folder
from changedet.core.notes import logger
from changedet.core.signals import cleaned_up_by

_PACKAGE = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(r"^ *from changedet\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)
_CHECKSUM_SIZE = hashlib.sha256().digest_size


def keep_on_disk(dispatcher: Any) -> None:
    """Give a numba dispatcher this cache. If numba ignored it, each run would compile afresh."""
    dispatcher._cache = KernelCache(dispatcher.py_func)


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Stands in for the cache of one numba dispatcher."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        # A damaged pickle, or a new numba, can raise nearly anything.
        with contextlib.suppress(Exception):
            path = self._path(signature, context.codegen())
            # Others may be able to write to a folder that the user chose.
            own = path is not None and path.lstat().st_uid == path.parent.stat().st_uid
            stored = path.read_bytes() if path and own else b""
            checksum, payload = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
            if checksum == hashlib.sha256(payload).digest():
                # Machine code needs only the runtime, not the slow import of numba's compiler.
                rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            path = self._path(signature, result.codegen)
            if path is None or result.library.has_dynamic_globals:
                return
            payload = serialize.dumps(result._reduce())
            partial = path.with_suffix(f".{os.getpid()}")
            with cleaned_up_by(lambda: partial.unlink(missing_ok=True)):
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(path)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        folder = cache_folder()
        if folder is None:
            return None
        sources = sorted(_sources(Path(self._function.__code__.co_filename)))
        build = (sys.version, numba.__version__, numba.config.BOUNDSCHECK, codegen.magic_tuple())
        name = f"{self._function.__module__}.{self._function.__qualname__}"
        key = hashlib.sha256(repr((str(signature), build)).encode())
        for source in sources:
            key.update(source.read_bytes())
        return folder / f"{name}-{key.hexdigest()[:24]}.kernel"


def _sources(module: Path) -> set[Path]:
    """A module's file and those of the package's modules that it imports, at any depth."""
    found, waiting = {module}, [module]
    while waiting:
        imported = _imported_by(waiting.pop()) - found
        found |= imported
        waiting += imported
    return found


@functools.cache
def _imported_by(module: Path) -> frozenset[Path]:
    files = []
    for origin, names in _OWN_IMPORT.findall(module.read_text("utf-8")):
        place = _PACKAGE.joinpath(*origin.split("."))
        if place.is_dir():
            files += [place / f"{name}.py" for name in re.findall(r"\w+", names)]
        else:
            files.append(place.with_suffix(".py"))
    return frozenset(file for file in files if file.is_file())


@functools.cache
def _announce_compiling() -> None:
    logger.info("compiling kernels for this machine; later runs will reuse them")
