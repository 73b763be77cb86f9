"""The paper's experiment: each estimator of r at each window, scored against the truth."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from changedet.core.arrays import FilePath, Float32, Images, Raster
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.stack import Stack
from changedet.estimators.correlation.estimate import ESTIMATORS
from changedet.estimators.method import Method
from changedet.evaluation.auc_interval import BlockTally
from changedet.evaluation.roc import Curve, RocTally, no_curve_error
from changedet.io.masks.labels import Labels
from changedet.io.publish.folder import Stage, publish_folder
from changedet.io.roc_table import write_roc_table
from changedet.io.tables import write_rows
from changedet.report.preview import Preview, PreviewBuilder, PreviewTile, reduce_tile
from changedet.workflows.estimation import check_estimator, coherence_maps, correlation_maps
from changedet.workflows.inputs import load_of, method_of, open_images, open_truth
from changedet.workflows.options import commands
from changedet.workflows.options.settings import Settings
from changedet.workflows.options.specific import CompareOptions
from changedet.workflows.outputs.layouts import correlation_layout
from changedet.workflows.outputs.summary import Call, describe_run
from changedet.workflows.run import MapFile, start_run

PAPER_WINDOWS = (3, 5, 7)
FALSE_ALARM_RATES = (0.01, 0.1)


@dataclass(frozen=True)
class Tally:
    """The values of one map of r in each class of the truth."""

    roc: RocTally
    blocks: BlockTally

    def __add__(self, other: Tally) -> Tally:
        return Tally(self.roc + other.roc, self.blocks + other.blocks)


Tallies = dict[Method, Tally]


@commands.documented(commands.COMPARE, CompareOptions)
def compare(
    images: Images,
    output: FilePath | None = None,
    *,
    truth: Raster,
    curves: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Score the estimators of the correlation r against the truth, at several windows.

    Args:
        images: The dates in order, as for `detect`.
        output: A folder for ``roc.csv``, ``classes.csv``, ``roc.png`` and ``summary.json``.
        curves: Add ``curves`` to what is returned: for each ``estimator`` and ``window``, its
            ``auc`` and the lists ``threshold``, ``pfa`` and ``pd``.

    Returns:
        The content of ``summary.json``. Its ``classes`` are the rows of ``classes.csv``.

    >>> from changedet import simulate
    >>> images, truth = simulate(size=100, change="correlation")
    >>> best = max(compare(images, truth=truth)["classes"], key=lambda row: row["auc"])
    >>> best["estimator"], best["window"]
    ('ple', 7)
    """
    own, settings = commands.checked(options, commands.COMPARE, CompareOptions, truth=truth)
    if output is None and (settings.report or own.maps or own.figure_format != "png"):
        raise InputError("report, maps and figure_format write files, so give an output folder")

    stack, _ = open_images(images, settings)
    methods = _methods(stack, settings, own)
    # The report's map shows the first estimator, at the window nearest to the default.
    shown = min(methods, key=lambda method: abs(method.window - settings.window))
    labels = open_truth(truth, stack.grid, settings)

    call = Call("compare", images, output, settings, commands.COMPARE, own)
    summary = describe_run(call, stack, stack.notes + labels.notes)
    summary["settings"] |= {"estimator": shown.estimator, "window": shown.window}

    files = [*stack.files, *labels.files]
    with contextlib.nullcontext() if output is None else publish_folder(output, files) as stage:
        rasters = _map_files(stage, methods, stack) if stage and own.maps else {}
        tallies, preview = _tally_scene(stack, labels, settings, methods, shown, rasters)
        summary["classes"] = [_table_row(method, tally) for method, tally in tallies.items()]
        found = _curves(tallies)
        if stage:
            _write_results(stage, summary, found, stack.grid, preview)
            summary = stage.commit(summary)
    if curves:
        summary["curves"] = [curve.describe() for curve in found]
    return summary


def _methods(stack: Stack, settings: Settings, own: CompareOptions) -> list[Method]:
    suitable: Sequence[Any] = [*ESTIMATORS, "coherence"] if stack.is_complex else ESTIMATORS
    methods = []
    for window in sorted(set(own.window or PAPER_WINDOWS)):
        for estimator in dict.fromkeys(own.estimator or suitable):
            chosen = dataclasses.replace(settings, estimator=estimator, window=window)
            check_estimator(stack, chosen)
            methods.append(method_of(stack, chosen))
    return methods


def _map_name(method: Method) -> str:
    return f"correlation_{method.estimator}_{method.window}.tif"


