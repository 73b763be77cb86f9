"""``changedet threshold``."""

from typing import Any

import click

from changedet.cli import options as shared
from changedet.cli.command import command_with
from changedet.workflows.options import commands


@command_with(
    shared.output_option("FILE", "The mask to write: 0 unchanged, 1 changed, 255 nodata."),
    *shared.declared_options(commands.THRESHOLD, required=["threshold"]),
)
@click.argument("correlation", metavar="R.TIF", type=shared.PATH)
def command(correlation: str, output: str, **options: Any) -> None:
    """Mark change where a correlation map is below a threshold.

    \b
    Example:
      changedet threshold r.tif --threshold 0.5 -o mask.tif
    """
    from changedet.workflows.threshold import threshold

    threshold(correlation, output, **options)
