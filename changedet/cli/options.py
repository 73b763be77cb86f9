"""The declared options as click's. They pass their text on, for an `OptionSet` to check."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import click
from click.core import ParameterSource

from changedet.cli.terminal import verbosity_options
from changedet.core.errors import InputError
from changedet.core.notes import strictly
from changedet.core.options import Declaration, OptionSet, flag_of
from changedet.core.parsing import FLAG
from changedet.workflows.options.commands import declarations
from changedet.workflows.options.settings import displaced


class Option(click.Option):
    """An option that ``CHANGEDET_<COMMAND>_<NAME>`` or else ``CHANGEDET_<NAME>`` can set."""

    def __init__(self, *names: str, **attributes: Any) -> None:
        attributes.setdefault("show_default", True)
        super().__init__(names, **attributes)
        self.variable = max(self.opts, key=len).lstrip("-").replace("-", "_").upper()

    def resolve_envvar_value(self, ctx: click.Context) -> str | None:
        self.envvar = self._variables(ctx)
        return super().resolve_envvar_value(ctx)

    def process_value(self, ctx: click.Context, value: Any) -> Any:
        try:
            return super().process_value(ctx, value)
        except click.BadParameter as error:
            if value == (text := self.resolve_envvar_value(ctx)) and text:
                message = f"{error.message} (from {self.source(ctx)})"
                raise click.BadParameter(message, ctx, self) from error
            raise

    def source(self, ctx: click.Context) -> str:
        """The variable that gave the value."""
        return next(filter(os.environ.get, self._variables(ctx)))

    def _variables(self, ctx: click.Context) -> list[str]:
        commands = reversed(ctx.command_path.upper().split()[1:])  # Two, as in "fit series".
        return [f"CHANGEDET_{c}{self.variable}" for c in (*(f"{c}_" for c in commands), "")]


@dataclass(frozen=True)
class OptionGroup:
    """Options that stand under one heading in ``--help``."""

    title: str
    options: Sequence[click.Option]


class GroupedCommand(click.Command):
    """Lists its options group by group."""

    groups: Sequence[OptionGroup] = ()

    def invoke(self, ctx: click.Context) -> Any:
        """The command line wins over the environment, whose faults are named as its own."""
        inherited = [
            option
            for option in self.params
            if isinstance(option, Option)
            and ctx.get_parameter_source(option.name or "") == ParameterSource.ENVIRONMENT
        ]
        names = {option.name for option in inherited}
        typed = {name: value for name, value in ctx.params.items() if name not in names}
        ctx.params |= {name: None for name in displaced(typed) if name in names}
        strict = bool(ctx.params.get("strict"))
        if strict and "output" not in ctx.params:
            ctx.params["strict"] = False  # A command that only prints does so before it fails.
        try:
            with strictly(strict):
                return super().invoke(ctx)
        except InputError as error:
            for option in inherited:
                if str(error).startswith(f"{max(option.opts, key=len)} "):
                    raise InputError(f"{error} (from {option.source(ctx)})") from error
            raise

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[click.Parameter]] = {}
        for group in self.groups:
            sections.setdefault(group.title, []).extend(group.options)
        grouped = [option for options in sections.values() for option in options]
        sections["General"] = [
            p for p in self.get_params(ctx) if p not in grouped and isinstance(p, click.Option)
        ]
        for title, options in sections.items():
            with formatter.section(title):
                formatter.write_dl([r for o in options if (r := o.get_help_record(ctx))])


def command_with(
    *groups: OptionGroup, name: str | None = None
) -> Callable[[Callable[..., Any]], click.Command]:
    """Make a command with these options, ``-q`` and ``-v``. Put ``click.argument`` below it.

    The function's docstring is the help; it ends with an example.
    """

    def decorate(function: Callable[..., Any]) -> click.Command:
        command_name = name or function.__module__.rpartition(".")[2]
        command = click.command(command_name, cls=GroupedCommand)(function)
        command.params += [option for group in groups for option in group.options]
        command.params += verbosity_options()
        command.groups = groups
        return command

    return decorate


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
