"""The stages of ``detect``, in order: the likelihood, the engine, the masks, the tables."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from changedet.core.arrays import UInt8
from changedet.core.geometry import Box
from changedet.core.notes import Note, announce
from changedet.core.stack import Stack
from changedet.detection.cells import cells_of
from changedet.detection.decision.decider import Decider
from changedet.detection.regions.measures import RegionMaps
from changedet.evaluation.roc import Curve, RocTally, no_curve_note
from changedet.execution.store import TileStore
from changedet.io.catalogue.surroundings import Surroundings
from changedet.io.publish.folder import Stage
from changedet.io.roc_table import write_roc_table
from changedet.io.terrain import Terrain
from changedet.report.preview import PreviewBuilder
from changedet.workflows.detect.account import DecisionSummary
from changedet.workflows.detect.judgement import judge, task_with_margin
from changedet.workflows.detect.likelihood import LikelihoodTask
from changedet.workflows.detect.masks import MaskCounts, MaskTask, MaskTile
from changedet.workflows.detect.needs import Needs
from changedet.workflows.detect.timeline import Timeline, time_of
from changedet.workflows.engine.floods import Decide, slope_of
from changedet.workflows.engine.workspace import Workspace
from changedet.workflows.outputs.layouts import (
    change_layout,
    kind_layout,
    magnitude_layout,
    onset_layout,
    score_layout,
    water_layout,
)
from changedet.workflows.outputs.regions import drop_small_regions, list_regions
from changedet.workflows.outputs.zones import write_zones
from changedet.workflows.run import MapFile, Run

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones

LAYOUTS = {
    "score": score_layout,
    "change": change_layout,
    "kind": kind_layout,
    "magnitude": magnitude_layout,
    "onset": onset_layout,
    "water": water_layout,
}


@dataclass
class Findings:
    """What a run has found so far, besides its rasters."""

    preview: PreviewBuilder
    notes: list[Note]
    summary: dict[str, Any] = field(default_factory=dict)
    curves: list[Curve] = field(default_factory=list)
    tallies: dict[str, RocTally] = field(default_factory=dict)
    read_kind: Callable[[Box], UInt8] | None = None

    def note(self, *notes: Note) -> None:
        announce(notes)
        self.notes += notes

    def count(self, name: str, tally: RocTally | None) -> None:
        if tally:
            self.tallies[name] = self.tallies[name] + tally if name in self.tallies else tally


def map_changes(
    run: Run,
    series: Stack,
    timeline: Timeline | None,
    task: LikelihoodTask,
    zones: "Zones | None",
    terrain: Terrain | None,
    stage: Stage,
    found: Findings,
) -> None:
    """Write every map, table and vector file that ``task.needs`` names.

    Args:
        run: The tiles and the workers.
        series: All the dates.
        timeline: Splits them at ``--event``. Without one, the first date is the whole history.
        task: Compares the reference with the later dates.
        zones: For ``zones.csv``.
        terrain: From ``--dem``.
        stage: Takes the files.
        found: Takes all else.
    """
    needs, settings = task.needs, run.settings
    workspace = Workspace.of(run, stage.scratch("engine"))
    around = None
    if needs.mask and settings.threshold is None:
        around = Surroundings.open(run.grid, settings.reading.area)
    # With an area of interest, the maps are made on its grid, and the evidence on a wider one.
    maps_task = replace(task, needs=replace(needs, similarities=())) if around else task
    planes, cells = _compare_windows(workspace, maps_task, stage, found)
    if not needs.mask:
        found.summary |= {"decision": None, "pixels": None, "changed_area_m2": None}
        return

    slope, stores = slope_of(terrain, around), (planes, cells)
    if around:
        wide = workspace.on(around.grid, stage.scratch("margin"))
        wide_task = task_with_margin(task, around)
        if needs.similarities:
            stores = _compare_windows(wide, wide_task, stage, found)
        judged = judge(wide, around.widened(series), timeline, wide_task, stores, slope)
        judged = judged.cut_to(around)
    else:
        judged = judge(workspace, series, timeline, task, stores, slope)
    if judged.water:
        found.note(*judged.water.notes())
        found.summary["water"] = judged.water.describe()

    decider, quantities, brightness = judged.decider, judged.quantities, judged.brightness
    days = None
    if timeline and brightness:
        later = [int(f"{time_of(series, date):%Y%m%d}") for date in brightness.judged]
        days = np.array([0, *later], np.uint32)
    masks = MaskTask(
        run.grid, tuple(quantities), task.truth, needs.picture, brightness, days, judged.usual_water
    )
    tags = _tags(run, decider)
    decided, counts = _write_masks(workspace, needs, masks, judged.decide, tags, stage, found)

    account = DecisionSummary(
        series, timeline, decider, quantities, brightness, judged.similarities, counts
    )
    found.note(*account.notes())
    found.summary |= {"decision": account.describe(), **counts.describe(run.grid)}
    if task.truth:
        found.summary["evaluation"] = _evaluate(run, stage, found) | counts.confusion.describe()
    if needs.regions:
        _list_regions(workspace.local, planes, decided, maps_task, stage, found)
    if zones is not None:
        assert found.read_kind is not None
        write_zones(
            workspace.local.pool,
            zones,
            stage.path("zones.csv"),
            found.read_kind,
            score=functools.partial(decided.read_map, "score"),
            change_db=brightness.magnitude if brightness else None,
            polygons=stage.path(f"zones.{settings.polygon_format}") if settings.polygons else None,
        )


def _compare_windows(
    workspace: Workspace, task: LikelihoodTask, stage: Stage, found: Findings
) -> tuple[TileStore, TileStore]:
    """Write the maps of the estimators. Gives the stores of their planes and of their cells."""
    run = workspace.run
    planes = run.store(workspace.folder / "planes")
    cells = workspace.cell_store("cells", run.plan.tile)
    files = {name: MapFile(stage.path(name), layout) for name, layout in task.layouts.items()}
    for box, tile in run.write_tiles(task, {**files, "planes": planes}, "comparing dates"):
        cells.write(cells_of(box), tile.cells)
        found.preview.add(tile.preview)
        found.count(run.settings.estimator, tile.tally)
    return planes, cells


def _write_masks(
    workspace: Workspace,
    needs: Needs,
    task: MaskTask,
    source: Decide,
    tags: dict[str, Any],
    stage: Stage,
    found: Findings,
) -> tuple[TileStore, MaskCounts]:
    """Gives the store of the decision, which is written only if tables need it, and its counts."""
    run = workspace.local
    files = {
        f"{name}.tif": MapFile(stage.path(f"{name}.tif"), layout(**tags))
        for name, layout in LAYOUTS.items()
        if name in needs.maps
    }
    is_final = run.settings.min_size <= 1
    decide = functools.partial(task.decide, source, is_final)
    decided = run.store(workspace.folder / "decided")
    found.read_kind = functools.partial(decided.read_map, "kind")

    def gathered(tiles: Iterator[tuple[Box, MaskTile]]) -> MaskCounts:
        counts = MaskCounts()
        for _, tile in tiles:
            counts += tile.counts
            found.preview.add(tile.preview)
            found.count("score", tile.tally)
        return counts

    if is_final:
        has_tables = needs.regions or run.settings.zones is not None
        stores = {"decided": decided} if has_tables else {}
        return decided, gathered(run.write_tiles(decide, {**files, **stores}, "deciding"))

    score = {"score.tif": files.pop("score.tif")} if "score.tif" in files else {}
    gathered(run.write_tiles(decide, {**score, "decided": decided}, "deciding"))
    without_specks = drop_small_regions(run, found.read_kind, run.settings.min_size)
    edited = run.store(workspace.folder / "edited")
    found.read_kind = functools.partial(edited.read_map, "kind")
    finish = functools.partial(task.finish, decided, without_specks)
    return decided, gathered(run.write_tiles(finish, {**files, "edited": edited}, "writing masks"))


def _tags(run: Run, decider: Decider) -> dict[str, Any]:
    rule = decider.rule
    names = ("estimator", "window", "min_size", "threshold", "pfa", "smooth", "sensitivity")
    return {name: getattr(run.settings, name) for name in names} | {
        "evidence": rule.evidence if rule.threshold is None else "correlation",
        "kind": ",".join(run.settings.kind) or None,
        "score_threshold": decider.threshold,
    }


def _evaluate(run: Run, stage: Stage, found: Findings) -> dict[str, Any]:
    """Write the ROC table, and give the areas under the curves."""
    usable = {name: tally for name, tally in found.tallies.items() if tally.has_both_classes}
    for name, tally in usable.items():
        found.curves.append(Curve(name, run.settings.window, tally.auc, tally.curve()))
    if found.curves:
        write_roc_table(stage.path("roc.csv"), found.curves)
    else:
        found.note(no_curve_note(found.tallies["score"]))
    names = {"auc": "score", "auc_correlation": run.settings.estimator}
    return {key: usable[name].auc if name in usable else None for key, name in names.items()}


def _list_regions(
    run: Run,
    planes: TileStore,
    decided: TileStore,
    task: LikelihoodTask,
    stage: Stage,
    found: Findings,
) -> None:
    assert found.read_kind is not None
    means = {
        "mean_correlation": functools.partial(planes.read_map, "estimate"),
        "mean_ratio_db": functools.partial(planes.read_map, "ratio"),
        "mean_score": functools.partial(decided.read_map, "score"),
    }
    if "coherence" in (*task.needs.maps, *task.needs.similarities):
        means["mean_coherence"] = functools.partial(planes.read_map, "coherence")
    maps = RegionMaps(run.grid, found.read_kind, means=means)
    path = stage.path(f"changes.{run.settings.polygon_format}") if run.settings.polygons else None
    found.summary["regions"], notes = list_regions(run.pool, [maps], path)
    found.note(*notes)
