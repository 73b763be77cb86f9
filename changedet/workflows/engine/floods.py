"""``--kind flooded``: of the darkening that the engine finds, keep what is new open water."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape
from changedet.core.notes import Note
from changedet.core.stack import Stack
from changedet.detection import classes, water
from changedet.detection.baseline import to_bands
from changedet.detection.conditions import gains_of
from changedet.detection.decision.decider import Decision
from changedet.detection.water import CO_POLARISED, CROSS_POLARISED, WaterLevels
from changedet.estimators.ratio import mean_of_valid
from changedet.estimators.smoothing import local_mean, reach
from changedet.io.catalogue.surroundings import Surroundings
from changedet.io.products.names import polarisation_in
from changedet.io.terrain import Terrain
from changedet.workflows.engine.decide import BrightnessEvidence
from changedet.workflows.engine.observe import Observation
from changedet.workflows.engine.state import EngineState
from changedet.workflows.engine.workspace import Workspace

ReadSlope = Callable[[Box], Float32]
Decide = Callable[[Box], Decision]
ReadLevels = Callable[[Box], tuple[Float32, Float32]]
"""Gives ``(bands, rows, cols)`` dB: the usual level, and the level now."""


def check_calibrated(stack: Stack) -> None:
    if not stack.calibrated:
        raise InputError(
            "--kind flooded tells water by its backscatter in dB, but these images are not "
            "calibrated. Use --kind darker, with --exclude for the usual water. If they are dB "
            "stretched to a picture, give --db-range."
        )


def levels_of_runs(evidence: BrightnessEvidence, box: Box) -> tuple[Float32, Float32]:
    """For ``detect``: the usual level over the tracks, and the level since each pixel's onset."""
    by_track = [evidence.state.level(track, evidence.bands, box) for track in evidence.tracks]
    usual = np.stack([mean_of_valid(band) for band in np.stack(by_track, axis=1)])
    return usual, usual + to_bands(evidence.runs.read_map("change", box), evidence.bands)


def levels_of_date(state: EngineState, date: Observation, box: Box) -> tuple[Float32, Float32]:
    """For ``monitor``: the usual level of a date's track, if it has one yet, and the date's."""
    now = date.decibels.read_map("decibels", box)
    now = now - gains_of(date.offsets)
    usual = state.level(date.track, date.bands, box)
    return np.where(np.isnan(usual), now, usual), now


class WaterMasks(NamedTuple):
    """``(rows, cols)``: what is water now, what usually is, and what has newly become so."""

    now: Bool
    usual: Bool
    new: Bool


