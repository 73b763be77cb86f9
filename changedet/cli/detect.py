"""``changedet detect``."""

import os
from collections.abc import Iterator
from typing import Any

import click
from click.core import ParameterSource

from changedet.cli import options as shared
from changedet.cli.options import command_with
from changedet.cli.terminal import say
from changedet.core.notes import logger
from changedet.workflows.options import commands

_NEEDS = {
    "level": "uncertainty",
    "truth_changed": "truth",
    "truth_ignore": "truth",
    "polygon_format": "polygons",
    "title": "report",
}


@command_with(
    shared.output_option("DIR", "The folder for the results."),
    *shared.declared_options(commands.DETECT),
)
@shared.images_argument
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
    say("\n".join(_closing_lines(detect(images, output, **options).summary, output)))


def _warn_of_idle_options(options: dict[str, Any]) -> None:
    """Only of those that were typed: the environment's serve many runs."""
    source_of = click.get_current_context().get_parameter_source
    for name, needed in _NEEDS.items():
        if source_of(name) == ParameterSource.COMMANDLINE and not options[needed]:
            logger.warning("--%s has no effect without --%s", name.replace("_", "-"), needed)


def _closing_lines(summary: dict[str, Any], output: str) -> Iterator[str]:
    if summary["pixels"]:
        yield from _mask_lines(summary)
    names = [name for name in summary["outputs"] if not name.endswith((".aux.xml", ".qml"))]
    yield f"Results in {os.path.join(output, '')}: {', '.join(names)}, summary.json"


def _mask_lines(summary: dict[str, Any]) -> Iterator[str]:
    from changedet.detection.classes import KIND_NAMES
    from changedet.report.wording import evidence_lines, headline, history_lines, is_flood

    pixels = summary["pixels"]
    yield headline(summary)
    if pixels["changed"] and not is_flood(summary):
        kinds = [f"{pixels[kind]:,} {kind}" for kind in KIND_NAMES.values() if pixels[kind]]
        yield f"Pixels by kind: {', '.join(kinds)}"
    yield from history_lines(summary)
    yield from evidence_lines(summary)
    scores = summary.get("evaluation", {})
    names = {"kappa": "kappa", "f1": "F1", "auc": "AUC"}
    known = [
        f"{name} {scores[key]:.3f}" for key, name in names.items() if scores.get(key) is not None
    ]
    if known:
        yield f"Against the truth: {', '.join(known)}"
