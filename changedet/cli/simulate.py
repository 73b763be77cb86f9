"""``changedet simulate``."""

import os
import shlex
from typing import Any

import click

from changedet.cli.command import Option, OptionGroup, command_with
from changedet.cli.options import declared_options, output_option
from changedet.cli.terminal import say
from changedet.models.simulator.declaration import Span
from changedet.models.simulator.settings import DECLARED, DEFAULTS
from changedet.workflows.options import commands
from changedet.workflows.options.declaration import flag_of


def _option(name: str) -> Option:
    declared = DECLARED[name]
    default = "{}x{}".format(*DEFAULTS[name]) if name == "size" else DEFAULTS[name]
    form: dict[str, Any]
    match declared.allowed:
        case Span(whole=whole):
            form = {"type": int if whole else float}
        case str(metavar):
            form = {"metavar": metavar}
        case words:
            form = {"type": click.Choice(words, case_sensitive=False)}
    shown = declared.shown or True
    return Option(flag_of(name), default=default, show_default=shown, help=declared.help, **form)


@command_with(
    output_option("DIR", "The folder for the images and truth.tif."),
    *(OptionGroup(declared.section, [_option(name)]) for name, declared in DECLARED.items()),
    *declared_options(commands.SIMULATE),
)
def command(output: str, **options: Any) -> None:
    """Make a georeferenced test scene with known truth.

    \b
    Examples:
      changedet simulate -o scene
      changedet simulate -o scene --size 4000x3000 --units power --looks 4.4 --change mixed
      changedet simulate -o pair --dates 2 --units complex --fringes 0.1 --change correlation
      changedet simulate -o series --dates 20 --start 2024-01-05 --onset 10 --onset-spread 5
    """
    from changedet.workflows.simulate import simulate

    summary = simulate(output, **options)
    made = summary["settings"]
    size = "{} x {}".format(*made["size"])
    changed = summary["pixels"]["changed"]
    say(f"Simulated {made['dates']} dates of {size} pixels, of which {changed:,} change.")
    say(f"Try: changedet {_next_command(output, summary)} -o out")


def _next_command(output: str, summary: dict[str, Any]) -> str:
    def path(name: str) -> str:
        return shlex.quote(os.path.join(output, name))

    made, images = summary["settings"], summary["images"]
    if made["start"] and made["onset"] > 1:
        return f"monitor {path('sim_')}*.tif --baseline {made['onset']}"
    return f"detect {' '.join(map(path, images))} --truth {path('truth.tif')}"
