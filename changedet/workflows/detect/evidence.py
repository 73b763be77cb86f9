"""The first pass of ``detect``: from the images to correlation, ratio and the decision's planes."""

import contextlib
from dataclasses import asdict, dataclass

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.detection.features import Imaging, correlation_of, extract_features, feature_halo
from changedet.estimators.intervals import Question, intervals
from changedet.evaluation.roc import RocTally
from changedet.execution.scratch import Scratch
from changedet.io.labels import Labels
from changedet.io.publish.folder import Stage
from changedet.io.publish.writer import MapLayout
from changedet.report.preview import PreviewBuilder, PreviewTile, reduce_tile
from changedet.workflows.correlate import correlation_maps
from changedet.workflows.inputs import method_of
from changedet.workflows.maps import (
    correlation_layout,
    interval_layout,
    ratio_layout,
)
from changedet.workflows.options.settings import Settings
from changedet.workflows.run import Run


@dataclass(frozen=True)
class EvidenceTile:
    rasters: dict[str, Float32]
    planes: Float32
    preview: PreviewTile
    tally: RocTally | None


@dataclass(frozen=True)
class Evidence:
    """What the first pass leaves. ``ratio`` is kept only if regions are to be described."""

    planes: Scratch
    ratio: Scratch
    tally: RocTally | None

    def correlation(self, box: Box) -> Float32:
        return correlation_of(self.planes.read(box))


@dataclass(frozen=True)
class EvidenceTask:
    """The work on one tile."""

    stack: Stack
    settings: Settings
    truth: Labels | None
    question: Question | None

    @property
    def acquisition(self) -> Imaging:
        stack = self.stack
        return Imaging(
            stack.model,
            stack.looks,
            tuple(date.looks for date in stack.acquisitions),
            self.settings.window,
        )

    @property
    def rasters(self) -> dict[str, MapLayout]:
        method, bands = method_of(self.stack, self.settings), self.stack.bands
        rasters = {
            "correlation.tif": correlation_layout(method, bands, self.settings.pairs),
            "ratio.tif": ratio_layout(method, bands),
        }
        if self.question:
            rasters["interval.tif"] = interval_layout(method, bands, **asdict(self.question))
        return rasters

    def __call__(self, box: Box) -> EvidenceTile:
        shape, method = self.stack.grid.shape, method_of(self.stack, self.settings)
        outer = box.grown(max(method.halo, feature_halo(self.acquisition)), shape)
        inner = box.within(outer).index
        power = self.stack.read(outer)
        maps = correlation_maps(power, method, self.settings.pairs)
        features = extract_features(power, maps[: len(power)], self.acquisition)
        rasters = {"correlation.tif": maps, "ratio.tif": features.ratio}
        if self.question:
            each = [
                intervals(images, maps[n], method, self.question) for n, images in enumerate(power)
            ]
            rasters["interval.tif"] = np.concatenate(np.stack(each, axis=1))
        planes = features.planes[inner]
        r = correlation_of(planes)
        labels = self.truth.read(box) if self.truth else None
        return EvidenceTile(
            {name: np.ascontiguousarray(raster[inner]) for name, raster in rasters.items()},
            planes,
            reduce_tile(shape, box, images=power[0][inner], correlation=r, truth=labels),
            None if labels is None else RocTally.of(r, labels, low_means_change=True),
        )


def gather_evidence(
    run: Run, task: EvidenceTask, stage: Stage, preview: PreviewBuilder
) -> Evidence:
    """Write the maps that need no decision, and keep what the decision needs."""
    shape, tile_shape = run.plan.shape, run.plan.tile
    ratio = Scratch(stage.scratch("ratio"), shape, tile_shape)
    tally = None
    with contextlib.ExitStack() as files:
        writers = {
            name: files.enter_context(run.writer(stage.path(name), layout))
            for name, layout in task.rasters.items()
        }
        for box, tile in run.each_tile(task, "correlating"):
            for name, raster in tile.rasters.items():
                writers[name].write(box, raster)
            planes = Scratch(stage.scratch("planes"), shape, tile_shape, len(tile.planes))
            planes.write(box, tile.planes)
            if run.settings.lists_regions:
                ratio.write(box, tile.rasters["ratio.tif"].mean(axis=0))
            preview.add(tile.preview)
            if tile.tally:
                tally = tally + tile.tally if tally else tile.tally
    return Evidence(planes, ratio, tally)
