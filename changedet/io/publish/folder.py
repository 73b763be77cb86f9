"""The one way that outputs reach their final names: whole, or not at all."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from changedet.core.arrays import FilePath
from changedet.core.errors import InputError
from changedet.core.notes import fail_if_warned, logger
from changedet.core.signals import cleaned_up_by
from changedet.io.paths import is_remote
from changedet.io.publish.sidecars import is_sidecar, is_users_style, sidecars_of
from changedet.io.publish.staging import Staging, final_path, is_plain_name, write_failure

SUMMARY = "summary.json"
FOLDER_KEY = "run"

Inputs = Iterable[FilePath]


class Stage:
    """The outputs of one run into one folder."""

    def __init__(self, staging: Staging, inputs: Inputs) -> None:
        self._staging = staging
        self._inputs: set[tuple[int, int] | None] = set()
        self.protect(inputs)

    def protect(self, inputs: Inputs) -> None:
        """Never replace or remove these files."""
        self._inputs |= {_identity(Path(file)) for file in inputs} - {None}

    def path(self, name: str) -> Path:
        """Where to write the output ``name``. Ask early: this refuses to replace an input."""
        target = self._staging.folder / name
        if self._is_input(name):
            raise InputError(f"{target} is an input and would be overwritten. Choose another -o.")
        if target.exists() and not target.is_file():
            what = "a folder" if target.is_dir() else "not an ordinary file"
            raise InputError(f"{target} is {what}, so it cannot be replaced. Choose another -o.")
        return self._staging.new / name

    def folder(self, name: str) -> Path:
        """An empty folder, which replaces the whole folder ``name`` along with the outputs."""
        target = self._staging.folder / name
        if target.is_symlink() or (target.exists() and not target.is_dir()):
            raise InputError(f"{target} is a file or a link, not a folder. Choose another -o.")
        if any(_identity(file) in self._inputs for file in target.rglob("*")):
            raise InputError(f"{target} holds an input and would be replaced. Choose another -o.")
        (self._staging.new / name).mkdir(exist_ok=True)
        return self._staging.new / name

    def scratch(self, name: str) -> Path:
        """A temporary file on the outputs' disk, removed however the run ends."""
        return self._staging.scratch / name

    @contextmanager
    def clearing_scratch(self) -> Iterator[None]:
        """Remove the temporary files while the block runs, since freeing their pages takes time."""
        with ThreadPoolExecutor(1) as thread:
            for folder in list(self._staging.scratch.iterdir()):
                thread.submit(shutil.rmtree, folder, ignore_errors=True)
            yield

    def commit(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        """Publish all that was written, then ``summary.json``, and return that file's content.

        The summary gains ``outputs``: the size in bytes of each file, by name.
        """
        staged = [p for p in sorted(self._staging.new.iterdir()) if self._may_replace(p.name)]
        sizes = {path.name: path.stat().st_size for path in staged if path.is_file()}
        names = [path.name for path in staged if not is_sidecar(path.name)]
        text = json.dumps({**summary, "outputs": sizes}, indent=2)
        self.path(SUMMARY).write_text(text + "\n", encoding="utf-8")
        stale = [
            name for name in self._earlier_outputs(summary.get("command")) if name not in sizes
        ]
        self.publish([*names, SUMMARY], stale)
        if stale:
            logger.info(
                "Removed %s, which an earlier run made and this one does not.", ", ".join(stale)
            )
        return dict(json.loads(text))

    def publish(self, names: list[str], stale: list[str]) -> None:
        """Rename ``names`` and their sidecars into place. Remove ``stale`` and old sidecars."""
        fail_if_warned()
        folder, new = self._staging.folder, self._staging.new
        beside = dict.fromkeys(sidecar for name in names + stale for sidecar in sidecars_of(name))
        sidecars = list(filter(self._may_replace, beside))
        fresh = [name for name in sidecars if (new / name).exists()]
        obsolete = [
            name
            for name in stale + sidecars
            if os.path.isfile(folder / name) and name not in fresh and not self._is_input(name)
        ]
        self._staging.swap([*fresh, *names], obsolete)

    def _may_replace(self, name: str) -> bool:
        """Not a sidecar that is an input, or a style of the user's own."""
        return not is_sidecar(name) or not (
            self._is_input(name) or is_users_style(self._staging.folder / name)
        )

    def _is_input(self, name: str) -> bool:
        return _identity(self._staging.folder / name) in self._inputs

    def _earlier_outputs(self, command: str | None) -> list[str]:
        """Files that the last run made, and that nobody has rewritten since."""
        folder = self._staging.folder
        try:
            earlier = json.loads((folder / SUMMARY).read_bytes())
            sizes = dict(earlier["outputs"])
        except (OSError, ValueError, KeyError, TypeError):
            return []
        names = [name for name in sizes if is_plain_name(name) and os.path.isfile(folder / name)]
        names = [name for name in names if not is_sidecar(name)]  # They go with their maps.
        simulated = earlier.get("command") == "simulate" != command
        if simulated or any(self._is_input(name) for name in names):
            return []  # That run made data, not results.
        return [name for name in names if (folder / name).stat().st_size == sizes[name]]


@contextmanager
def publish_folder(
    folder: FilePath, inputs: Inputs = (), is_watch: bool = False
) -> Iterator[Stage]:
    """Stage outputs for a folder. Without ``commit`` it stays as it was.

    Args:
        inputs: Files that must never be replaced or removed.
        is_watch: Whether ``monitor`` is writing. No other command may replace its results.
    """
    with _staged(_local(folder), FOLDER_KEY, os.fspath(folder)) as staging:
        stage = Stage(staging, inputs)
        stage.path(SUMMARY)
        if not is_watch and _holds_watch(staging.folder):
            raise InputError(f"{folder} holds the results of monitor. Choose another -o.")
        yield stage


def _holds_watch(folder: Path) -> bool:
    """Its record may be of files that are long gone, so no other command may replace it."""
    marks = ["state/state.json"], ["status.tif", "timeline.csv"]
    return any(all((folder / name).is_file() for name in names) for names in marks)


@contextmanager
def publish_file(target: FilePath, inputs: Inputs = ()) -> Iterator[Path]:
    """Yield a path to write, which replaces ``target`` if the block ends without an error."""
    path = _local(target)
    if os.fspath(target).endswith(os.sep) or (path.exists() and not path.is_file()):
        raise InputError(f"{target} is a folder or a device. Give -o the name of a file.")
    # A lock for each file, so that parallel rules of a Makefile can share a folder.
    key = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]
    with _staged(path.parent, key, os.fspath(target)) as staging:
        stage = Stage(staging, inputs)
        yield stage.path(path.name)
        stage.publish([path.name], [])


