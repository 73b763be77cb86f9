"""Measure on the coarse grid what a pair's evidence is relative to: offsets, floor and usual r."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64, Model
from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape
from changedet.detection import tuning
from changedet.detection.cells import CELL, cell_shape, cells_of, nearby_mean, summarise
from changedet.detection.evidence import SIMILARITIES
from changedet.detection.offset import Offset, find_offset, histogram, median_of, residual
from changedet.detection.pair import PairEvidence, ReadPlane
from changedet.detection.pair_brightness import changed_late, noise_floor
from changedet.detection.pair_correlation import of_later_dates, of_similar_ground, speckle_renewed
from changedet.detection.rule import Rule
from changedet.detection.workspace import BLOCK, BLOCK_HALO, Maps, ReadMaps, Workspace, crop
from changedet.estimators.smoothing import local_mean

FEWEST_STABLE = 100
"""Pixels."""


@dataclass(frozen=True)
class PairFit:
    """The evidence of a pair, and what was learnt of the scene on the way.

    Attributes:
        typical: The median of each similarity, ``stabilised``.
        late_share: Of the ground, on which brightness is taken from the last date alone.
    """

    evidence: PairEvidence
    typical: dict[str, float]
    late_share: float


@dataclass(frozen=True)
class _Scene:
    """``cells`` gives the ``cell_means`` of the planes, and any share of ``stable`` pixels."""

    shape: Shape
    cells: ReadMaps
    rule: Rule
    model: Model

    def around(self, block: Box) -> tuple[Maps, Box]:
        outer = block.grown(BLOCK_HALO, cell_shape(self.shape))
        return self.cells(outer), block.within(outer)


def fit_pair(
    planes: ReadPlane, cells: ReadMaps, rule: Rule, model: Model, workspace: Workspace
) -> PairFit:
    """Only the offsets come from the whole scene, or from its stable ground if that is marked."""
    scene = _Scene(workspace.shape, cells, rule, model)
    totals: dict[str, Float64] = {}
    for counts in workspace.map(functools.partial(_histograms, scene), workspace.blocks):
        totals = {name: totals.get(name, 0) + each for name, each in counts.items()}
    marked = "stable" in totals
    if marked and (count := round(float(totals["stable"].sum()))) < FEWEST_STABLE:
        raise InputError(
            f"--stable marks {count} valid pixels, and at least {FEWEST_STABLE} are needed; "
            "mark more unchanged ground with 1, or leave the option out"
        )
    sign = sum(rule.signs("brightness"))
    offsets = {
        name: [
            find_offset(band, not marked, sign * (name not in SIMILARITIES))
            for band in totals[name]
        ]
        for name in ("after", "last", *SIMILARITIES)
        if name in totals and (name not in SIMILARITIES or _can_serve(totals, name))
    }
    typical: dict[str, float] = {
        n: median_of(totals[f"level_{n}"]) for n in SIMILARITIES if f"level_{n}" in totals
    }
    reference = workspace.keep(functools.partial(_reference, scene, offsets, typical), "", BLOCK)
    evidence = PairEvidence(scene.shape, planes, reference, offsets, [0.0] * len(offsets["after"]))

    boxes = workspace.sample(12, cells, "stable" if marked else "valid")
    samples = list(workspace.map(functools.partial(_sample, scene, evidence), boxes))
    if not samples:
        return PairFit(evidence, typical, 0.0)
    departures, late = (np.concatenate(each, axis=-1) for each in zip(*samples, strict=True))
    evidence = replace(evidence, biases=[residual(band) for band in departures])
    return PairFit(evidence, typical, float(late.mean()) if late.size else 0.0)


def _can_serve(totals: dict[str, Float64], name: str) -> bool:
    """Whether the later dates are alike on enough ground to be the reference."""
    return bool(totals[name].sum() > 0.01 * totals[f"level_{name}"].sum())


def _histograms(scene: _Scene, block: Box) -> dict[str, Float64]:
    cells, inner = scene.around(block)
    weight = np.minimum(cells["valid"], cells.get("stable", 1))

    def count(above: Float32, below: Float32 | float, used: Bool | bool = True) -> Float64:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            decibels = 20 * np.log10(above / below)
            decibels = np.where(used, decibels + 0 * decibels, np.nan)
        planes = (local_mean(band, tuning.BROAD[0] / CELL)[inner.index] for band in decibels)
        return np.stack([histogram(plane, weight[inner.index]) for plane in planes])

    lit = {
        name: cells[name] > 2 * np.stack([noise_floor(band) for band in cells[name]])
        for name in ("before", "after")
    }
    counts = {
        name: count(cells[name], cells["before"], lit["before"] | lit["after"])
        for name in ("after", "last")
        if name in cells
    }
    for name in SIMILARITIES:
        if name in cells:
            counts[f"level_{name}"] = count(np.maximum(cells[name], 1e-3), 1.0)
        if (later := cells.get(f"later_{name}")) is not None:
            counts[name] = count(cells[name], later, later > 1.5 * tuning.LEAST_USUAL)
    if "stable" in cells:
        counts["stable"] = CELL**2 * weight[inner.index].sum(dtype=np.float64)[None]
    return counts


def _reference(
    scene: _Scene, offsets: dict[str, list[Offset]], typical: dict[str, float], block: Box
) -> Maps:
    cells, inner = scene.around(block)

    def levelled(name: str) -> Float32:
        return (
            cells[name] / np.array([each.gain for each in offsets[name]], np.float32)[:, None, None]
        )

    before, after = cells["before"], levelled("after")
    brighter = np.maximum(before, after)
    floor = np.stack([noise_floor(band, scene.model) for band in brighter])
    maps = {"floor": floor, "lit": (brighter > 2 * floor).astype(np.float32)}
    if "last" in cells:
        maps["late"] = changed_late(before, after, levelled("last"), floor).astype(np.float32)
    for name, level in typical.items():
        values, known = cells[name][0], np.zeros(floor.shape[1:], np.bool_)
        usual, credible = np.zeros_like(values), known.copy()
        if name in offsets:
            later = cells[f"later_{name}"][0] * np.float32(offsets[name][0].gain)
            usual, uniform = of_later_dates(later)
            known, credible = ~np.isnan(later), np.where(uniform, usual, later) > tuning.LEAST_USUAL
            maps[f"varied_{name}"] = (~uniform).astype(np.float32)
        if (~known & ~np.isnan(values)).any():
            similar = (
                np.full_like(values, level)
                if "stable" in cells
                else of_similar_ground(values, before, floor)
            )
            believed = similar > tuning.LEAST_USUAL
            if name == "correlation" and scene.rule.evidence == "both" and scene.model == "power":
                believed &= speckle_renewed(values, similar, cells["roughness"])
            usual, credible = np.where(known, usual, similar), np.where(known, credible, believed)
        maps |= {f"usual_{name}": usual, f"credible_{name}": credible.astype(np.float32)}
    return crop(maps, inner)


def _sample(scene: _Scene, evidence: PairEvidence, box: Box) -> tuple[Float32, Float32]:
    """For the valid cells of a box: each band's departure, NaN if unlit, and whether it is late."""
    cells, reference = scene.cells(cells_of(box)), evidence.reference(cells_of(box))
    used = np.minimum(cells["valid"], cells.get("stable", 1)) > 0
    found = map(summarise, evidence.log_ratios(box, reference))
    departures = np.stack([nearby_mean(each.mean, each.valid, tuning.BROAD[0]) for each in found])
    departures[reference["lit"] == 0] = np.nan
    return departures[:, used], reference.get("late", np.zeros(used.shape, np.float32))[used]
