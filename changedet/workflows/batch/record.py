"""The record of a finished job, by which the next batch knows that it can be skipped."""

import hashlib
import json
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from changedet.core.errors import InputError
from changedet.core.version import __version__
from changedet.io import paths, vrt
from changedet.io.catalogue.arguments import list_arguments
from changedet.io.gdal import gdal_runtime
from changedet.io.masks.labels import files_of
from changedet.io.paths import is_path
from changedet.io.publish.folder import SUMMARY, is_unsettled, publish_file
from changedet.io.publish.sidecars import is_sidecar
from changedet.io.readers.opening import open_bands
from changedet.io.stac.documents import may_be_stac
from changedet.workflows.options.commands import DETECT, RESOURCES
from changedet.workflows.options.settings import MASKS, Settings

JOB_FILE = "job.json"
_NO_EFFECT = (*RESOURCES, *MASKS, "strict")


def fingerprint(images: Sequence[str], settings: Settings) -> str | None:
    """A digest of all that the results depend on. None with a URL, whose changes cannot be seen."""
    masks = [os.fspath(mask) for _, mask in settings.masks if is_path(mask)]
    if any(map(paths.is_remote, [*images, *masks])):
        return None
    with gdal_runtime():
        files = {file for name in masks for file in _files(name, files_of)}
        files.update(Path(name) for name in images if may_be_stac(name) and Path(name).is_file())
        for image in list_arguments(list(images)):
            if paths.is_remote(image.name):
                return None
            files.update(_files(image.value, lambda name: open_bands(name, name)[0].files))
    if any(vrt.reads_remote(str(file)) for file in files):
        return None
    statuses = {str(file): file.stat() for file in files}
    described = {
        "version": __version__,
        "images": images,
        "masks": [(option, _identity(mask)) for option, mask in settings.masks],
        "files": {file: (status.st_size, status.st_mtime_ns) for file, status in statuses.items()},
        "settings": {name: getattr(settings, name) for name in DETECT if name not in _NO_EFFECT},
    }
    return _digest(json.dumps(described, sort_keys=True).encode())


def finished_summary(folder: Path, inputs: str | None) -> dict[str, Any] | None:
    """The summary in ``folder``, if it was made from these inputs and its outputs are all there."""
    if inputs is None or is_unsettled(folder):
        return None
    try:
        content = (folder / SUMMARY).read_bytes()
        if json.loads((folder / JOB_FILE).read_bytes()) != _record(inputs, content):
            return None
        summary: dict[str, Any] = json.loads(content)
        # A GIS rewrites sidecars when it shows a map.
        sizes = {name: size for name, size in summary["outputs"].items() if not is_sidecar(name)}
        return summary if all((folder / n).stat().st_size == sizes[n] for n in sizes) else None
    except (OSError, ValueError):
        return None


def write_record(folder: Path, inputs: str | None) -> None:
    with publish_file(folder / JOB_FILE) as path:
        path.write_text(json.dumps(_record(inputs, (folder / SUMMARY).read_bytes())) + "\n")


def _record(inputs: str | None, summary: bytes) -> dict[str, str | None]:
    # The summary's digest shows when something else has since written into the folder.
    return {"inputs": inputs, "summary": _digest(summary)}


def _files(name: str, listed_by: Callable[[str], Iterable[Path]]) -> Iterator[Path]:
    """With headers and sidecars, and all that is in a dataset that is a folder, such as Zarr."""
    found = [Path(name)]
    with suppress(InputError):  # The job says so, if it needs this file.
        found += listed_by(name)
    for path in found:
        yield from filter(Path.is_file, path.rglob("*") if path.is_dir() else [path])


def _identity(mask: Any) -> str:
    return os.fspath(mask) if is_path(mask) else _digest(pickle.dumps(mask))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
