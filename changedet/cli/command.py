"""Commands whose options come in groups, show their defaults and read the environment."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import click
from click.core import ParameterSource

from changedet.cli.terminal import verbosity_options
from changedet.core.errors import InputError
from changedet.core.strict import strictly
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
