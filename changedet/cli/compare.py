"""``changedet compare``."""

from typing import Any

from changedet.cli.options import (
    command_with,
    declared_options,
    images_argument,
    output_option,
)
from changedet.cli.terminal import results_line, say
from changedet.workflows.options import commands
from changedet.workflows.options.specific import CompareOptions

_ROW = "{:<9} {:>6} {:>8} {:>6} {:>10} {:>6} {:>6} {:>15} {:>6} {:>7}"
_HEADER = (
    *("estimator", "window", "changed", "sd", "unchanged", "sd"),
    *("AUC", "95% interval", "at 1%", "at 10%"),
)


@command_with(
    output_option("DIR", "The folder for the tables and the figure."),
    *declared_options(commands.COMPARE, required=["truth"], own=CompareOptions),
)
@images_argument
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
    from changedet.workflows.validation.compare import compare

    summary = compare(images, output, **options)
    say(_ROW.format(*_HEADER), *map(_table_line, summary["classes"]))
    has_coherence = any(row["estimator"] == "coherence" for row in summary["classes"])
    values = "r (or of the coherence)" if has_coherence else "r"
    say(f"Shown: the mean and sd of {values}, and the share found at 1% and 10% of false alarms.")
    say(results_line(output, summary["outputs"]))


def _table_line(row: dict[str, Any]) -> str:
    def cell(key: str) -> str:
        return "-" if row[key] is None else f"{row[key]:.3f}"

    moments = map(cell, ("changed_mean", "changed_sd", "unchanged_mean", "unchanged_sd"))
    interval = f"{cell('auc_low')} to {cell('auc_high')}"
    found = map(cell, ("pd_at_pfa_0.01", "pd_at_pfa_0.1"))
    return _ROW.format(row["estimator"], row["window"], *moments, cell("auc"), interval, *found)
