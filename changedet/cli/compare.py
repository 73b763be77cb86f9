"""``changedet compare``."""

import os
from typing import Any

from changedet.cli import options as shared
from changedet.cli.options import command_with
from changedet.cli.terminal import say
from changedet.workflows.options import commands
from changedet.workflows.options.specific import CompareOptions

_ROW = "{:<9} {:>6} {:>8} {:>6} {:>10} {:>6} {:>6} {:>15} {:>6} {:>7}"
_HEADER = _ROW.format(
    "estimator",
    "window",
    "changed",
    "sd",
    "unchanged",
    "sd",
    "AUC",
    "95% interval",
    "at 1%",
    "at 10%",
)


@command_with(
    shared.output_option("DIR", "The folder for the tables and the figure."),
    *shared.declared_options(commands.COMPARE, required=["truth"], own=CompareOptions),
)
@shared.images_argument
def command(images: tuple[str, ...], output: str, **options: Any) -> None:
    """Score the estimators of r against the truth, as the paper does.

    For each estimator and window, it prints the mean and standard deviation of the correlation r
    on changed and on unchanged ground, the area under the ROC curve, and the share of the change
    that is found at 1% and 10% of false alarms. Complex dates are also scored by their coherence.

    \b
    Examples:
      changedet compare I.tif J.tif K.tif --truth truth.tif -o comparison
      changedet compare I.tif J.tif --truth truth.tif -w 5,9 --figure-format pdf --maps -o paper
    """
    from changedet.io.publish.sidecars import is_sidecar
    from changedet.workflows.validation.compare import compare

    summary = compare(images, output, **options)
    say(_HEADER)
    for row in summary["classes"]:
        say(_table_line(row))
    has_coherence = any(row["estimator"] == "coherence" for row in summary["classes"])
    values = "r (or of the coherence)" if has_coherence else "r"
    say(f"Shown: the mean and sd of {values}, and the share found at 1% and 10% of false alarms.")
    names = [name for name in summary["outputs"] if not is_sidecar(name)]
    say(f"Results in {os.path.join(output, '')}: {', '.join(names)}, summary.json")


def _table_line(row: dict[str, Any]) -> str:
    def cell(key: str) -> str:
        return "-" if row[key] is None else f"{row[key]:.3f}"

    moments = map(cell, ("changed_mean", "changed_sd", "unchanged_mean", "unchanged_sd"))
    interval = f"{cell('auc_low')} to {cell('auc_high')}"
    found = map(cell, ("pd_at_pfa_0.01", "pd_at_pfa_0.1"))
    return _ROW.format(row["estimator"], row["window"], *moments, cell("auc"), interval, *found)
