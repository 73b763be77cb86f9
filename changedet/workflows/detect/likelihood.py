"""The pass of ``detect`` that compares the reference with the later dates, window by window.

It writes the maps of the correlation, the coherence, the ratio and the intervals, and keeps what
the decision and the tables need of them.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.rounding import DECIBEL_STEP, rounded
from changedet.core.stack import Stack
from changedet.detection.cells import CELL
from changedet.detection.similarity import ROUGHNESS_HALO
from changedet.estimators.intervals import IntervalRequest, intervals
from changedet.estimators.method import Method
from changedet.estimators.ratio import mean_of_valid, window_ratio
from changedet.estimators.wishart import similarity_halo
from changedet.evaluation.roc import RocTally
from changedet.io.catalogue.surroundings import Surroundings
from changedet.io.masks.labels import Labels
from changedet.io.publish.writer import MapLayout
from changedet.report.preview import PreviewTile, reduce_tile
from changedet.workflows.detect.needs import Needs
from changedet.workflows.detect.polarimetry import similarity_in
from changedet.workflows.detect.similarity import SimilarityTask
from changedet.workflows.estimation import coherence_maps, correlation_maps
from changedet.workflows.inputs import method_of
from changedet.workflows.options.settings import Settings
from changedet.workflows.outputs.layouts import (
    correlation_layout,
    interval_layout,
    polarimetry_layout,
    ratio_layout,
)
from changedet.workflows.run import Arrays


@dataclass(frozen=True)
class LikelihoodTile:
    """What a tile gives besides its maps. ``tally`` is that of the estimate against the truth."""

    cells: dict[str, Float32]
    preview: PreviewTile
    tally: RocTally | None


@dataclass(frozen=True)
class LikelihoodTask:
    """The work on one tile, which begins at the corner of a cell.

    Besides the rasters it gives ``planes``: the ``estimate``, ``ratio`` and ``coherence`` as means
    of the polarisations, if tables or ``--threshold`` need them, and those of a ``SimilarityTask``.

    Attributes:
        stack: The reference, and then the later dates.
        interval_request: With ``--uncertainty``, what the intervals are to tell.
        earlier_pairs: Stacks of two dates from before the event, with ``--event``.
    """

    stack: Stack
    settings: Settings
    needs: Needs
    truth: Labels | None = None
    stable: Labels | None = None
    interval_request: IntervalRequest | None = None
    earlier_pairs: Sequence[Stack] = ()

    @property
    def method(self) -> Method:
        return method_of(self.stack, self.settings)

    @property
    def similarity(self) -> SimilarityTask:
        return SimilarityTask(self.stack, self.method, self.earlier_pairs, self.stable)

    @property
    def layouts(self) -> dict[str, MapLayout]:
        """Of the maps that this pass writes, by the name of their file."""
        method, bands = self.method, self.stack.bands
        coherence = correlation_layout(replace(method, estimator="coherence"), bands, "reference")
        layouts = {
            "correlation": correlation_layout(method, bands, self.settings.pairs),
            "coherence": coherence,
            "polarimetry": polarimetry_layout(method.window),
            "ratio": ratio_layout(method, bands),
        }
        if self.interval_request:
            layouts["interval"] = interval_layout(method, bands, **asdict(self.interval_request))
        return {f"{name}.tif": each for name, each in layouts.items() if name in self.needs.maps}

    def widened(self, around: Surroundings) -> Self:
        """The task on the wider grid, which gives the evidence for the mask and nothing else."""
        estimate = "correlation" in self.needs.similarities
        return replace(
            self,
            stack=around.widened(self.stack),
            needs=replace(self.needs, maps=(), regions=False, picture=False, estimate=estimate),
            truth=None,
            stable=self.stable and around.labels(self.stable),
            interval_request=None,
            earlier_pairs=[around.widened(pair) for pair in self.earlier_pairs],
        )

    def __call__(self, box: Box) -> tuple[Arrays, LikelihoodTile]:
        needs, shape = self.needs, self.stack.grid.shape
        outer = self._with_margin(box)
        inner = box.within(outer).index
        power = self.stack.read(outer, shared_gaps=False)
        maps = {name: values[inner] for name, values in self._from_power(power).items()}
        maps |= self._from_phase(box)
        if "polarimetry" in (*needs.maps, *needs.similarities):
            similarity = similarity_in(self.stack, self.settings.window, outer, power)
            maps["polarimetry"] = similarity[None][inner]
        means = {name: mean_of_valid(values[: len(power)]) for name, values in maps.items()}

        planes: dict[str, Float32] = {}
        cells: dict[str, Float32] = {}
        if needs.similarities:
            measured = {name: means[name] for name in needs.similarities}
            planes, cells = self.similarity.measure(measured, power, box, outer)
        if needs.regions or self.settings.threshold is not None:
            names = {"correlation": "estimate", "ratio": "ratio", "coherence": "coherence"}
            planes |= {new: means[old] for old, new in names.items() if old in means}

        r = means.get("correlation")
        labels = self.truth.read(box) if self.truth else None
        preview = {}
        if needs.picture:
            preview = reduce_tile(
                shape,
                box,
                images=power[0][inner],
                correlation=None if self.settings.estimator == "coherence" else r,
                coherence=maps["coherence"][0] if "coherence" in maps else None,
                polarimetry=means.get("polarimetry"),
                ratio=means.get("ratio"),
                truth=labels,
            )
        tally = None
        if labels is not None and r is not None:
            tally = RocTally.of(r, labels, low_means_change=True)
        files = {f"{name}.tif": values for name, values in maps.items()}
        return {**files, "planes": planes}, LikelihoodTile(cells, preview, tally)

    def _with_margin(self, box: Box) -> Box:
        """What is read for a tile. It begins at the corner of a cell."""
        shape = self.stack.grid.shape
        halo = self.settings.window // 2 + 2
        if self.stack.matrix:
            halo = max(halo, similarity_halo(self.settings.window))
        outer = box.grown(CELL * math.ceil(halo / CELL), shape)
        if "correlation" not in self.needs.similarities:
            return outer
        further = box.grown(ROUGHNESS_HALO, shape).joined(outer)
        return replace(outer, bottom=further.bottom, right=further.right)

    def _from_power(self, power: Float32) -> dict[str, Float32]:
        """``(bands, rows, cols)`` maps from ``(bands, dates, rows, cols)`` power."""
        needs, method = self.needs, self.method
        maps = {}
        if "ratio" in needs.maps or needs.regions:
            looks = [date.looks for date in self.stack.acquisitions]
            ratio = np.stack([window_ratio(band, looks, method.window) for band in power])
            maps["ratio"] = rounded(ratio, DECIBEL_STEP)
        if not needs.estimate or method.estimator == "coherence":
            return maps
        r = maps["correlation"] = correlation_maps(power, method, self.settings.pairs)
        request = self.interval_request
        if request and "interval" in needs.maps:
            each = [intervals(band, r[n], method, request) for n, band in enumerate(power)]
            maps["interval"] = np.concatenate(np.stack(each, axis=1))
        return maps

    def _from_phase(self, box: Box) -> dict[str, Float32]:
        is_estimator = self.needs.estimate and self.settings.estimator == "coherence"
        if not (is_estimator or "coherence" in (*self.needs.maps, *self.needs.similarities)):
            return {}
        method = replace(self.method, estimator="coherence")
        outer = box.grown(method.halo, self.stack.grid.shape)
        gamma = coherence_maps(self.stack.read_complex(outer), method.window, outer)
        gamma = gamma[box.within(outer).index]
        return {"coherence": gamma} | ({"correlation": gamma} if is_estimator else {})
