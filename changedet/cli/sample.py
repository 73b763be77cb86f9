"""``changedet sample``."""

from typing import Any

import click

from changedet.cli.options import (
    PATH,
    command_with,
    declared_options,
    output_option,
)
from changedet.workflows.options import commands
from changedet.workflows.options.specific import PointOptions


@command_with(
    output_option("FILE", "The points to write, as .geojson, .gpkg or .csv."),
    *declared_options(commands.SAMPLE, own=PointOptions),
)
@click.argument("mask", metavar="MAP", type=PATH)
def command(mask: str, output: str, **options: Any) -> None:
    """Draw random points of a change.tif or a status.tif, to be labelled.

    Fill in each point's reference with 1 if the ground changed and 0 if it did not, from better
    evidence than the map. Then give the file to assess.

    \b
    Example:
      changedet sample out/change.tif -n 300 -o points.geojson
    """
    from changedet.workflows.validation.sample import sample

    sample(mask, output, **options)
