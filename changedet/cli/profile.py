"""``changedet profile``."""

from typing import Any

from changedet.cli.options import (
    PATH,
    Option,
    command_with,
    declared_options,
    output_option,
    series_argument,
)
from changedet.cli.terminal import results_line, say
from changedet.workflows.options import commands
from changedet.workflows.options.specific import ProfileOptions


@command_with(
    output_option("DIR", "The folder for the table and the chart."),
    Option(
        "--zones", section="Place", type=PATH, metavar="VECTOR", help="Each polygon or point here."
    ),
    *declared_options(commands.PROFILE, own=ProfileOptions),
)
@series_argument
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
    say(results_line(output, ["profile.csv", "profile.png"]))
