"""The declared options as click's. They pass their text on, for ``Settings`` to check."""

from collections.abc import Sequence
from typing import Any

import click

from changedet.cli.command import Option, OptionGroup
from changedet.workflows.options.declaration import flag_of
from changedet.workflows.options.settings import DECLARED, DEFAULTS, MASKS

PATH = click.Path(readable=False)
"""Completes as a path in a shell. The library checks it, and words the error."""

images_argument = click.argument(
    "images", nargs=-1, required=True, metavar="I J [K ...]", type=PATH
)


def output_option(metavar: str, text: str) -> OptionGroup:
    """``-o``, which every command that writes requires."""
    option = Option("-o", "--output", required=True, type=PATH, metavar=metavar, help=text)
    return OptionGroup("Output", [option])


def declared_options(names: Sequence[str], required: Sequence[str] = ()) -> list[OptionGroup]:
    return [OptionGroup(DECLARED[n].section, [_option(n, n in required)]) for n in names]


def _option(name: str, required: bool) -> Option:
    declared, default = DECLARED[name], DEFAULTS[name]
    flags = filter(None, [declared.short, flag_of(name)])
    if default is False:
        return Option(*flags, is_flag=True, help=declared.help)
    choices = declared.check.choices
    attributes: dict[str, Any] = {} if default in (None, ()) else {"default": default}
    if choices:
        attributes["shell_complete"] = lambda _, __, typed: [
            c for c in choices if c.startswith(typed)
        ]
    return Option(
        *flags,
        type=PATH if name in MASKS else click.UNPROCESSED,
        required=required,
        nargs=declared.check.words,
        multiple=default == (),
        metavar=declared.metavar or f"[{'|'.join(choices)}]",
        show_default=declared.shown or True,
        help=declared.help + " Repeatable." * (default == ()),
        **attributes,
    )
