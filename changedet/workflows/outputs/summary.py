"""The part of ``summary.json`` that says what was run, on what, and what was guessed."""

import os
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from changedet.core.arrays import FilePath, Images
from changedet.core.notes import Note
from changedet.core.options import OptionSet, flag_of
from changedet.core.stack import Stack
from changedet.core.version import FORMAT, __version__
from changedet.io.paths import as_argument, display_name, is_path
from changedet.io.stac.documents import may_be_stac
from changedet.io.vector.geo_interface import is_geometry
from changedet.workflows.options.commands import ALERTS, RESOURCES
from changedet.workflows.options.settings import DEFAULTS, MASKS, Settings
from changedet.workflows.searched_area import SearchedPolygon


@dataclass(frozen=True)
class Call:
    """What was asked for, with the files as they were given."""

    command: str
    images: Images
    output: FilePath | None
    settings: Settings
    options: Sequence[str]
    """The names of those that the command takes."""
    own: OptionSet = field(default_factory=OptionSet)
    """The options that only this command has."""


def summary_header(command: str) -> dict[str, Any]:
    """What every ``summary.json`` starts with."""
    return {"format": FORMAT, "version": __version__, "command": command}


def describe_run(call: Call, stack: Stack, notes: Iterable[Note]) -> dict[str, Any]:
    """`describe_call`, with the ``scene`` and the looks that were used."""
    summary = describe_call(call, notes)
    summary["settings"]["looks"] = stack.looks
    return summary | {"scene": stack.describe()}


def describe_call(call: Call, notes: Iterable[Note]) -> dict[str, Any]:
    """The header, ``command_line``, ``inputs``, ``settings`` and ``notes`` of a summary."""
    settings = call.settings
    # Resources change how fast a run is, never what it gives.
    unused = RESOURCES + MASKS + tuple(name for name in ALERTS if name not in call.options)
    used = {name: getattr(settings, name) for name in DEFAULTS if name not in unused}
    used |= {name: getattr(call.own, name) for name in call.own.declared()}
    used |= {"co": dict(settings.co), "nodata": [*map(str, settings.nodata)]}
    used |= {name: list(value) for name, value in used.items() if isinstance(value, tuple)}
    masks = {name: _name(getattr(settings, name)) for name in MASKS if name in call.options}
    used |= {name: mask for name, mask in masks.items() if name not in ("truth", "stable")}
    return {
        **summary_header(call.command),
        "command_line": _command_line(call),
        "inputs": {"images": _names(call.images), **masks},
        "settings": used,
        "notes": [asdict(note) for note in notes],
    }


def _name(raster: Any) -> str | list[Any] | None:
    if raster is None:
        return None
    if isinstance(raster, tuple):
        return [_name(each) for each in raster]
    if isinstance(raster, SearchedPolygon):
        return "<area of the search>"
    if is_geometry(raster):
        return "<geometry>"
    return display_name(os.fspath(raster)) if is_path(raster) else "<array>"


def _names(images: Images) -> list[str]:
    given = images if isinstance(images, list | tuple) else [images]
    return ["<items>" if may_be_stac(i) and not is_path(i) else str(_name(i)) for i in given]


def _command_line(call: Call) -> str:
    """What to type to run this again, with ``<array>`` for what never was a file."""
    words = ["changedet", call.command, *map(as_argument, _names(call.images))]
    for name, path in [*call.settings.masks, ("output", call.output)]:
        if path is not None and not isinstance(path, SearchedPolygon):
            words += [f"--{name}", str(_name(path))]
    return shlex.join([*words, *_flags(call.settings), *_flags(call.own)])


def _flags(options: OptionSet) -> Iterator[str]:
    """The words for each option that is not at its default, but for masks and resources."""
    for name, declared in options.declared().items():
        value, flag = getattr(options, name), flag_of(name)
        if value is True:
            yield flag
        elif name in RESOURCES + MASKS or value == declared.default:
            continue
        elif declared.check.words > 1:
            yield from (flag, *map(str, value))
        else:
            for item in value if isinstance(value, tuple) else [value]:
                yield from (flag, "=".join(item) if isinstance(item, tuple) else str(item))
