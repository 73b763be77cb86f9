"""The paper's experiment: every estimator at three windows, against the truth."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from typing import Any, Unpack

from changedet.core.arrays import FilePath, Float32, Images, Raster
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.estimators.correlation.estimate import ESTIMATORS
from changedet.estimators.method import Method
from changedet.evaluation.curve import Curve, no_curve_error
from changedet.evaluation.roc import RocTally
from changedet.io.labels import Labels
from changedet.io.publish.folder import Stage, publish_folder
from changedet.io.roc_table import write_roc_table
from changedet.io.tables import write_rows
from changedet.report.preview import Preview, PreviewBuilder, PreviewTile, reduce_tile
from changedet.workflows.estimation import check_estimator, coherence_maps, correlation_maps
from changedet.workflows.inputs import load_of, method_of, open_images, open_truth
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.run import start_run
from changedet.workflows.summary import Call, describe_run

WINDOWS = (3, 5, 7)

Tallies = dict[tuple[str, int], RocTally]


@commands.documented(commands.COMPARE)
def compare(
    images: Images, output: FilePath | None = None, *, truth: Raster, **options: Unpack[Options]
) -> dict[str, Any]:
    """Score ple, ml, moments and, for complex dates, coherence, at windows of 3, 5 and 7.

    Args:
        images: The dates in order, as for `detect`.
        output: A folder for ``roc.csv``, ``classes.csv``, ``roc.png`` and ``summary.json``.

    Returns:
        The content of ``summary.json``. Its ``classes`` are the rows of ``classes.csv``:
        the mean and standard deviation of r, or of the coherence, in each class, and the AUC.

    >>> from changedet import simulate
    >>> images, truth = simulate(size=100, change="correlation")
    >>> best = max(compare(images, truth=truth)["classes"], key=lambda row: row["auc"])
    >>> best["estimator"], best["window"]
    ('ple', 7)
    """
    settings = Settings.of({**options, "truth": truth}, commands.COMPARE)
    if settings.report and output is None:
        raise InputError("--report writes report.html, so it needs an output folder")
    stack, _ = open_images(images, settings)
    check_estimator(stack, settings)
    labels = open_truth(truth, stack.grid, settings)
    files = [*stack.files, *labels.files]
    call = Call("compare", images, output, settings, commands.COMPARE)
    summary = describe_run(call, stack, stack.notes + labels.notes)
    with contextlib.nullcontext() if output is None else publish_folder(output, files) as stage:
        tallies, preview = _tally(stack, labels, settings)
        summary["classes"] = [_result(*key, tally) for key, tally in tallies.items()]
        if stage is None:
            return summary
        _write(stage, tallies, preview, summary)
        return stage.commit(summary)


def _tally(stack: Stack, labels: Labels, settings: Settings) -> tuple[Tallies, Preview]:
    task = functools.partial(_tally_tile, stack, labels, method_of(stack, settings))
    preview = PreviewBuilder(stack.grid.shape)
    totals: Tallies = {}
    load = load_of(stack, 2 * _halo(stack) + 1, draws=True)
    with start_run(settings, stack.grid, load, [*stack.files, *labels.files]) as run:
        for _, (tallies, pieces) in run.each_tile(task, "comparing"):
            totals = {k: totals[k] + tally if totals else tally for k, tally in tallies.items()}
            preview.add(pieces)
    if not any(tally.has_both_classes for tally in totals.values()):
        raise no_curve_error(totals["ple", 7])
    return totals, preview.finish()


def _halo(stack: Stack) -> int:
    return Method("coherence" if stack.is_complex else "ple", max(WINDOWS)).halo


def _tally_tile(
    stack: Stack, truth: Labels, method: Method, box: Box
) -> tuple[Tallies, PreviewTile]:
    outer = box.grown(_halo(stack), stack.grid.shape)
    inner = box.within(outer).index
    power, labels = stack.read(outer, shared_gaps=False), truth.read(box)
    values = stack.read_complex(outer) if stack.is_complex else None
    tallies: Tallies = {}
    for window in WINDOWS:
        maps: dict[str, Float32] = {}
        for estimator in ESTIMATORS:
            each = dataclasses.replace(method, estimator=estimator, window=window)
            maps[estimator] = correlation_maps(power, each, "reference")
        if values is not None:
            maps["coherence"] = coherence_maps(values, window, outer)
        for name, bands in maps.items():
            r = bands[inner].mean(axis=0)
            tallies[name, window] = RocTally.of(r, labels, low_means_change=True)
            if (name, window) == (method.estimator, method.window):
                shown = r
    layers = {"images": power[0][inner], "correlation": shown, "truth": labels}
    return tallies, reduce_tile(stack.grid.shape, box, **layers)


def _result(estimator: str, window: int, tally: RocTally) -> dict[str, Any]:
    row: dict[str, Any] = {"estimator": estimator, "window": window}
    for name, (pixels, mean, deviation) in tally.classes.items():
        row[f"{name}_pixels"] = pixels
        row[f"{name}_mean"], row[f"{name}_sd"] = (mean, deviation) if pixels else (None, None)
    return row | {"auc": tally.auc if tally.has_both_classes else None}


def _write(stage: Stage, tallies: Tallies, preview: Preview, summary: dict[str, Any]) -> None:
    from changedet.report.roc_plot import write_roc_plot

    curves = [Curve(*key, t.auc, t.curve()) for key, t in tallies.items() if t.has_both_classes]
    results = summary["classes"]
    write_roc_table(stage.path("roc.csv"), curves)
    write_rows(stage.path("classes.csv"), list(results[0]), (list(r.values()) for r in results))
    write_roc_plot(stage.path("roc.png"), curves)
    if summary["settings"]["report"]:
        from changedet.report.page import write_compare_report

        write_compare_report(stage.path("report.html"), preview, summary, curves)
