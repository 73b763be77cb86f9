"""The record of a finished job, by which the next batch knows that it can be skipped."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

from changedet.core.version import __version__
from changedet.io.paths import is_remote
from changedet.io.publish.folder import SUMMARY, is_unsettled, publish_file
from changedet.io.readers.opening import open_source
from changedet.io.vector.geojson import is_geojson
from changedet.workflows.batch.manifest import Job
from changedet.workflows.options.commands import RESOURCES
from changedet.workflows.options.settings import Settings

RECORD = "job.json"


def fingerprint(job: Job, settings: Settings) -> str | None:
    """A digest of all that the results depend on. None with a URL, whose changes cannot be seen."""
    names = [*job.images, *job.masks.values()]
    if any(map(is_remote, names)):
        return None
    statuses = {str(file): file.stat() for name in names for file in _files(name)}
    described = {
        "version": __version__,
        "inputs": [job.images, job.masks],
        "files": {file: (status.st_size, status.st_mtime_ns) for file, status in statuses.items()},
        "settings": {k: v for k, v in dataclasses.asdict(settings).items() if k not in RESOURCES},
    }
    return _digest(json.dumps(described, sort_keys=True).encode())


def finished_summary(folder: Path, inputs: str | None) -> dict[str, Any] | None:
    """The summary in ``folder``, if it was made from these inputs and its outputs are all there."""
    if inputs is None or is_unsettled(folder):
        return None
    try:
        content = (folder / SUMMARY).read_bytes()
        if json.loads((folder / RECORD).read_bytes()) != _record(inputs, content):
            return None
        summary: dict[str, Any] = json.loads(content)
        sizes = summary["outputs"]
        return summary if all((folder / n).stat().st_size == sizes[n] for n in sizes) else None
    except (OSError, ValueError):
        return None


def write_record(folder: Path, inputs: str | None) -> None:
    with publish_file(folder / RECORD) as path:
        path.write_text(json.dumps(_record(inputs, (folder / SUMMARY).read_bytes())) + "\n")


def _record(inputs: str | None, summary: bytes) -> dict[str, str | None]:
    # The summary's digest shows when something else has since written into the folder.
    return {"inputs": inputs, "summary": _digest(summary)}


def _files(name: str) -> tuple[Path, ...]:
    """With headers and sidecars, which change how a raster is read."""
    if is_geojson(name):
        return (Path(name),) if Path(name).exists() else ()
    return open_source(name, name).files


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
