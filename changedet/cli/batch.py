"""``changedet batch``."""

import os
from collections import Counter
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
from changedet.core.errors import ChangedetError
from changedet.workflows.options import commands


@command_with(
    output_option("DIR", "The folder for results.csv and a folder for each job."),
    Option(
        "--force", section="Output", is_flag=True, help="Also redo the jobs that are up to date."
    ),
    *declared_options(commands.BATCH),
)
@click.argument("manifest", metavar="JOBS.csv", type=PATH)
def command(manifest: str, output: str, **options: Any) -> None:
    """Run detect for each row of a table.

    The columns are name, before, after, and any of after2 (and so on), truth, stable and the
    options below, which fill the empty cells. A column images can hold a folder or a pattern
    instead. Paths are relative to the table. Jobs that are up to date are skipped. A bad job does
    not stop the others, but the exit status is then 1.

    \b
    Example:
      printf 'name,before,after,window\\nlake,may.tif,june.tif,7\\n' > jobs.csv
      changedet batch jobs.csv -o out
    """
    from changedet.workflows.batch.manifest import RESULTS
    from changedet.workflows.batch.run import batch

    counts = Counter(result["status"] for result in batch(manifest, output, **options))
    tally = ", ".join(f"{counts[status]} {status}" for status in ("done", "skipped", "failed"))
    outcome = f"{tally}; see {os.path.join(output, RESULTS)}"
    if counts["failed"]:
        raise ChangedetError(outcome)
    say(outcome)
