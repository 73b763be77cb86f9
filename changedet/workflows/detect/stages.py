"""The stages of ``detect``, in order: evidence, reference, background, masks, regions."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.notes import Note, announce
from changedet.detection.calibrate import calibrate
from changedet.detection.cells import CELL, cell_shape, cells_of
from changedet.detection.decider import Decider, Decision
from changedet.detection.evidence import SIMILARITIES, Evidence, Quantity, ReadEvidence
from changedet.detection.pair_fit import fit_pair
from changedet.detection.rule import Rule
from changedet.evaluation.curve import Curve, no_curve_note
from changedet.evaluation.roc import RocTally
from changedet.execution.scratch import Scratch
from changedet.io.publish.folder import Stage
from changedet.io.roc_table import write_roc_table
from changedet.report.preview import PreviewBuilder
from changedet.workflows.detect.account import decision_notes, describe_decision
from changedet.workflows.detect.decision import EvidenceStore, MapStore, workspace_of
from changedet.workflows.detect.evidence import EvidenceTask
from changedet.workflows.detect.masks import Census, MaskTask, MaskTile
from changedet.workflows.detect.needs import rule_of
from changedet.workflows.maps import change_layout, kind_layout, score_layout
from changedet.workflows.run import MapFile, Run
from changedet.workflows.zones import write_zones

if TYPE_CHECKING:
    from changedet.io.vector.zones import Zones


@dataclass
class Findings:
    """What a run has found so far, besides its rasters."""

    preview: PreviewBuilder
    notes: list[Note]
    summary: dict[str, Any] = field(default_factory=dict)
    curves: list[Curve] = field(default_factory=list)
    tallies: dict[str, RocTally] = field(default_factory=dict)
    kinds: Scratch | None = None

    def note(self, *notes: Note) -> None:
        announce(notes)
        self.notes += notes

    def count(self, name: str, tally: RocTally | None) -> None:
        if tally:
            self.tallies[name] = self.tallies[name] + tally if name in self.tallies else tally


@dataclass(frozen=True)
class _Kept:
    """What the first pass leaves for the others."""

    planes: dict[str, Scratch]
    cells: MapStore
    past: EvidenceStore


def map_changes(
    run: Run, task: EvidenceTask, zones: "Zones | None", stage: Stage, found: Findings
) -> None:
    """Write every map, table and vector file that ``task.needs`` names."""
    rows, columns = (CELL * side for side in cell_shape(run.plan.tile))
    run = replace(run, plan=replace(run.plan, tile=(rows, columns)))
    kept = _first_pass(run, task, stage, found)
    if not task.needs.mask:
        found.summary |= {"decision": None, "pixels": None, "changed_area_m2": None}
        return
    run = replace(run, pool=run.pool.that_sees(kept.cells.path))
    rule, workspace = rule_of(run.settings), workspace_of(run, stage.scratch("coarse"))
    planes = functools.partial(_read_plane, kept.planes)
    fit = fit_pair(planes, kept.cells.read, rule, task.stack.model, workspace)

    from_past = _replaced(kept.past.quantities)
    read: ReadEvidence = fit.evidence
    if from_past:
        read = functools.partial(_with_past, fit.evidence, kept.past)
    decider = calibrate(read, rule, workspace, task.stable.read if task.stable else None)
    quantities = {name: each.quantity for name, each in read(Box(0, 0, 1, 1)).items()}
    if rule.threshold is not None:
        quantities["correlation"] = (
            "coherence" if task.method.estimator == "coherence" else "correlation"
        )
    masks = MaskTask(run.grid, tuple(quantities), task.truth, task.needs.picture)
    kinds, census = _write_masks(run, task, masks, decider, kept, stage, found)

    found.note(*decision_notes(rule, fit, from_past, census.kinds.total()))
    decision = describe_decision(decider, fit, quantities, from_past, census.found_by)
    found.summary |= {"decision": decision, **census.describe(run.grid)}
    if task.truth:
        found.summary["evaluation"] = _evaluate(run, stage, found) | census.confusion.describe()
    if task.needs.regions:
        found.kinds = kinds
        _list_regions(run, kept, kinds, stage, found)
    if zones is not None:
        write_zones(run.pool, zones, stage.path("zones.csv"), kinds.read_plane)


def _first_pass(run: Run, task: EvidenceTask, stage: Stage, found: Findings) -> _Kept:
    shape, tile = run.plan.shape, run.plan.tile
    kept = _Kept(
        {name: run.scratch(stage.scratch(name), bands) for name, bands in task.planes.items()},
        MapStore(stage.scratch("cells"), cell_shape(shape), cell_shape(tile)),
        EvidenceStore(stage.scratch("past"), shape, tile),
    )
    files = {name: MapFile(stage.path(name), layout) for name, layout in task.layouts.items()}
    for box, result in run.write_tiles(task, {**files, **kept.planes}, "comparing dates"):
        if result.cells:
            kept.cells.write(cells_of(box), result.cells)
        if result.past:
            kept.past.write(box, result.past)
        found.preview.add(result.preview)
        found.count(run.settings.estimator, result.tally)
    return kept


def _read_plane(planes: Mapping[str, Scratch], name: str, box: Box) -> Float32:
    return planes[name].read(box)


def _replaced(quantities: Mapping[str, Quantity]) -> set[Quantity]:
    """The pair's quantities that the past's take the place of."""
    groups: list[set[Quantity]] = [{"brightness", "contrast"}, set(SIMILARITIES)]
    return set().union(*(group for group in groups if group & set(quantities.values())))


def _with_past(pair: ReadEvidence, past: EvidenceStore, box: Box) -> dict[str, Evidence]:
    replaced = _replaced(past.quantities)
    evidence = past.read(box) | {n: e for n, e in pair(box).items() if e.quantity not in replaced}
    return dict(sorted(evidence.items(), key=lambda item: not item[1].in_decibels))


def _below(decider: Decider, estimate: Scratch, level: float, box: Box) -> Decision:
    return decider.by_correlation(box, estimate.read_plane(box), level)


def _write_masks(
    run: Run,
    first: EvidenceTask,
    task: MaskTask,
    decider: Decider,
    kept: _Kept,
    stage: Stage,
    found: Findings,
) -> tuple[Scratch, Census]:
    """Gives the kinds of change, which are stored only if regions need them, and their counts."""
    settings, rule = run.settings, decider.rule
    tags = _tags(run, rule, decider.threshold)
    layouts = {"score": score_layout, "change": change_layout, "kind": kind_layout}
    files = {
        f"{name}.tif": MapFile(stage.path(f"{name}.tif"), layout(**tags))
        for name, layout in layouts.items()
        if name in first.needs.maps
    }
    kinds, finder = (
        run.scratch(stage.scratch(name), dtype="uint8") for name in ("kinds", "finder")
    )
    source = (
        decider
        if rule.threshold is None
        else functools.partial(_below, decider, kept.planes["mean_estimate"], rule.threshold)
    )
    final = settings.min_size <= 1
    decide = functools.partial(task.decide, source, final)

    def gathered(tiles: Iterator[tuple[Box, MaskTile]]) -> Census:
        census = Census()
        for _, tile in tiles:
            census += tile.census
            found.preview.add(tile.preview)
            found.count("score", tile.tally)
        return census

    if final:
        stored = {"kinds": kinds} if first.needs.regions or settings.zones is not None else {}
        return kinds, gathered(run.write_tiles(decide, {**files, **stored}, "deciding"))
    from changedet.workflows.detect.specks import drop_specks

    score = {name: files.pop(name) for name in ["score.tif"] if name in files}
    gathered(run.write_tiles(decide, {**score, "kinds": kinds, "finder": finder}, "deciding"))
    kinds = drop_specks(run, kinds)
    finish = functools.partial(task.finish, kinds, finder)
    return kinds, gathered(run.write_tiles(finish, files, "writing masks"))


def _tags(run: Run, rule: Rule, threshold: float) -> dict[str, Any]:
    names = ("estimator", "window", "min_size", "threshold", "pfa", "smooth")
    return {name: getattr(run.settings, name) for name in names} | {
        "evidence": rule.evidence if rule.threshold is None else "correlation",
        "kind": ",".join(rule.kinds) or None,
        "score_threshold": threshold,
    }


def _evaluate(run: Run, stage: Stage, found: Findings) -> dict[str, Any]:
    """Write the ROC table, and give the areas under the curves."""
    usable = {name: tally for name, tally in found.tallies.items() if tally.has_both_classes}
    found.curves += [Curve(n, run.settings.window, t.auc, t.curve()) for n, t in usable.items()]
    if found.curves:
        write_roc_table(stage.path("roc.csv"), found.curves)
    else:
        found.note(no_curve_note(found.tallies["score"]))
    names = {"auc": "score", "auc_correlation": run.settings.estimator}
    return {key: usable[name].auc if name in usable else None for key, name in names.items()}


def _list_regions(run: Run, kept: _Kept, kinds: Scratch, stage: Stage, found: Findings) -> None:
    from changedet.workflows.detect.regions import ChangeMaps, list_regions

    means = (kept.planes[name].read_plane for name in ("mean_estimate", "mean_ratio"))
    maps = ChangeMaps(run.grid, kinds.read_plane, *means)
    polygons = (
        stage.path(f"changes.{run.settings.polygon_format}") if run.settings.polygons else None
    )
    found.summary["regions"], notes = list_regions(run.pool, maps, polygons)
    found.note(*notes)
