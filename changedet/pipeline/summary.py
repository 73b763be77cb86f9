"""The part of ``summary.json`` that says what was run, on what, and what was guessed."""

import os
import shlex
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any

from changedet.evaluation.roc import RocTally
from changedet.notes import Note
from changedet.pipeline.layers import FORMAT
from changedet.pipeline.settings import RESOURCES, Settings
from changedet.raster.paths import display_name
from changedet.raster.scene import Scene
from changedet.raster.source import is_path
from changedet.version import __version__


def describe_run(
    command: str, scene: Scene, settings: Settings, paths: Mapping[str, Any], notes: Iterable[Note]
) -> dict[str, Any]:
    """``paths`` holds ``images``, and by option name the masks and the output, as given."""
    # Resources change how fast a run is, never what it gives.
    used = {name: value for name, value in asdict(settings).items() if name not in RESOURCES}
    used |= {"looks": scene.looks, "co": dict(settings.co), "nodata": _text(settings.nodata)}
    used |= {name: list(value) for name, value in used.items() if isinstance(value, tuple)}
    masks = {name: _name(paths[name]) for name in paths if name not in ("images", "output")}
    return {
        "format": FORMAT,
        "version": __version__,
        "command": command,
        "command_line": _command_line(command, settings, paths),
        "inputs": {"images": _names(paths["images"]), **masks},
        "scene": scene.describe(),
        "settings": used,
        "notes": [asdict(note) for note in notes],
    }


def no_curve_note(tally: RocTally) -> Note:
    """Why there is no ROC curve."""
    missing = [name for name, moments in tally.classes.items() if not moments.pixels]
    lacks = f"the truth has no {' or '.join(missing)} pixel where the map is valid"
    return Note("warning", f"{lacks}, so there is no ROC curve")


def _text(value: Any) -> str | None:
    return None if value is None else str(value)


def _name(raster: Any) -> str | None:
    if raster is None:
        return None
    return display_name(os.fspath(raster)) if is_path(raster) else "<array>"


def _names(images: Any) -> list[str]:
    return [str(_name(i)) for i in (images if isinstance(images, list | tuple) else [images])]


def _command_line(command: str, settings: Settings, paths: Mapping[str, Any]) -> str:
    """What to type to run this again, with ``<array>`` for what never was a file."""
    names = _names(paths["images"])
    words = ["changedet", command, *(f"./{n}" if n.startswith("-") else n for n in names)]
    for name, path in paths.items():
        if name != "images" and path is not None:
            words += [f"--{name}", str(_name(path))]
    return shlex.join([*words, *_flags(settings)])


def _flags(settings: Settings) -> Iterator[str]:
    for field in fields(settings):
        value, flag = getattr(settings, field.name), f"--{field.name.replace('_', '-')}"
        if value is True:
            yield flag
        elif value != field.default and field.name not in RESOURCES:
            for item in value if isinstance(value, tuple) else [value]:
                yield from (flag, "=".join(item) if isinstance(item, tuple) else str(item))
