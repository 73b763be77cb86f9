"""The declared options as click's. They pass their text on, for an `OptionSet` to check."""

from collections.abc import Sequence
from typing import Any

import click

from changedet.cli.command import Option, OptionGroup
from changedet.core.options import Declaration, OptionSet, flag_of
from changedet.core.parsing import FLAG
from changedet.workflows.options.commands import declarations

PATH = click.Path(readable=False)
"""Completes as a path in a shell. The library checks it, and words the error."""

images_argument = click.argument(
    "images", nargs=-1, required=True, metavar="I J [K ...]", type=PATH
)


def output_option(metavar: str, text: str) -> OptionGroup:
    """``-o``, which every command that writes requires."""
    option = Option("-o", "--output", required=True, type=PATH, metavar=metavar, help=text)
    return OptionGroup("Output", [option])


def declared_options(
    names: Sequence[str], required: Sequence[str] = (), own: type[OptionSet] = OptionSet
) -> list[OptionGroup]:
    """Click's options for all of a command's ``own`` set, and for these ``names`` of `Settings`."""
    return [
        OptionGroup(declared.section, [_option(name, declared, name in required)])
        for name, declared in declarations(names, own).items()
    ]


def _option(name: str, declared: Declaration, required: bool) -> Option:
    check, default = declared.check, declared.default
    flags = [declared.short, flag_of(name)] if declared.short else [flag_of(name)]
    shown = declared.shown or True
    if default is False:
        return Option(*flags, is_flag=True, help=declared.help)
    if check == FLAG:
        on_and_off = f"{flag_of(name)}/{flag_of(f'no_{name}')}"
        return Option(on_and_off, default=default, show_default=shown, help=declared.help)

    def complete(_context: click.Context, _option: click.Parameter, typed: str) -> list[str]:
        return [choice for choice in check.choices if choice.startswith(typed)]

    repeatable = default == ()
    # Click tells an option with no default from one whose default is None.
    attributes: dict[str, Any] = {} if default in (None, ()) else {"default": default}
    return Option(
        *flags,
        type=PATH if check.is_path else click.UNPROCESSED,
        required=required,
        nargs=check.words,
        multiple=repeatable,
        metavar=declared.metavar or f"[{'|'.join(check.choices)}]",
        shell_complete=complete if check.choices else None,
        show_default=shown,
        help=f"{declared.help} Repeatable." if repeatable else declared.help,
        **attributes,
    )
