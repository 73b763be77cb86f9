"""``changedet threshold``."""

from typing import Any

import click

from changedet.cli.options import (
    PATH,
    Option,
    command_with,
    declared_options,
    output_option,
)
from changedet.workflows.options import commands


@command_with(
    output_option("FILE", "The mask to write: 0 unchanged, 1 changed, 255 nodata."),
    Option(
        "--threshold",
        section="Decision",
        required=True,
        metavar="T",
        help="Change lies beyond this value.",
    ),
    *declared_options(commands.THRESHOLD),
)
@click.argument("correlation", metavar="MAP", type=PATH)
def command(correlation: str, output: str, **options: Any) -> None:
    """Mark change where a finished map is beyond a threshold.

    That is below T for correlation or coherence, and above T for score.tif. For ratio.tif it is T
    dB either way, or only darker if T is negative.

    Beside flood.tif, --polygons writes flood.geojson and --zones writes flood_zones.csv.

    \b
    Examples:
      changedet threshold r.tif --threshold 0.5 -o mask.tif
      changedet threshold out/ratio.tif --threshold -3 --min-size 20 --polygons -o flood.tif
    """
    from changedet.workflows.threshold import threshold

    threshold(correlation, output, **options)
