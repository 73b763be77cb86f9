"""The first pass of ``detect``: from the images to the float maps and the decision's planes."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.rounding import DECIBEL_STEP, rounded
from changedet.core.stack import Stack
from changedet.detection.cells import summarise
from changedet.detection.evidence import Evidence, stabilised
from changedet.detection.pair import cell_means
from changedet.estimators.correlation.estimate import estimate
from changedet.estimators.intervals import Question, intervals
from changedet.estimators.method import Method
from changedet.estimators.ratio import (
    AMPLITUDE_SIGMA,
    local_amplitude,
    mean_of_valid,
    window_ratio,
)
from changedet.estimators.smoothing import reach
from changedet.evaluation.roc import RocTally
from changedet.io.labels import Labels
from changedet.io.publish.writer import MapLayout
from changedet.report.preview import PreviewTile, reduce_tile
from changedet.workflows.detect.needs import Needs
from changedet.workflows.estimation import coherence_maps, correlation_maps
from changedet.workflows.inputs import method_of
from changedet.workflows.maps import correlation_layout, interval_layout, ratio_layout
from changedet.workflows.options.settings import Settings

_STRIDE = 4
"""Pixels between the windows of the later dates' correlation. It divides a cell."""


@dataclass(frozen=True)
class EvidenceTile:
    """What a tile gives besides its maps and planes."""

    cells: dict[str, Float32] = field(default_factory=dict)
    past: Mapping[str, Evidence] = field(default_factory=dict)
    preview: PreviewTile = field(default_factory=dict)
    tally: RocTally | None = None


