"""A disk cache for compiled kernels that cannot make a run fail.

numba's own cache raises when no folder is writable or a file is truncated, misses edits to a callee
in another file, and imports the whole compiler, which adds half a second to every run. Here each
kernel is one checksummed file, named after all that it was built from, and whatever goes wrong only
means compiling again. Nothing in numba is replaced: it is handed compiled code before the first
call, and asked for what it has compiled after each.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from changedet.core.jit.folder import cache_folder
from changedet.core.notes import logger
from changedet.core.signals import cleaned_up_by

_PACKAGE = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(r"^ *from changedet\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)
_CHECKSUM_SIZE = hashlib.sha256().digest_size


class CachedKernel:
    """Calls a numba dispatcher, and keeps its machine code for each signature on disk."""

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher = dispatcher
        self._is_loaded = False
        self._known: set[Any] = set()  # The signatures that need no saving.

    def __call__(self, *arguments: Any) -> Any:
        if not self._is_loaded:
            self._load()
        result = self.dispatcher(*arguments)
        if len(self.dispatcher.overloads) > len(self._known):
            self._save()
        return result

    def _load(self) -> None:
        with global_compiler_lock:
            if self._is_loaded:
                return
            context = self.dispatcher.targetctx
            # A damaged pickle, or a new numba, can raise nearly anything.
            with contextlib.suppress(Exception):
                for payload in _read(self._path()).values():
                    # Machine code needs only the runtime, not the slow import of the compiler.
                    rtsys.initialize(context)
                    compiled = _Serialiser().rebuild(context, pickle.loads(payload))
                    self.dispatcher.add_overload(compiled)
            self._known = set(self.dispatcher.overloads)
            self._is_loaded = True
        if not self._known:
            _announce_compiling()

    def _save(self) -> None:
        with global_compiler_lock, contextlib.suppress(Exception):
            fresh = set(self.dispatcher.overloads) - self._known
            self._known |= fresh
            path = self._path()
            if path is None or not fresh:
                return
            payloads = _read(path)  # Another process may have added some meanwhile.
            for signature in fresh:
                compiled = self.dispatcher.overloads[signature]
                if not compiled.library.has_dynamic_globals:
                    payloads[str(signature)] = serialize.dumps(_Serialiser().reduce(compiled))
            _write(path, payloads)

    def _path(self) -> Path | None:
        folder = cache_folder()
        if folder is None:
            return None
        function = self.dispatcher.py_func
        processor = self.dispatcher.targetctx.codegen().magic_tuple()
        build = (sys.version, numba.__version__, numba.config.BOUNDSCHECK, processor)
        key = hashlib.sha256(repr(build).encode())
        for source in sorted(_sources(Path(function.__code__.co_filename))):
            key.update(source.read_bytes())
        name = f"{function.__module__}.{function.__qualname__}"
        return folder / f"{name}-{key.hexdigest()[:24]}.kernel"


class _Serialiser(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """numba's conversion of compiled code to plain data and back."""

    def __init__(self) -> None:
        """Leave out the search for a folder, which numba's class would make and might fail."""


def _read(path: Path | None) -> dict[str, bytes]:
    """A kernel's pickled code by signature. It is empty unless the file is sound."""
    if path is None or not path.exists():
        return {}
    # Others may be able to write to a folder that the user chose.
    if path.lstat().st_uid != path.parent.stat().st_uid:
        return {}
    stored = path.read_bytes()
    checksum, content = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
    return dict(pickle.loads(content)) if checksum == hashlib.sha256(content).digest() else {}


def _write(path: Path, payloads: dict[str, bytes]) -> None:
    content = pickle.dumps(payloads)
    partial = path.with_suffix(f".{os.getpid()}")
    with cleaned_up_by(lambda: partial.unlink(missing_ok=True)):
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        partial.replace(path)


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
