"""``changedet compare``."""

import os
from typing import Any

from changedet.cli import options as shared
from changedet.cli.command import command_with
from changedet.cli.terminal import say
from changedet.workflows.options import commands

_COLUMNS = {
    "changed_mean": "changed",
    "changed_sd": "sd",
    "unchanged_mean": "unchanged",
    "unchanged_sd": "sd",
    "auc": "AUC",
}


@command_with(
    shared.output_option("DIR", "The folder for the tables and the plot."),
    *shared.declared_options(commands.COMPARE, required=["truth"]),
)
@shared.images_argument
def command(images: tuple[str, ...], output: str, **options: Any) -> None:
    """Score every estimator at windows 3, 5 and 7.

    Prints the mean and standard deviation of the correlation r in each class of the truth, and
    the area under its ROC curve. Complex dates are also scored by their coherence.

    \b
    Example:
      changedet compare I.tif J.tif K.tif --truth truth.tif -o comparison
    """
    from changedet.workflows.compare import compare

    summary = compare(images, output, **options)
    results = summary["classes"]
    say("estimator  window" + "".join(f"{title:>11}" for title in _COLUMNS.values()))
    for row in results:
        cells = ("-" if row[key] is None else f"{row[key]:.3f}" for key in _COLUMNS)
        say(f"{row['estimator']:<9}{row['window']:>8}" + "".join(f"{c:>11}" for c in cells))
    has_coherence = any(row["estimator"] == "coherence" for row in results)
    what = "r, or in its rows of the coherence," if has_coherence else "the correlation r"
    say(f"The columns give the mean and sd of {what} on changed and on unchanged ground.")
    say(f"Results in {os.path.join(output, '')}: {', '.join(summary['outputs'])}, summary.json")