@dataclass(frozen=True)
class EvidenceTask:
    """The work on one tile, which begins at the corner of a cell.

    Attributes:
        past: Gives a box's evidence against its history, in place of the pair's of those kinds.
        levels: The mean power of each later date, if that is known.
    """

    stack: Stack
    settings: Settings
    needs: Needs
    truth: Labels | None = None
    stable: Labels | None = None
    question: Question | None = None
    past: Callable[[Box], Mapping[str, Evidence]] | None = None
    levels: Sequence[float] | None = None

    @property
    def method(self) -> Method:
        return method_of(self.stack, self.settings)

    @property
    def layouts(self) -> dict[str, MapLayout]:
        """Of the maps that this pass writes, by the name of their file."""
        method, bands = self.method, self.stack.bands
        coherence = correlation_layout(replace(method, estimator="coherence"), bands, "reference")
        layouts = {
            "correlation": correlation_layout(method, bands, self.settings.pairs),
            "coherence": coherence,
            "ratio": ratio_layout(method, bands),
        }
        if self.question:
            layouts["interval"] = interval_layout(method, bands, **asdict(self.question))
        return {f"{name}.tif": each for name, each in layouts.items() if name in self.needs.maps}

    @property
    def planes(self) -> dict[str, int]:
        """The count of bands in each plane that later passes read (see ``detection.pair``)."""
        needs, several = self.needs, self.stack.dates > 2
        if not needs.mask:
            return {}
        # A choice of dates that is made on the data would upset a false-alarm rate.
        last = several and self.settings.pfa is None and self.past is None
        single = [*needs.similarities, *(f"later_{name}" for name in needs.similarities if several)]
        single += ["mean_estimate"] * (needs.regions or self.settings.threshold is not None)
        single += ["mean_ratio"] * needs.regions
        amplitudes = ["before", "after"] + ["last"] * last
        return dict.fromkeys(amplitudes, len(self.stack.bands)) | dict.fromkeys(single, 1)

    def __call__(self, box: Box) -> tuple[dict[str, Float32], EvidenceTile]:
        shape = self.stack.grid.shape
        halo = max(self.settings.window // 2 + 1, reach(AMPLITUDE_SIGMA))
        outer = box.grown(_STRIDE * math.ceil(halo / _STRIDE), shape)
        inner = box.within(outer).index
        power = self.stack.read(outer, shared_gaps=False)
        arrays = {name: values[inner] for name, values in self._from_power(power).items()}
        arrays |= self._from_phase(box)
        for name, source in (("mean_estimate", "correlation.tif"), ("mean_ratio", "ratio.tif")):
            if source in arrays:
                arrays[name] = mean_of_valid(arrays[source][: len(power)])[None]
        planes = {name: arrays[name] for name in self.planes if not name.startswith("mean_")}
        cells = cell_means(planes) if planes else {}
        if planes and self.stable:
            cells["stable"] = summarise(self.stable.read(box) == 1).mean
        r = arrays["mean_estimate"][0] if "mean_estimate" in arrays else None
        labels = self.truth.read(box) if self.truth else None
        preview = {}
        if self.needs.picture:
            coherence = arrays["coherence.tif"][0] if "coherence.tif" in arrays else None
            ratio = arrays["mean_ratio"][0] if "mean_ratio" in arrays else None
            correlation = None if self.settings.estimator == "coherence" else r
            preview = reduce_tile(
                shape,
                box,
                images=power[0][inner],
                correlation=correlation,
                coherence=coherence,
                ratio=ratio,
                truth=labels,
            )
        tally = (
            None if labels is None or r is None else RocTally.of(r, labels, low_means_change=True)
        )
        past = self.past(box) if self.past and self.needs.mask else {}
        return arrays, EvidenceTile(cells, past, preview, tally)

    def _from_power(self, power: Float32) -> dict[str, Float32]:
        """From ``(bands, dates, rows, cols)`` that begin at a multiple of ``_STRIDE``."""
        needs, method, planes, model = self.needs, self.method, self.planes, self.stack.model
        looks = [date.looks for date in self.stack.acquisitions]
        arrays = {}
        dates = {"before": slice(1), "after": slice(1, None), "last": slice(-1, None)}
        for name in dates.keys() & planes.keys():
            levels = self.levels if name == "after" else None
            bands = [
                local_amplitude(band[dates[name]], looks[dates[name]], model, levels)
                for band in power
            ]
            arrays[name] = bands[0][None] if len(bands) == 1 else np.stack(bands)
        if "ratio" in needs.maps or needs.regions:
            ratio = np.stack([window_ratio(band, looks, method.window) for band in power])
            arrays["ratio.tif"] = rounded(ratio, DECIBEL_STEP)
        if not needs.estimate or method.estimator == "coherence":
            return arrays
        r = arrays["correlation.tif"] = correlation_maps(power, method, self.settings.pairs)
        if "correlation" in planes:
            arrays["correlation"] = stabilised(mean_of_valid(r[: len(power)]))[None]
        if "later_correlation" in planes:
            arrays["later_correlation"] = _later_correlation(power, method)[None]
        if self.question and "interval" in needs.maps:
            each = [intervals(band, r[n], method, self.question) for n, band in enumerate(power)]
            arrays["interval.tif"] = np.concatenate(np.stack(each, axis=1))
        return arrays

    def _from_phase(self, box: Box) -> dict[str, Float32]:
        method = replace(self.method, estimator="coherence")
        estimated = self.needs.estimate and self.settings.estimator == "coherence"
        if not (estimated or "coherence" in (*self.needs.maps, *self.needs.similarities)):
            return {}
        outer = box.grown(method.halo, self.stack.grid.shape)
        samples = self.stack.read_complex(outer)

        def of(dates: slice) -> Float32:
            return coherence_maps(samples[:, dates], method.window, outer)[box.within(outer).index]

        gamma = of(slice(None))
        arrays = {"coherence.tif": gamma, "coherence": stabilised(mean_of_valid(gamma))[None]}
        if "later_coherence" in self.planes:
            arrays["later_coherence"] = stabilised(mean_of_valid(of(slice(1, 3))))[None]
        return arrays | ({"correlation.tif": gamma} if estimated else {})


def _later_correlation(power: Float32, method: Method) -> Float32:
    """Of the first two later dates. It is only used smoothed, so a lattice of windows will do."""
    centres = np.zeros(power.shape[-2:], np.bool_)
    lattice = np.s_[::_STRIDE, ::_STRIDE]
    centres[lattice] = True
    z = stabilised(mean_of_valid([estimate(band[1:3], method, centres)[lattice] for band in power]))
    for axis in (0, 1):
        z = z.take((np.arange(centres.shape[axis]) + _STRIDE // 2) // _STRIDE, axis, mode="clip")
    return z
