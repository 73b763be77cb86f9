"""The main job: probe, evidence, decision, evaluation, pictures, publishing."""

import dataclasses
import tempfile
from pathlib import Path
from typing import Any, Unpack

from changedet.core.arrays import FilePath, Float32, Images, Raster
from changedet.core.errors import InputError
from changedet.core.notes import Note, announce
from changedet.core.stack import Stack
from changedet.detection.calibrate import calibrate
from changedet.detection.rule import Rule
from changedet.detection.sample import draw_sample
from changedet.estimators.intervals import Question
from changedet.evaluation.curve import Curve, no_curve_note
from changedet.evaluation.roc import RocTally
from changedet.execution.scratch import Scratch
from changedet.io.labels import Labels
from changedet.io.publish.folder import Stage, publish_folder
from changedet.io.roc_table import write_roc_table
from changedet.models.dependence import spatial_dependence
from changedet.report.preview import Preview, PreviewBuilder
from changedet.workflows.detect.evidence import Evidence, EvidenceTask, gather_evidence
from changedet.workflows.detect.masks import DecisionTask, write_masks, write_score
from changedet.workflows.detect.result import Detection
from changedet.workflows.inputs import load_of, open_images, open_mask, open_truth
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.run import Run, start_run
from changedet.workflows.summary import Call, describe_run


@commands.documented(commands.DETECT)
def detect(
    images: Images,
    output: FilePath | None = None,
    *,
    truth: Raster | None = None,
    stable: Raster | None = None,
    **options: Unpack[Options],
) -> Detection:
    """Find what changed between the first date and the later ones.

    Args:
        images: The dates in order: paths, ``(rows, cols)`` arrays or masked arrays, or one
            ``(dates, rows, cols)`` array.
        output: The folder for the results. Without one, the maps are kept in memory.

    >>> from changedet import simulate
    >>> images, truth = simulate(size=200, seed=1)
    >>> found = detect(images, truth=truth)
    >>> found.change.shape, found.summary["evaluation"]["kappa"] > 0.8
    ((200, 200), True)
    """
    settings = Settings.of({**options, "truth": truth, "stable": stable}, commands.DETECT)
    call = Call("detect", images, output, settings, commands.DETECT)
    if output is not None:
        return Detection(_detect(call, output), Path(output))
    if call.settings.lists_regions:
        raise InputError("polygons and report are files; give detect a folder for its output")
    with tempfile.TemporaryDirectory(prefix="changedet-") as folder:
        return Detection(_detect(call, folder), Path(folder), keep=True)


@dataclasses.dataclass
class _Findings:
    """What a run has found so far, besides its rasters."""

    preview: PreviewBuilder
    notes: list[Note]
    summary: dict[str, Any] = dataclasses.field(default_factory=dict)
    curves: list[Curve] = dataclasses.field(default_factory=list)

    def note(self, *notes: Note) -> None:
        announce(notes)
        self.notes += notes


def _detect(call: Call, folder: FilePath) -> dict[str, Any]:
    settings = call.settings
    stack, patches = open_images(call.images, settings)
    grid = stack.grid
    truth = None if settings.truth is None else open_truth(settings.truth, grid, settings)
    stable = None if settings.stable is None else open_mask(settings.stable, grid)
    sources = [source for source in (stack, truth, stable) if source is not None]
    files = [file for source in sources for file in source.files]
    found = _Findings(PreviewBuilder(grid.shape), [n for source in sources for n in source.notes])
    question = _question(stack, patches, settings, found) if settings.uncertainty else None
    with publish_folder(folder, files) as stage:
        for name in _output_names(settings):
            stage.path(name)  # Refuses now, not after the work, to replace an input.
        with start_run(settings, grid, load_of(stack, settings.window, draws=True), files) as run:
            _map_changes(run, EvidenceTask(stack, settings, truth, question), stable, stage, found)
        summary = describe_run(call, stack, found.notes) | found.summary
        if call.output is not None:
            _draw(stage, found.preview.finish(), summary, found.curves)
        return stage.commit(summary)


def _question(stack: Stack, patches: Float32, settings: Settings, found: _Findings) -> Question:
    """What the intervals are to tell, and how much the speckle of neighbours is alike."""
    dependence = spatial_dependence(list(patches[0]), stack.model, settings.window)
    found.summary["dependence"] = dependence.describe()
    if dependence.independent is None:
        found.note(Note("warning", f"{dependence.verdict}; the intervals assume that they are"))
    neighbours = (dependence.up, dependence.left) if dependence.independent is False else (0, 0)
    return Question(settings.level, settings.threshold, neighbours)


def _output_names(settings: Settings) -> list[str]:
    rasters = ["correlation", "ratio", "score", "change", "kind"]
    rasters += ["interval"] * settings.uncertainty
    return [f"{name}.tif" for name in rasters] + ["changes.geojson"] * settings.polygons


def _map_changes(
    run: Run, first: EvidenceTask, stable: Labels | None, stage: Stage, found: _Findings
) -> None:
    settings = run.settings
    evidence = gather_evidence(run, first, stage, found.preview)

    sample = draw_sample(run.grid.shape, evidence.planes.read, stable.read if stable else None)
    rule = Rule(settings.evidence, settings.threshold, settings.pfa, settings.smooth)
    second = DecisionTask(evidence.planes, calibrate(sample, first.acquisition, rule), first.truth)
    found.note(*second.calibration.notes)

    run = dataclasses.replace(run, pool=run.pool.that_sees(evidence.planes.path))
    kinds, score_tally = write_score(run, second, stage, found.preview)
    if settings.min_size > 1:
        from changedet.workflows.detect.specks import drop_specks

        kinds = drop_specks(run, kinds)
    census = write_masks(run, second, kinds, stage, found.preview)
    found.summary |= {"decision": second.calibration.describe(), **census.describe()}

    if evidence.tally and score_tally:
        tallies = {settings.estimator: evidence.tally, "score": score_tally}
        areas = _evaluate(tallies, settings.window, stage, found)
        found.summary["evaluation"] = areas | census.confusion.describe()
    if settings.lists_regions:
        _list_regions(run, evidence, kinds, stage, found)


def _evaluate(
    tallies: dict[str, RocTally], window: int, stage: Stage, found: _Findings
) -> dict[str, Any]:
    """Write the ROC table, and give the areas under the curves."""
    for name, tally in tallies.items():
        if tally.has_both_classes:
            found.curves.append(Curve(name, window, tally.auc, tally.curve()))
    if found.curves:
        write_roc_table(stage.path("roc.csv"), found.curves)
    else:
        found.note(no_curve_note(tallies["score"]))
    correlation, score = (t.auc if t.has_both_classes else None for t in tallies.values())
    return {"auc": score, "auc_correlation": correlation}


def _list_regions(
    run: Run, evidence: Evidence, kinds: Scratch, stage: Stage, found: _Findings
) -> None:
    from changedet.workflows.detect.regions import ChangeMaps, list_regions

    maps = ChangeMaps(run.grid, kinds.read_plane, evidence.correlation, evidence.ratio.read_plane)
    polygons = stage.path("changes.geojson") if run.settings.polygons else None
    found.summary["regions"], notes = list_regions(run.pool, maps, polygons)
    found.note(*notes)


def _draw(stage: Stage, preview: Preview, summary: dict[str, Any], curves: list[Curve]) -> None:
    from changedet.report.quicklook import write_quicklook

    write_quicklook(stage.path("quicklook.png"), preview, summary)
    if summary["settings"]["report"]:
        from changedet.report.page import write_detect_report

        write_detect_report(stage.path("report.html"), preview, summary, curves)
