"""``changedet roc``."""

from typing import Any

import click

from changedet.cli.options import (
    PATH,
    Option,
    command_with,
    declared_options,
    output_option,
)
from changedet.cli.terminal import say
from changedet.workflows.options import commands


@command_with(
    output_option("FILE", "The CSV table to write."),
    Option("--high", section="Input", is_flag=True, help="High values mean change."),
    *declared_options(commands.ROC, required=["truth"]),
)
@click.argument("values", metavar="R.TIF", type=PATH)
def command(values: str, output: str, **options: Any) -> None:
    """Tabulate the ROC curve of a correlation map or a score.

    Low values count as change, except with --high or in a score.tif from detect.

    \b
    Example:
      changedet roc r.tif --truth truth.tif -o roc.csv
    """
    from changedet.workflows.validation.roc import roc

    say(f"AUC {roc(values, output, **options)['auc']:.4f}")
