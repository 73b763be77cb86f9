"""Click's commands and options, made from the declared ones.

They read the environment too, and pass their text on for an `OptionSet` to check.
"""

import os
from collections.abc import Callable, Sequence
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

PATH = click.Path(readable=False)
"""Completes as a path in a shell. The library checks it, and words the error."""

images_argument = click.argument(
    "images", nargs=-1, required=True, metavar="I J [K ...]", type=PATH
)
series_argument = click.argument("images", nargs=-1, required=True, metavar="FILE...", type=PATH)


class Option(click.Option):
    """An option that ``CHANGEDET_<COMMAND>_<NAME>`` or else ``CHANGEDET_<NAME>`` can set."""

    def __init__(self, *names: str, section: str, **attributes: Any) -> None:
        """``section`` is its heading in ``--help``. The rest is as for click."""
        attributes.setdefault("show_default", True)
        super().__init__(names, **attributes)
        self.section = section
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
        """The most specific first. There may be two commands, as in "fit series"."""
        commands = reversed(ctx.command_path.upper().split()[1:])
        specific = [f"CHANGEDET_{command}_{self.variable}" for command in commands]
        return [*specific, f"CHANGEDET_{self.variable}"]


class Command(click.Command):
    """Knows which options the environment gave, and lists its options section by section."""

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
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                title = option.section if isinstance(option, Option) else "General"
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def command_with(
    *options: Option, name: str | None = None
) -> Callable[[Callable[..., Any]], click.Command]:
    """Make a command with these options, ``-q`` and ``-v``. Put ``click.argument`` below it.

    Without a ``name`` it is called after its module. The function's docstring is the help, and
    ends with an example.
    """

    def decorate(function: Callable[..., Any]) -> click.Command:
        command_name = name or function.__module__.rpartition(".")[2]
        command = click.command(command_name, cls=Command)(function)
        command.params += [*options, *verbosity_options()]
        return command

    return decorate


def output_option(metavar: str, text: str) -> Option:
    """``-o``, which every command that writes requires."""
    return Option(
        "-o", "--output", section="Output", required=True, type=PATH, metavar=metavar, help=text
    )


def json_option() -> Option:
    return Option("--json", "as_json", section="Output", is_flag=True, help="Print JSON.")


def declared_options(
    names: Sequence[str], required: Sequence[str] = (), own: type[OptionSet] = OptionSet
) -> list[Option]:
    """Click's options for all of a command's ``own`` set, and for these ``names`` of `Settings`."""
    declared = declarations(names, own)
    return [_option(name, declared[name], name in required) for name in declared]


def _option(name: str, declared: Declaration, required: bool) -> Option:
    check, default = declared.check, declared.default
    flags = [declared.short, flag_of(name)] if declared.short else [flag_of(name)]
    shown, section, text = declared.shown or True, declared.section, declared.help
    if default is False:
        return Option(*flags, section=section, is_flag=True, help=text)
    if check == FLAG:
        on_and_off = f"{flag_of(name)}/{flag_of(f'no_{name}')}"
        return Option(on_and_off, section=section, default=default, show_default=shown, help=text)

    def complete(_context: click.Context, _option: click.Parameter, typed: str) -> list[str]:
        return [choice for choice in check.choices if choice.startswith(typed)]

    repeatable = default == ()
    # Click tells an option with no default from one whose default is None.
    attributes: dict[str, Any] = {} if default in (None, ()) else {"default": default}
    return Option(
        *flags,
        section=section,
        type=PATH if check.is_path else click.UNPROCESSED,
        required=required,
        nargs=check.words,
        multiple=repeatable,
        metavar=declared.metavar or f"[{'|'.join(check.choices)}]",
        shell_complete=complete if check.choices else None,
        show_default=shown,
        help=f"{text} Repeatable." if repeatable else text,
        **attributes,
    )
