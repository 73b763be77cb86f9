"""``changedet roc``."""

from typing import Any

import click

from changedet.cli import options as shared
from changedet.cli.options import Option, OptionGroup, command_with
from changedet.cli.terminal import say
from changedet.workflows.options import commands


@command_with(
    shared.output_option("FILE", "The CSV table to write."),
    OptionGroup("Input", [Option("--high", is_flag=True, help="High values mean change.")]),
    *shared.declared_options(commands.ROC, required=["truth"]),
)
@click.argument("values", metavar="R.TIF", type=shared.PATH)
def command(values: str, output: str, **options: Any) -> None:
    """Tabulate the ROC curve of a correlation map or a score.

    Low values count as change, except with --high or in a score.tif from detect.

    \b
    Example:
      changedet roc r.tif --truth truth.tif -o roc.csv
    """
    from changedet.workflows.validation.roc import roc

    say(f"AUC {roc(values, output, **options)['auc']:.4f}")