def is_unsettled(folder: Path) -> bool:
    """Whether a run is writing to ``folder``, or was killed while it did."""
    return Staging(folder, FOLDER_KEY).root.exists()


@contextmanager
def _staged(folder: Path, key: str, target: str) -> Iterator[Staging]:
    staging = Staging(folder, key)
    try:
        with cleaned_up_by(staging.release):
            _acquire(staging, target)
            yield staging
    except (ConnectionError, TimeoutError):
        raise  # A closed pipe or a lost cluster is no fault of the disk.
    except OSError as error:
        file = final_path(Path(error.filename)) if isinstance(error.filename, str) else target
        raise write_failure(file, error.strerror or error) from error


def _acquire(staging: Staging, target: str) -> None:
    try:
        staging.acquire(target)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(
            f"Cannot write to {target}: a file stands where a folder is needed. Choose another -o."
        ) from error
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(
            f"Cannot write to {target}: {error.strerror}. Choose another -o."
        ) from error


def _local(target: FilePath) -> Path:
    name = os.fspath(target)
    if name in ("", "-") or is_remote(name) or name.startswith("/vsi"):
        raise InputError(f"Cannot write to {name!r}. Give -o a path on a local or mounted disk.")
    path = Path(name).absolute()
    # GDAL takes only UTF-8, and a sidecar's name must still fit in the usual 255 bytes.
    if re.search("[\udc80-\udcff]", str(path)) or max(map(len, bytes(path).split(b"/"))) > 240:
        raise InputError(f"Cannot write to {name!r}: too long, or not UTF-8. Choose another -o.")
    return path


def _identity(path: Path) -> tuple[int, int] | None:
    """The same for every spelling of a file's path, and for every link to it."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
