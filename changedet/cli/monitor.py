"""``changedet monitor``."""

from typing import Any

from changedet.cli.options import (
    command_with,
    declared_options,
    output_option,
    series_argument,
)
from changedet.cli.terminal import results_line, say
from changedet.report.monitor_wording import closing_lines
from changedet.workflows.options import commands


@command_with(
    output_option("DIR", "The folder for the results, and for what the next run needs."),
    *declared_options(commands.MONITOR),
)
@series_argument
def command(images: tuple[str, ...], output: str, **options: Any) -> None:
    """Follow a series, and keep dated, confirmed alerts.

    Run again with more files, it does only the new dates. In summary.json, "new" tells what
    this run added.

    \b
    Examples:
      changedet monitor downloads/ -o watch
      changedet monitor downloads/*.tif --aoi forest.gpkg --kind darker --polygons --report -o watch
    """
    from changedet.workflows.monitor.result import IncompleteError
    from changedet.workflows.monitor.run import monitor

    def report(summary: dict[str, Any]) -> None:
        say(*closing_lines(summary), results_line(output, summary["outputs"]))

    try:
        report(monitor(images, output, **options).summary)
    except IncompleteError as error:
        report(error.alerts.summary)
        raise
