"""``changedet profile``."""

import os
from typing import Any

import click

from changedet.cli import options as shared
from changedet.cli.options import Option, OptionGroup, command_with
from changedet.cli.terminal import say
from changedet.workflows.options import commands
from changedet.workflows.options.specific import ProfileOptions

_ZONES = Option("--zones", type=shared.PATH, metavar="VECTOR", help="Each polygon or point here.")


@command_with(
    shared.output_option("DIR", "The folder for the table and the chart."),
    OptionGroup("Place", [_ZONES]),
    *shared.declared_options(commands.PROFILE, own=ProfileOptions),
)
@click.argument("images", nargs=-1, required=True, metavar="FILE...", type=shared.PATH)
def command(images: tuple[str, ...], output: str, **options: Any) -> None:
    """Show the backscatter of a point or of zones on every date.

    Writes profile.csv and profile.png, with each place's usual level and range beside it.

    \b
    Examples:
      changedet profile downloads/ --at 95.95 19.38 -o point
      changedet profile downloads/ --zones fields.gpkg --event 2024-09-20 -o fields
    """
    from changedet.workflows.profile.run import profile

    rows = profile(images, output, **options)
    dates = {(row["date"], row["time"], row["track"]) for row in rows}
    say(f"Measured {len(dates):,} dates from {rows[0]['date']} to {rows[-1]['date']}")
    say(f"Results in {os.path.join(output, '')}: profile.csv, profile.png, summary.json")
