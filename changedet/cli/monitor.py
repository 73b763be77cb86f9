"""``changedet monitor``."""

import os
from collections.abc import Iterator
from typing import Any

import click

from changedet.cli import options as shared
from changedet.cli.options import command_with
from changedet.cli.terminal import say
from changedet.workflows.options import commands


@command_with(
    shared.output_option("DIR", "The folder for the results, and for what the next run needs."),
    *shared.declared_options(commands.MONITOR),
)
@click.argument("images", nargs=-1, required=True, metavar="FILE...", type=shared.PATH)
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

    try:
        alerts = monitor(images, output, **options)
    except IncompleteError as error:
        say("\n".join(_closing_lines(error.alerts.summary, output)))
        raise
    say("\n".join(_closing_lines(alerts.summary, output)))


def _closing_lines(summary: dict[str, Any], output: str) -> Iterator[str]:
    from changedet.io.publish.sidecars import is_sidecar
    from changedet.report import monitor_wording as wording

    yield wording.news(summary)
    yield from wording.waiting(summary)
    if wording.has_judged(summary):
        yield wording.headline(summary)
        yield from filter(None, [wording.standing(summary)])
    elif not any(wording.waiting(summary)):
        yield "The baseline is complete, so the next date will be judged"
    scores = summary.get("evaluation", {})
    if scores.get("kappa") is not None:
        yield f"Against the truth: kappa {scores['kappa']:.3f}, F1 {scores['f1']:.3f}"
    names = [name for name in summary["outputs"] if not is_sidecar(name)]
    yield f"Results in {os.path.join(output, '')}: {', '.join(names)}, summary.json"
