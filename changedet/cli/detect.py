"""``changedet detect``."""

from typing import Any

import click
from click.core import ParameterSource

from changedet.cli.options import (
    command_with,
    declared_options,
    images_argument,
    output_option,
)
from changedet.cli.terminal import results_line, say
from changedet.core.notes import logger
from changedet.core.options import flag_of
from changedet.report.wording import closing_lines
from changedet.workflows.options import commands

_NEEDS = {
    "level": "uncertainty",
    "truth_changed": "truth",
    "truth_ignore": "truth",
    "polygon_format": "polygons",
    "title": "report",
}


@command_with(
    output_option("DIR", "The folder for the results."),
    *declared_options(commands.DETECT),
)
@images_argument
def command(images: tuple[str, ...], output: str, **options: Any) -> None:
    """Map the changes between I and the later dates, or at an --event in a series.

    Writes the correlation, the brightness ratio, a score, the change mask, the kind of each
    change, a picture and summary.json. --report adds a page to hand on.

    \b
    Examples:
      changedet detect before.tif after.tif -o out
      changedet detect I.tif J.tif K.tif --truth truth.tif --polygons --report -o out
      changedet detect downloads/ --event 2024-09-20 --kind darker --aoi basin.gpkg -o flood
    """
    from changedet.workflows.detect.run import detect

    _warn_of_idle_options(options)
    summary = detect(images, output, **options).summary
    say(*closing_lines(summary), results_line(output, summary["outputs"]))


def _warn_of_idle_options(options: dict[str, Any]) -> None:
    """Only of those that were typed: the environment's serve many runs."""
    source_of = click.get_current_context().get_parameter_source
    for name, needed in _NEEDS.items():
        if source_of(name) == ParameterSource.COMMANDLINE and not options[needed]:
            logger.warning("%s has no effect without %s", flag_of(name), flag_of(needed))
