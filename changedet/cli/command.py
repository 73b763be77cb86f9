"""Commands whose options come in groups, show their defaults and read the environment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import click
from click.core import ParameterSource

from changedet.cli.terminal import verbosity_options
from changedet.core.errors import InputError
from changedet.workflows.options.settings import displaced


class Option(click.Option):
    """An option that ``CHANGEDET_<COMMAND>_<NAME>`` or else ``CHANGEDET_<NAME>`` can set."""

    def __init__(self, *names: str, **attributes: Any) -> None:
        attributes.setdefault("show_default", True)
        super().__init__(names, **attributes)
        self.variable = max(self.opts, key=len).lstrip("-").replace("-", "_").upper()

    def resolve_envvar_value(self, ctx: click.Context) -> str | None:
        command = (ctx.info_name or "").upper()
        self.envvar = [f"CHANGEDET_{command}_{self.variable}", f"CHANGEDET_{self.variable}"]
        return super().resolve_envvar_value(ctx)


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
        try:
            return super().invoke(ctx)
        except InputError as error:
            for option in inherited:
                if str(error).startswith(f"{max(option.opts, key=len)} "):
                    raise InputError(f"{error} (from CHANGEDET_{option.variable})") from error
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
