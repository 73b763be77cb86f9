"""``changedet simulate``."""

import os
import shlex
from typing import Any, get_args

import click

from changedet.cli.command import Option, OptionGroup, command_with
from changedet.cli.options import declared_options, output_option
from changedet.cli.terminal import say
from changedet.models.simulator.settings import Change, Layout, Simulation, Units
from changedet.workflows.options import commands

DEFAULTS = Simulation()


def _option(name: str, text: str, choices: Any = None) -> Option:
    kind = click.Choice(get_args(choices), case_sensitive=False) if choices else None
    default = getattr(DEFAULTS, name.replace("-", "_"))
    return Option(f"--{name}", type=kind, default=default, help=text)


SCENE = OptionGroup(
    "Scene",
    [
        Option(
            "--size",
            default="{}x{}".format(*DEFAULTS.size),
            metavar="ROWSxCOLS",
            help="One number makes a square.",
        ),
        _option("seed", "The same seed and options give the same pixels."),
        _option("dates", "Images to make: I.tif before the change, J.tif, K.tif, ... after."),
        _option("units", "Photon counts as uint16, or power as float32.", Units),
        _option("flux", "The mean count or power."),
        _option("texture", "Standard deviation of the ground's brightness in dB; 0 is flat."),
        _option("invalid-share", "The share of the scene that is nodata."),
    ],
)

SPECKLE = OptionGroup(
    "Speckle",
    [
        _option("looks", "The number of looks; need not be whole."),
        _option("correlation", "Between I and each later date, on unchanged ground."),
        _option("changed-correlation", "The same on changed ground."),
        Option(
            "--later-correlation",
            type=float,
            show_default="as --correlation",
            help="Between the later dates, everywhere.",
        ),
        _option("speckle-correlation", "Between neighbouring pixels."),
    ],
)

CHANGE = OptionGroup(
    "Change",
    [
        _option("change", "What changes; with 'mixed' it varies from shape to shape.", Change),
        _option("contrast", "Change of brightness in dB; half the shapes take the other sign."),
        _option("changed-share", "The share of the scene that changes."),
        _option("layout", "Shapes of many kinds and sizes, or one lava flow.", Layout),
    ],
)


@command_with(
    output_option("DIR", "The folder for the images and truth.tif."),
    SCENE,
    SPECKLE,
    CHANGE,
    *declared_options(commands.SIMULATE),
)
def command(output: str, **options: Any) -> None:
    """Make a georeferenced test scene with known truth.

    \b
    Examples:
      changedet simulate -o scene
      changedet simulate -o scene --size 4000x3000 --units power --looks 4.4 --change mixed
    """
    from changedet.workflows.simulate import simulate

    summary = simulate(output, **options)
    *images, truth = (os.path.join(output, name) for name in [*summary["images"], "truth.tif"])
    rows, columns = summary["settings"]["size"]
    changed = summary["pixels"]["changed"]
    say(f"Simulated {len(images)} dates of {rows} x {columns} pixels, of which {changed:,} change.")
    say(f"Try: {shlex.join(['changedet', 'detect', *images, '--truth', truth, '-o', 'out'])}")
