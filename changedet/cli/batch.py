"""``changedet batch``."""

import os
from typing import Any

import click

from changedet.cli import options as shared
from changedet.cli.command import Option, OptionGroup, command_with
from changedet.cli.terminal import say
from changedet.errors import ChangedetError

FORCE = Option("--force", is_flag=True, help="Also redo the jobs that are up to date.")


@command_with(
    shared.output_option("DIR", "The folder for results.csv and a folder for each job."),
    OptionGroup("Output", [FORCE]),
    shared.EXTRAS,
    shared.WRITING,
    shared.READING,
    shared.ESTIMATION,
    shared.DECISION.without("stable"),
    shared.truth_options().without("truth"),
    shared.RESOURCES,
)
@click.argument("manifest", metavar="JOBS.csv", type=click.Path(readable=False))
def command(manifest: str, output: str, **options: Any) -> None:
    """Run detect for each row of a table.

    The columns are name, before, after, and any of after2 (and so on), truth, stable and the
    options below, which fill the empty cells. Paths are relative to the table. Jobs that are up
    to date are skipped. A bad job does not stop the others, but the exit status is then 1.

    \b
    Example:
      printf 'name,before,after,window\\nlake,may.tif,june.tif,7\\n' > jobs.csv
      changedet batch jobs.csv -o out
    """
    from changedet.pipeline.batch import batch, tally
    from changedet.pipeline.jobs.manifest import RESULTS

    results = batch(manifest, output, **options)
    outcome = f"{tally(results)}; see {os.path.join(output, RESULTS)}"
    if any(result["status"] == "failed" for result in results):
        raise ChangedetError(outcome)
    say(outcome)
