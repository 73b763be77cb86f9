"""The correlation and the coherence across the event, as evidence beside their usual values.

The likelihood fits the later dates jointly, so it is a source of evidence of its own and no part
of the engine's runs. ``detection.similarity`` says what the usual value is.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from changedet.core.arrays import Float32, Float64
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.detection import common_mode
from changedet.detection.cells import (
    Maps,
    broad_mean,
    cell_means,
    cells_of,
    crop,
    named_under,
    prefixed,
)
from changedet.detection.evidence import Evidence, Quantity
from changedet.detection.rule import Rule
from changedet.detection.similarity import (
    difference_roughness,
    fisher_z,
    ratio_from_decibels,
    ratio_to_decibels,
    similarity_evidence,
    usual_similarity,
)
from changedet.estimators.correlation.estimate import estimate
from changedet.estimators.method import Method
from changedet.estimators.ratio import local_amplitude, mean_of_valid
from changedet.execution.store import TileStore
from changedet.io.masks.labels import Labels
from changedet.workflows.detect.polarimetry import similarity_with_halo
from changedet.workflows.engine.workspace import Workspace, with_coarse_halo
from changedet.workflows.estimation import coherence_maps

STRIDE = 4
"""Pixels between the windows of a reference correlation, which is only used smoothed."""
LEAST_HIGH_SHARE = 0.01
"""A reference serves only if it is high on more than this share of the scene."""


@dataclass(frozen=True)
class SimilarityTask:
    """Measures, tile by tile, what the similarities and their usual values are made from.

    Attributes:
        stack: The reference, and then the later dates.
        method: Estimates the correlation.
        earlier_pairs: Stacks of two dates from before the event.
        stable: Marks ground that is known to be unchanged.
    """

    stack: Stack
    method: Method
    earlier_pairs: Sequence[Stack]
    stable: Labels | None

    def measure(
        self, measured: Mapping[Quantity, Float32], power: Float32, box: Box, outer: Box
    ) -> tuple[dict[str, Float32], dict[str, Float32]]:
        """The planes and the cell maps of a tile, for ``fit_similarities``.

        Args:
            measured: Each similarity of the reference with all the later dates, in ``box``.
            power: ``(bands, dates, rows, cols)`` in ``outer``.
            box: The tile.
            outer: The tile with a margin that holds a window. It begins at the corner of a cell.
        """
        inner = box.within(outer)
        planes = {}
        for name, values in measured.items():
            if self.earlier_pairs and self.stack.dates > 2:
                # Similarity fades with time, so only a pair is like the earlier pairs.
                z = self._of_pair(name, self.stack.select([0, 1]), box, outer, power[:, :2])
            else:
                z = fisher_z(values)
            planes[f"{name}/values"] = z
            if (reference := self._reference(name, power, box, outer)) is not None:
                planes[f"{name}/reference"] = reference

        cells = {name: cell_means(values) for name, values in planes.items()}
        amplitudes = cell_means(np.sqrt(power[:, 0][inner.index]))
        cells["level"] = 20 * np.log10(np.maximum(np.fmin.reduce(amplitudes), np.float32(1e-15)))
        if "correlation" in measured and self.stack.model == "power":
            looks = [date.looks for date in self.stack.acquisitions]
            before = local_amplitude(power[0, :1], looks[:1], "power")
            after = local_amplitude(power[0, 1:], looks[1:], "power")
            cells["roughness"] = difference_roughness(before, after)[cells_of(inner).index]
        if self.stable:
            cells["stable"] = cell_means(self.stable.read(box) == 1)
        return planes, cells

    def _reference(self, name: Quantity, power: Float32, box: Box, outer: Box) -> Float32 | None:
        """That of the earlier pairs, and where they have none, that of the later dates."""
        reference = None
        if self.earlier_pairs:
            each = [self._of_pair(name, p, box, outer, stride=STRIDE) for p in self.earlier_pairs]
            reference = mean_of_valid(each)
        if self.stack.dates > 2 and (reference is None or np.isnan(reference).any()):
            pair = self.stack.select([1, 2])
            later = self._of_pair(name, pair, box, outer, power[:, 1:3], STRIDE)
            reference = (
                later if reference is None else np.where(np.isnan(reference), later, reference)
            )
        return reference

    def _of_pair(
        self,
        name: Quantity,
        pair: Stack,
        box: Box,
        outer: Box,
        power: Float32 | None = None,
        stride: int = 1,
    ) -> Float32:
        """Fisher's z of a similarity of two dates in ``box``, over their polarisations."""
        if name == "polarimetry":
            return fisher_z(similarity_with_halo(pair, self.method.window, box))
        if name == "coherence":
            method = replace(self.method, estimator="coherence")
            outer = box.grown(method.halo, pair.grid.shape)
            gamma = coherence_maps(pair.read_complex(outer), method.window, outer)
            return fisher_z(mean_of_valid(gamma)[box.within(outer).index])

        power = pair.read(outer, shared_gaps=False) if power is None else power
        lattice = np.s_[::stride, ::stride]
        centres = np.zeros(outer.shape, np.bool_)
        centres[lattice] = True
        r = mean_of_valid([estimate(band, self.method, centres)[lattice] for band in power])
        inner = box.within(outer)
        rows = (np.arange(inner.top, inner.bottom) + stride // 2) // stride
        columns = (np.arange(inner.left, inner.right) + stride // 2) // stride
        return fisher_z(r).take(columns, 1, mode="clip").take(rows, 0, mode="clip")


@dataclass(frozen=True)
class Similarities:
    """Reads the similarities of any box as evidence.

    Attributes:
        planes: Those of a ``SimilarityTask``.
        usual: The maps of ``usual_similarity``.
        typical: The median of each similarity over the scene, in Fisher's z.
        gains: For those with a reference that can serve: the similarity of unchanged ground over
            that reference. Another span of days, or rain, lowers it everywhere.
        rule: Has the constants.
    """

    planes: TileStore
    usual: TileStore
    typical: Mapping[Quantity, float]
    gains: Mapping[Quantity, float]
    rule: Rule

    def __call__(self, box: Box) -> dict[str, Evidence]:
        usual = self.usual.read(cells_of(box))
        evidence: dict[str, Evidence] = {}
        for name in self.typical:
            own = named_under(name, usual)
            names = ("values", "reference") if own["by_pixel"].any() else ("values",)
            planes = named_under(name, self.planes.read(box, *(f"{name}/{each}" for each in names)))
            values, reference = planes["values"], planes.get("reference")
            if reference is not None:
                reference *= np.float32(self.gains[name])
            evidence[name] = similarity_evidence(name, values, reference, own, self.rule.parameters)
        return evidence


def fit_similarities(
    workspace: Workspace, planes: TileStore, cells: TileStore, names: Sequence[Quantity], rule: Rule
) -> Similarities:
    """Find the usual value of each similarity, from what a ``SimilarityTask`` has stored."""
    totals = workspace.coarse_totals(functools.partial(_histograms, cells, names, rule))

    typical, gains = {}, {}
    for name in names:
        levels, ratios = totals[f"{name}/level"], totals.get(f"{name}/ratio")
        typical[name] = ratio_from_decibels(common_mode.median_of(levels)) if levels.any() else 0.0
        if ratios is not None and ratios.sum() > LEAST_HIGH_SHARE * levels.sum():
            # As with brightness, a value has fallen only if it has fallen in itself.
            gain = common_mode.free_offset(ratios, 0, rule.parameters).gain
            gains[name] = ratio_from_decibels(min(gain, 0))
    measure = functools.partial(_usual, cells, typical, gains, rule)
    usual = workspace.keep_coarse("usual", measure, "mapping the usual correlation")
    return Similarities(planes, usual, typical, gains, rule)


def _histograms(
    store: TileStore, names: Sequence[Quantity], rule: Rule, block: Box
) -> dict[str, Float64]:
    """Of each similarity, and of its ratio to the reference where that is high, both in dB."""
    outer, inner = with_coarse_halo(block, store)
    cells = store.read(outer)
    weights = cells.get("stable", np.ones(outer.shape, np.float32))[inner.index]

    def histogram(ratio: Float32) -> Float64:
        smoothed = broad_mean(ratio_to_decibels(ratio))
        return common_mode.histogram(smoothed[inner.index], weights)

    counts = {}
    for name in names:
        values = cells[f"{name}/values"]
        counts[f"{name}/level"] = histogram(values)
        if (reference := cells.get(f"{name}/reference")) is not None:
            is_high = reference > rule.parameters.high_similarity
            counts[f"{name}/ratio"] = histogram(values / np.where(is_high, reference, np.nan))
    return counts


def _usual(
    store: TileStore,
    typical: Mapping[Quantity, float],
    gains: Mapping[Quantity, float],
    rule: Rule,
    block: Box,
) -> Maps:
    outer, inner = with_coarse_halo(block, store)
    cells = store.read(outer)
    maps: dict[str, Float32] = {}
    for name in typical:
        values = cells[f"{name}/values"]
        reference = cells.get(f"{name}/reference", values) * np.float32(gains.get(name, math.nan))
        # With --evidence correlation, the user asks for every fall of r, whatever its cause.
        needs_roughness = name == "correlation" and rule.evidence == "both"
        usual = usual_similarity(
            values,
            reference,
            cells["level"],
            rule.parameters,
            typical=typical[name] if "stable" in cells else None,
            roughnesses=cells.get("roughness") if needs_roughness else None,
        )
        maps |= prefixed(name, usual)
    return crop(maps, inner)