@dataclass(frozen=True)
class Water:
    """Tells open water from the engine's state. Workers can call its readers on any box.

    Attributes:
        read: Gives the levels, on a grid of ``shape``.
        band: The position of the polarisation that is used.
        name: That of the band.
        is_cross: Whether it is, or is taken to be, VH or HV.
        levels: The dB under which it shows water.
        slope: Reads degrees, with a DEM.
    """

    read: ReadLevels
    shape: Shape
    band: int
    name: str
    is_cross: bool
    levels: WaterLevels
    slope: ReadSlope | None

    def floods_of(self, decide: Decide, box: Box) -> Decision:
        """The decision in a box, with all change but new water taken back."""
        decision = decide(box)
        is_darker = decision.kind == classes.DARKER
        flooded = is_darker.copy()
        if is_darker.any():
            flooded &= self.masks(box).new
        kept = flooded | (decision.kind == classes.NODATA)
        kind = np.where(kept, decision.kind, np.uint8(classes.UNCHANGED))
        found_by = {name: found & flooded for name, found in decision.found_by.items()}
        return Decision(decision.score, kind, found_by)

    def masks(self, box: Box) -> WaterMasks:
        outer = box.grown(water.SHORE, self.shape)
        usual, now = _smoothed(self.read, self.shape, [self.band], outer)[:, 0]
        inner = box.within(outer).index
        is_new = water.is_new_water(usual, now, self.levels)[inner]
        is_flat = np.ones(box.shape, np.bool_)
        if self.slope:
            is_flat = self.slope(box) <= water.STEEPEST_DEGREES
        return WaterMasks(
            now=is_flat & (is_new | (now[inner] < self.levels.now)),
            usual=is_flat & (usual[inner] < self.levels.usual),
            new=is_flat & is_new,
        )

    def is_usual(self, box: Box) -> Bool:
        return self.masks(box).usual

    def describe(self) -> dict[str, Any]:
        return {
            "band": self.name,
            "threshold_db": self.levels.now,
            "usual_threshold_db": self.levels.usual,
            "steepest_degrees": water.STEEPEST_DEGREES if self.slope else None,
        }

    def notes(self) -> list[Note]:
        notes = []
        if polarisation_in(self.name) is None:
            taken = "VH or HV" if self.is_cross else "VV or HH"
            text = (
                f"The images name no polarisation; by its level, {self.name} is taken for {taken}"
            )
            notes.append(Note("guess", f"{text}, with water under {self.levels.now:g} dB."))
        if not self.is_cross:
            text = (
                "Without VH or HV, a lake that was windy before and is calm now may pass for a "
                "flood. Earlier dates with --event guard against it."
            )
            notes.append(Note("guess", text))
        return notes


def fit_water(
    workspace: Workspace,
    read: ReadLevels,
    bands: Sequence[str],
    slope: ReadSlope | None,
) -> Water:
    """Choose the polarisation that shows water best, and fit its level to the scene.

    That is the darkest, among the cross polarisations if the images name any.
    """
    count = functools.partial(_histograms, read, workspace.shape, len(bands))
    counted = workspace.each_block(count, "finding water")
    usual, now = functools.reduce(np.add, counted)
    crossed = [polarisation_in(name) in ("VH", "HV") for name in bands]

    def preference(band: int) -> tuple[bool, bool, float]:
        return not now[band].any(), not crossed[band], water.quantile(usual[band], 0.5)

    band = min(range(len(bands)), key=preference)
    is_cross = crossed[band]
    if polarisation_in(bands[band]) is None:
        is_cross = water.looks_cross_polarised(usual[band])
    levels = CROSS_POLARISED if is_cross else CO_POLARISED
    levels = replace(levels, now=water.fitted_level(now[band], levels))
    return Water(read, workspace.shape, band, bands[band], is_cross, levels, slope)


def slope_of(terrain: Terrain | None, around: Surroundings | None) -> ReadSlope | None:
    """Reads the slope on the engine's grid. The DEM need not cover the margin of an area."""
    if terrain is None:
        return None
    return functools.partial(around.padded, terrain.slope, 0) if around else terrain.slope


def water_map(flooded: Bool, usual: Bool, nodata: Bool) -> UInt8:
    """The values of ``water.tif``, from ``(rows, cols)`` masks."""
    values = [classes.NODATA, water.FLOODED, water.USUAL]
    return np.select([nodata, flooded, usual], values, water.DRY).astype(np.uint8)


def _histograms(read: ReadLevels, shape: Shape, bands: int, block: Box) -> Float64:
    """``(2, bands, bins)``: of the usual level, and of the level now."""
    levels = _smoothed(read, shape, range(bands), block)
    return np.array([list(map(water.histogram, by_band)) for by_band in levels])


def _smoothed(read: ReadLevels, shape: Shape, bands: Sequence[int], box: Box) -> Float32:
    """``(2, bands, rows, cols)`` dB: the usual level and the level now, without their speckle."""
    outer = box.grown(reach(water.SMOOTHING), shape)
    smoothed = [[local_mean(each[band], water.SMOOTHING) for band in bands] for each in read(outer)]
    return np.array(smoothed)[box.within(outer).index]
