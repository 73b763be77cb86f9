"""Many runs of ``detect`` from one table, redoing only what has changed."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from changedet.core.arrays import FilePath
from changedet.core.errors import ChangedetError
from changedet.core.notes import fail_if_warned, logger, strict_failure, strictly
from changedet.core.redaction import redacted
from changedet.execution.backend import open_pool
from changedet.io.paths import is_path, relative_to
from changedet.io.publish.folder import publish_file
from changedet.io.tables import write_rows
from changedet.workflows.batch.manifest import RESULTS, Job, read_manifest
from changedet.workflows.batch.record import fingerprint, finished_summary, write_record
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import DEFAULTS, Settings, displaced

ResultRow = dict[str, Any]

# Where each figure of the results is in a job's summary.
FIGURES = {
    "valid_pixels": ("pixels", "valid"),
    "changed_pixels": ("pixels", "changed"),
    "changed_area_m2": ("changed_area_m2",),
    "model": ("scene", "model"),
    "looks": ("scene", "looks"),
    "auc": ("evaluation", "auc"),
    "kappa": ("evaluation", "kappa"),
    "f1": ("evaluation", "f1"),
}
COLUMNS = ("name", "status", *FIGURES, "message")


@commands.documented(commands.BATCH)
def batch(
    manifest: FilePath,
    output: FilePath,
    *,
    force: bool = False,
    **options: Unpack[Options],
) -> list[ResultRow]:
    """Run ``detect`` for each row of a CSV table, into a folder of ``output`` for each.

    A job whose files and settings are unchanged is skipped, unless ``force`` is set. A job that
    fails does not stop the others and raises nothing. ``options`` are those of ``detect``, for
    the cells that a row leaves empty.

    Returns the rows of ``results.csv``, each with a ``status``: done, skipped or failed.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "jobs.csv").write_text("name,before,after\\nlake,a.tif,b.tif\\n")
    ...     [(row["name"], row["status"]) for row in batch(Path(folder, "jobs.csv"), folder)]
    [('lake', 'failed')]
    """
    settings = Settings.of(options, commands.BATCH)
    jobs = read_manifest(manifest)
    fail_if_warned()
    shared = {**options, **_absolute_masks(settings), "scheduler": None}
    runner = _Runner(Path(output).absolute(), shared, force)
    # The table's lock is held throughout, and so keeps a second batch out of the folder.
    with publish_file(os.path.join(output, RESULTS), [manifest]) as table:
        with strictly(False, apart=True):  # A job's warning fails only that job.
            if settings.scheduler is None:
                results = [_reported(_naming_warnings(runner, job)) for job in jobs]
            else:
                results = list(_on_cluster(runner, jobs, settings.scheduler, table))
        write_rows(table, COLUMNS, ([result[column] for column in COLUMNS] for result in results))
    return results


@dataclass(frozen=True)
class _Runner:
    """Runs one job, here or on a worker, and turns its failure into a result."""

    output: Path
    options: dict[str, Any]
    force: bool

    def __call__(self, job: Job) -> ResultRow:
        if job.problem:
            return _result(job, "failed", {}, job.problem)
        try:
            with strictly(False, apart=True):
                return self._run(job)
        except (ChangedetError, OSError) as error:
            return _result(job, "failed", {}, str(error))
        except Exception as error:  # One odd file must not cost the rest of an archive.
            logger.debug("%s failed", job.name, exc_info=True)
            return _result(job, "failed", {}, f"unexpected {type(error).__name__}: {error}")

    def _run(self, job: Job) -> ResultRow:
        folder = self.output / job.name
        options: dict[str, Any] = self.options | displaced(job.options) | job.options | job.masks
        settings = Settings.of(options, commands.DETECT)
        # Taken first: a file that changes during the job then makes the next batch redo it.
        inputs = fingerprint(job.images, settings)
        status = "skipped"
        if self.force or (summary := finished_summary(folder, inputs)) is None:
            # Imported here, so that a batch with nothing to do stays quick.
            from changedet.workflows.detect.run import detect

            summary = detect(job.images, folder, **options).summary
            write_record(folder, inputs)
            status = "done"
        warnings = [note["text"] for note in summary["notes"] if note["kind"] == "warning"]
        if settings.strict and warnings:
            raise strict_failure(warnings[0])
        return _result(job, status, summary, " ".join(warnings))


def _absolute_masks(settings: Settings) -> dict[str, Any]:
    """The masks for the whole batch. A worker has another working directory."""
    masks: dict[str, Any] = {}
    for name, mask in settings.masks:
        mask = relative_to(os.fspath(mask), Path.cwd()) if is_path(mask) else mask
        masks[name] = [*masks.get(name, []), mask] if DEFAULTS[name] == () else mask
    return masks


def _naming_warnings(runner: _Runner, job: Job) -> ResultRow:
    """With ``-q``, nothing else tells which job a warning is about."""

    def name_job(record: logging.LogRecord) -> bool:
        if record.levelno == logging.WARNING:
            record.msg = f"job {job.name}: {record.msg}"
        return True

    logger.addFilter(name_job)
    try:
        return runner(job)
    finally:
        logger.removeFilter(name_job)


def _on_cluster(
    runner: _Runner, jobs: list[Job], scheduler: str, table: Path
) -> Iterator[ResultRow]:
    # The cluster's threads are the parallelism, so each job takes one unless told otherwise.
    options = runner.options | {"jobs": runner.options.get("jobs") or 1}
    with open_pool(1, scheduler) as pool:
        table.touch()  # Workers write the results themselves, so they must share this folder.
        pool.require_files([table])
        for result in pool.map(_Runner(runner.output, options, runner.force), jobs, "jobs"):
            if result["status"] == "done" and result["message"]:  # Else said only on the worker.
                logger.warning("job %s: %s", result["name"], result["message"])
            yield _reported(result)


def _result(job: Job, status: str, summary: dict[str, Any], message: str) -> ResultRow:
    figures = {name: _figure(summary, keys) for name, keys in FIGURES.items()}
    name, message = redacted(job.name), redacted(" ".join(message.split()))
    return {"name": name, "status": status, **figures, "message": message}


def _figure(summary: dict[str, Any], keys: tuple[str, ...]) -> Any:
    value: Any = summary
    for key in keys:
        value = (value or {}).get(key)
    return round(value, 4) if isinstance(value, float) else value


def _reported(result: ResultRow) -> ResultRow:
    name = result["name"] if result["name"].isprintable() else repr(result["name"])
    if result["status"] == "failed":
        logger.error("job %s: %s", name, result["message"])
    else:
        logger.info("job %s: %s", name, result["status"])
    return result
