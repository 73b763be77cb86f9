"""The main job: probe, evidence, decision, evaluation, pictures, publishing."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from changedet.core.arrays import FilePath, Float32, Images, Raster
from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.core.stack import Stack
from changedet.detection.parameters import Parameters
from changedet.estimators.intervals import IntervalRequest
from changedet.io.publish.folder import publish_folder
from changedet.models.dependence import spatial_dependence
from changedet.report.preview import PICTURED_DATES, PreviewBuilder
from changedet.workflows.detect.coherence_maps import (
    CoherenceMapsTask,
    choose_maps,
    settings_for_maps,
)
from changedet.workflows.detect.likelihood import LikelihoodTask
from changedet.workflows.detect.mapping import ChangeMapper, Findings
from changedet.workflows.detect.needs import FILTERED, lacks_speckle, needs_of
from changedet.workflows.detect.outlying_date import outlying_date_notes
from changedet.workflows.detect.polarimetry import matrix_notes
from changedet.workflows.detect.report import draw_detection
from changedet.workflows.detect.result import Detection
from changedet.workflows.detect.time_series import region_series
from changedet.workflows.detect.timeline import Timeline, split_at
from changedet.workflows.engine.workspace import Workspace, block_bytes
from changedet.workflows.inputs import load_of, open_dem, open_images, open_mask, open_truth
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.outputs.summary import Call, describe_run
from changedet.workflows.outputs.zones import open_zones
from changedet.workflows.run import start_run
from changedet.workflows.searched_area import with_searched_area


@commands.documented(commands.DETECT)
def detect(
    images: Images,
    output: FilePath | None = None,
    *,
    truth: Raster | None = None,
    stable: Raster | None = None,
    **options: Unpack[Options],
) -> Detection:
    """Find what changed between the first date and the later ones, or at an ``event``.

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
    settings = with_searched_area(settings, images)
    call = Call("detect", images, output, settings, commands.DETECT)
    if output is not None:
        return Detection(_detect(call, output), Path(output))
    if call.settings.lists_regions or call.settings.zones is not None:
        raise InputError(
            "polygons, zones and report are files; give detect a folder for its output"
        )
    with tempfile.TemporaryDirectory(prefix="changedet-") as folder:
        return Detection(_detect(call, folder), Path(folder), keep=True)


def _detect(call: Call, folder: FilePath) -> dict[str, Any]:
    series, patches = open_images(call.images, call.settings)
    if series.is_coherence:
        call = replace(call, settings=settings_for_maps(call.settings))
    settings = call.settings
    grid = series.grid
    truth = None if settings.truth is None else open_truth(settings.truth, grid, settings)
    stable = None if settings.stable is None else open_mask(settings.stable, grid)
    zones = None if settings.zones is None else open_zones(settings.zones, grid, settings.polygons)
    terrain = open_dem(grid, settings)
    sources = [source for source in (series, truth, stable, zones, terrain) if source is not None]
    files = [file for source in sources for file in source.files]
    notes = [note for source in sources for note in source.notes]
    found = Findings(PreviewBuilder(grid.shape, series.is_coherence), notes)

    # The likelihood compares the dates of `stack`, and the engine takes in all of `series`.
    stack, timeline = series, None
    if series.is_coherence:
        series, notes = choose_maps(series, settings.event)
        stack = series
        found.note(*notes)
        found.summary["shown_dates"] = [series.dates - 1, series.dates]
    elif settings.event:
        timeline = _timeline(series, settings.event, settings, found)
        stack, patches = series.select(timeline.paired), patches[list(timeline.paired)]
    needs = needs_of(settings, stack)
    request = _interval_request(stack, patches, settings, found) if settings.uncertainty else None
    pairs = timeline.earlier_pairs(timeline.tracks[0]) if timeline else []
    earlier_pairs = [series.select(pair) for pair in pairs]
    task_type = CoherenceMapsTask if series.is_coherence else LikelihoodTask
    task = task_type(stack, settings, needs, truth, stable, request, earlier_pairs)

    with publish_folder(folder, files) as stage:
        for name in needs.files:
            stage.path(name)  # Refuses now, not after the work, to replace an input.
        load = load_of(stack, settings.window, needs.picture, settings.pairs == "all")
        if needs.mask:
            load = replace(load, block_bytes=block_bytes(grid.shape, len(series.bands)))
        if zones:
            load = replace(load, zone_bytes=zones.held_bytes)
        with start_run(settings, grid, load, files) as run:
            if needs.mask and lacks_speckle(settings, stack):
                found.note(FILTERED)
            if "polarimetry" in needs.similarities:
                found.note(*matrix_notes(stack, settings.window, Parameters.least_usual_similarity))
            if not (timeline or series.is_coherence):
                found.note(*outlying_date_notes(series, run.pool))
            workspace = Workspace.of(run, stage.scratch("engine"))
            ChangeMapper(workspace, series, timeline, task, stage, found).write(zones, terrain)
            if timeline and needs.regions and found.read_kind:
                found.summary["history"]["series"] = region_series(
                    series, found.summary, found.read_kind, run.pool, settings.window
                )
        summary = describe_run(call, series, found.notes) | found.summary
        with stage.clearing_scratch():
            if call.output is not None and needs.picture:
                draw_detection(stage, series, found.preview.finish(), summary, found.curves, zones)
            return stage.commit(summary)


def _timeline(series: Stack, event: str, settings: Settings, found: Findings) -> Timeline:
    timeline, notes = split_at(series, event)
    if settings.pairs == "all" and len(timeline.paired) < 3:
        raise InputError(f"--pairs all needs two dates of one track on or after --event {event}")
    found.note(*notes)
    found.summary["history"] = timeline.describe()
    found.summary["shown_dates"] = [date + 1 for date in timeline.paired[:PICTURED_DATES]]
    return timeline


def _interval_request(
    stack: Stack, patches: Float32, settings: Settings, found: Findings
) -> IntervalRequest:
    """What the intervals are to tell, and how much the speckle of neighbours is alike."""
    dependence = spatial_dependence(list(patches[0]), stack.model, settings.window)
    found.summary["dependence"] = dependence.describe()
    if dependence.independent is None:
        text = "The scene is too small or too even to tell whether neighbouring pixels share "
        text += "their speckle. If they do, the intervals are too narrow."
        found.note(Note("warning", text))
    neighbours = (dependence.up, dependence.left) if dependence.independent is False else (0, 0)
    return IntervalRequest(settings.level, settings.threshold, neighbours)
