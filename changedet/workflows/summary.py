"""The part of ``summary.json`` that says what was run, on what, and what was guessed."""

import os
import shlex
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from changedet.core.arrays import FilePath, Images, Raster
from changedet.core.notes import Note
from changedet.core.version import FORMAT, __version__
from changedet.io.assemble import Scene
from changedet.io.paths import as_argument, display_name
from changedet.io.readers.source import is_path
from changedet.workflows.options.settings import RESOURCES, Settings


@dataclass(frozen=True)
class Call:
    """What was asked for, with the files as they were given. ``masks`` is by option name."""

    command: str
    images: Images
    masks: Mapping[str, Raster | None]
    output: FilePath | None
    settings: Settings


def summary_header(command: str) -> dict[str, Any]:
    """What every ``summary.json`` starts with."""
    return {"format": FORMAT, "version": __version__, "command": command}


def describe_run(call: Call, scene: Scene, notes: Iterable[Note]) -> dict[str, Any]:
    settings = call.settings
    # Resources change how fast a run is, never what it gives.
    used = {name: value for name, value in asdict(settings).items() if name not in RESOURCES}
    used |= {"looks": scene.looks, "co": dict(settings.co), "nodata": [*map(str, settings.nodata)]}
    used |= {name: list(value) for name, value in used.items() if isinstance(value, tuple)}
    masks = {name: _name(mask) for name, mask in call.masks.items()}
    return {
        **summary_header(call.command),
        "command_line": _command_line(call),
        "inputs": {"images": _names(call.images), **masks},
        "scene": scene.describe(),
        "settings": used,
        "notes": [asdict(note) for note in notes],
    }


def _name(raster: Any) -> str | None:
    if raster is None:
        return None
    return display_name(os.fspath(raster)) if is_path(raster) else "<array>"


def _names(images: Images) -> list[str]:
    return [str(_name(i)) for i in (images if isinstance(images, list | tuple) else [images])]


def _command_line(call: Call) -> str:
    """What to type to run this again, with ``<array>`` for what never was a file."""
    words = ["changedet", call.command, *map(as_argument, _names(call.images))]
    for name, path in {**call.masks, "output": call.output}.items():
        if path is not None:
            words += [f"--{name}", str(_name(path))]
    return shlex.join([*words, *_flags(call.settings)])


def _flags(settings: Settings) -> Iterator[str]:
    for field in fields(settings):
        value, flag = getattr(settings, field.name), f"--{field.name.replace('_', '-')}"
        if value is True:
            yield flag
        elif value != field.default and field.name not in RESOURCES:
            for item in value if isinstance(value, tuple) else [value]:
                yield from (flag, "=".join(item) if isinstance(item, tuple) else str(item))