def _map_files(stage: Stage, methods: Iterable[Method], stack: Stack) -> dict[str, MapFile]:
    files = {}
    for method in methods:
        name = _map_name(method)
        layout = correlation_layout(method, stack.bands, "reference")
        files[name] = MapFile(stage.path(name), layout)
    return files


def _tally_scene(
    stack: Stack,
    truth: Labels,
    settings: Settings,
    methods: Sequence[Method],
    shown: Method,
    rasters: dict[str, MapFile],
) -> tuple[Tallies, Preview]:
    halo = max(method.halo for method in methods)
    load = load_of(stack, 2 * halo + 1, draws=True)
    # A tile holds every map that is to be written.
    load = dataclasses.replace(load, images=load.images + len(rasters) * len(stack.bands))
    task = functools.partial(_tally_tile, stack, truth, methods, shown, bool(rasters))
    preview = PreviewBuilder(stack.grid.shape)
    totals: Tallies = {}
    with start_run(settings, stack.grid, load, [*stack.files, *truth.files]) as run:
        for _, (tallies, pieces) in run.write_tiles(task, rasters, "comparing"):
            preview.add(pieces)
            for method, tally in tallies.items():
                totals[method] = totals[method] + tally if method in totals else tally
    if not any(tally.roc.has_both_classes for tally in totals.values()):
        raise no_curve_error(totals[shown].roc)
    return totals, preview.finish()


def _tally_tile(
    stack: Stack, truth: Labels, methods: Sequence[Method], shown: Method, keep: bool, box: Box
) -> tuple[dict[str, Float32], tuple[Tallies, PreviewTile]]:
    """The maps of a tile if they are to be kept, their tallies, and its part of the preview."""
    outer = box.grown(max(method.halo for method in methods), stack.grid.shape)
    inner = box.within(outer).index
    power = stack.read(outer, shared_gaps=False)
    labels = truth.read(box)
    if any(method.estimator == "coherence" for method in methods):
        samples = stack.read_complex(outer)

    maps, tallies = {}, {}
    layers = {"images": power[0][inner], "truth": labels}
    for method in methods:
        if method.estimator == "coherence":
            bands = coherence_maps(samples, method.window, outer)[inner]
        else:
            bands = correlation_maps(power, method, "reference")[inner]
        r = bands.mean(axis=0)
        tallies[method] = Tally(
            RocTally.of(r, labels, low_means_change=True),
            BlockTally.of(r, labels, box, method.window),
        )
        if keep:
            maps[_map_name(method)] = bands.copy()
        if method == shown:
            layers["coherence" if method.estimator == "coherence" else "correlation"] = r
    return maps, (tallies, reduce_tile(stack.grid.shape, box, **layers))


def _table_row(method: Method, tally: Tally) -> dict[str, Any]:
    """A row of ``classes.csv``. What cannot be measured is None."""
    row: dict[str, Any] = {"estimator": method.estimator, "window": method.window}
    for name, (pixels, mean, deviation) in tally.roc.classes.items():
        row[f"{name}_pixels"] = pixels
        row[f"{name}_mean"] = mean if pixels else None
        row[f"{name}_sd"] = deviation if pixels else None

    scored = tally.roc.has_both_classes
    row["auc"] = tally.roc.auc if scored else None
    row["auc_low"], row["auc_high"] = tally.blocks.interval(row["auc"]) if scored else (None, None)
    for rate in FALSE_ALARM_RATES:
        row[f"pd_at_pfa_{rate}"] = tally.roc.detection_rate(rate) if scored else None
    return row


def _curves(tallies: Tallies) -> list[Curve]:
    return [
        Curve(method.estimator, method.window, tally.roc.auc, tally.roc.curve())
        for method, tally in tallies.items()
        if tally.roc.has_both_classes
    ]


def _write_results(
    stage: Stage, summary: dict[str, Any], curves: list[Curve], grid: Grid, preview: Preview
) -> None:
    from changedet.report.plots import write_roc_plot

    rows, settings = summary["classes"], summary["settings"]
    write_roc_table(stage.path("roc.csv"), curves)
    write_rows(stage.path("classes.csv"), list(rows[0]), [list(row.values()) for row in rows])
    for suffix in {"png", settings["figure_format"]}:
        write_roc_plot(stage.path(f"roc.{suffix}"), curves)
    if settings["report"]:
        from changedet.report.page.layout import write_compare_report

        write_compare_report(stage.path("report.html"), summary, grid, preview, curves)
