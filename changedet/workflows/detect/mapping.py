"""The steps of ``detect``, in order: the likelihood, the engine, the masks, the tables."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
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
from changedet.workflows.detect.brightness import Brightness
from changedet.workflows.detect.judgement import Judgement, judge
from changedet.workflows.detect.likelihood import LikelihoodTask
from changedet.workflows.detect.masks import MaskCounts, MaskTask, MaskTile
from changedet.workflows.detect.needs import Needs
from changedet.workflows.detect.summary import DecisionSummary
from changedet.workflows.detect.timeline import Timeline, time_of
from changedet.workflows.engine.floods import slope_of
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
from changedet.workflows.outputs.zones import ZoneMaps, write_zones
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
    """What a run has found so far, besides its rasters.

    Attributes:
        summary: Its part of ``summary.json``.
        curves, tallies: With ``--truth``, the ROC of the score and of the estimator.
        read_kind: Reads a box of the final kinds, once they are decided and if tables need them.
    """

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


@dataclass(frozen=True)
class ChangeMapper:
    """Writes every map, table and vector file that ``task.needs`` names.

    Attributes:
        workspace: The tiles and the workers, on the grid of the outputs.
        series: All the dates.
        timeline: Splits them at ``--event``. Without one, the first date is the whole history.
        task: Compares the reference with the later dates.
        stage: Takes the files.
        found: Takes all else.
    """

    workspace: Workspace
    series: Stack
    timeline: Timeline | None
    task: LikelihoodTask
    stage: Stage
    found: Findings

    def write(self, zones: "Zones | None", terrain: Terrain | None) -> None:
        """Run all the steps. ``zones`` are for ``zones.csv``, and ``terrain`` is from ``--dem``."""
        needs, settings, found = self.task.needs, self.task.settings, self.found
        around = None
        if needs.mask and settings.threshold is None:
            around = Surroundings.open(self.workspace.run.grid, settings.reading.area)
        # With an area of interest, the maps are made on its grid, and the evidence on a wider one.
        maps_task = self.task
        if around:
            maps_task = replace(self.task, needs=replace(needs, similarities=()))
        planes, cells = self._compare_windows(self.workspace, maps_task)
        if not needs.mask:
            found.summary |= {"decision": None, "pixels": None, "changed_area_m2": None}
            return

        judged = self._judge((planes, cells), around, terrain)
        decided, counts = self._write_masks(judged)
        self._summarise(judged, counts)
        if needs.regions:
            self._list_regions(planes, decided, maps_task.needs)
        if zones is not None:
            self._write_zones(zones, decided, judged.brightness)

    def _compare_windows(
        self, workspace: Workspace, task: LikelihoodTask
    ) -> tuple[TileStore, TileStore]:
        """Write the maps of the estimators. Gives the stores of their planes and of their cells."""
        run = workspace.run
        planes = run.store(workspace.folder / "planes")
        cells = workspace.cell_store("cells", run.plan.tile)
        files = {name: MapFile(self.stage.path(name), each) for name, each in task.layouts.items()}
        for box, tile in run.write_tiles(task, {**files, "planes": planes}, "comparing dates"):
            cells.write(cells_of(box), tile.cells)
            self.found.preview.add(tile.preview)
            self.found.count(run.settings.estimator, tile.tally)
        return planes, cells

    def _judge(
        self,
        stores: tuple[TileStore, TileStore],
        around: Surroundings | None,
        terrain: Terrain | None,
    ) -> Judgement:
        """Run the engine, on the ground ``around`` an area of interest too."""
        slope = slope_of(terrain, around)
        if not around:
            return judge(self.workspace, self.series, self.timeline, self.task, stores, slope)
        wide = self.workspace.widened(around, self.stage.scratch("margin"))
        task = self.task.widened(around)
        if task.needs.similarities:
            stores = self._compare_windows(wide, task)
        judged = judge(wide, around.widened(self.series), self.timeline, task, stores, slope)
        return judged.cut_to(around)

    def _write_masks(self, judged: Judgement) -> tuple[TileStore, MaskCounts]:
        """Gives the store of the decision, which only tables need written, and its counts."""
        run, needs, found = self.workspace.local, self.task.needs, self.found
        tags = _tags(run, judged.decider)
        files = {
            f"{name}.tif": MapFile(self.stage.path(f"{name}.tif"), layout(**tags))
            for name, layout in LAYOUTS.items()
            if name in needs.maps
        }
        masks = self._mask_task(judged)
        is_final = run.settings.min_size <= 1
        decide = functools.partial(masks.decide, judged.decide, is_final)
        decided = run.store(self.workspace.folder / "decided")
        found.read_kind = functools.partial(decided.read_map, "kind")
        if is_final:
            has_tables = needs.regions or run.settings.zones is not None
            stores = {"decided": decided} if has_tables else {}
            return decided, self._gather(run.write_tiles(decide, {**files, **stores}, "deciding"))

        score = {"score.tif": files.pop("score.tif")} if "score.tif" in files else {}
        self._gather(run.write_tiles(decide, {**score, "decided": decided}, "deciding"))
        without_specks = drop_small_regions(run, found.read_kind, run.settings.min_size)
        edited = run.store(self.workspace.folder / "edited")
        found.read_kind = functools.partial(edited.read_map, "kind")
        finish = functools.partial(masks.finish, decided, without_specks)
        tiles = run.write_tiles(finish, {**files, "edited": edited}, "writing masks")
        return decided, self._gather(tiles)

    def _mask_task(self, judged: Judgement) -> MaskTask:
        days, loss_onset = None, 0
        if self.timeline and judged.brightness:
            times = [time_of(self.series, date) for date in judged.brightness.judged]
            days = np.array([0, *(int(f"{time:%Y%m%d}") for time in times)], np.uint32)
            loss_onset = 1 + judged.brightness.judged.index(self.timeline.paired[1])
        return MaskTask(
            grid=self.workspace.run.grid,
            names=tuple(judged.quantities),
            truth=self.task.truth,
            picture=self.task.needs.picture,
            brightness=judged.brightness,
            days=days,
            loss_onset=loss_onset,
            usual_water=judged.usual_water,
        )

    def _gather(self, tiles: Iterator[tuple[Box, MaskTile]]) -> MaskCounts:
        """Run a pass of a ``MaskTask`` to its end, and add up what its tiles give."""
        counts = MaskCounts()
        for _, tile in tiles:
            counts += tile.counts
            self.found.preview.add(tile.preview)
            self.found.count("score", tile.tally)
        return counts

    def _summarise(self, judged: Judgement, counts: MaskCounts) -> None:
        found = self.found
        if judged.water:
            found.note(*judged.water.notes())
            found.summary["water"] = judged.water.describe()
        decision = DecisionSummary(self.series, self.timeline, judged, counts)
        found.note(*decision.notes())
        found.summary["decision"] = decision.describe()
        found.summary |= counts.describe(self.workspace.run.grid)
        if self.task.truth:
            found.summary["evaluation"] = self._evaluate() | counts.confusion.describe()

    def _evaluate(self) -> dict[str, Any]:
        """Write the ROC table, and give the areas under the curves."""
        settings, found = self.task.settings, self.found
        usable = {name: tally for name, tally in found.tallies.items() if tally.has_both_classes}
        for name, tally in usable.items():
            found.curves.append(Curve(name, settings.window, tally.auc, tally.curve()))
        if found.curves:
            write_roc_table(self.stage.path("roc.csv"), found.curves)
        else:
            found.note(no_curve_note(found.tallies["score"]))
        names = {"auc": "score", "auc_correlation": settings.estimator}
        return {key: usable[name].auc if name in usable else None for key, name in names.items()}

    def _list_regions(self, planes: TileStore, decided: TileStore, needs: Needs) -> None:
        """``needs`` are those of the task that wrote the ``planes``."""
        run, found = self.workspace.local, self.found
        assert found.read_kind is not None
        means = {
            "mean_correlation": functools.partial(planes.read_map, "estimate"),
            "mean_ratio_db": functools.partial(planes.read_map, "ratio"),
            "mean_score": functools.partial(decided.read_map, "score"),
        }
        if "coherence" in (*needs.maps, *needs.similarities):
            means["mean_coherence"] = functools.partial(planes.read_map, "coherence")
        maps = RegionMaps(run.grid, found.read_kind, means=means)
        found.summary["regions"], notes = list_regions(run.pool, [maps], self._polygons("changes"))
        found.note(*notes)

    def _write_zones(
        self, zones: "Zones", decided: TileStore, brightness: Brightness | None
    ) -> None:
        assert self.found.read_kind is not None
        maps = ZoneMaps(
            self.found.read_kind,
            score=functools.partial(decided.read_map, "score"),
            change_db=brightness.magnitude if brightness else None,
        )
        table = self.stage.path("zones.csv")
        write_zones(self.workspace.local.pool, zones, maps, table, self._polygons("zones"))

    def _polygons(self, name: str) -> Path | None:
        """The vector file of this name, with ``--polygons``."""
        settings = self.task.settings
        return self.stage.path(f"{name}.{settings.polygon_format}") if settings.polygons else None


def _tags(run: Run, decider: Decider) -> dict[str, Any]:
    rule = decider.rule
    names = ("estimator", "window", "min_size", "threshold", "pfa", "smooth", "sensitivity")
    return {name: getattr(run.settings, name) for name in names} | {
        "evidence": rule.evidence if rule.threshold is None else "correlation",
        "kind": ",".join(run.settings.kind) or None,
        "score_threshold": decider.threshold,
    }
