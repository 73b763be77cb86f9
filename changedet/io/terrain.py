"""``--dem``: the slope of the ground under each pixel, from heights on any grid."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.arrays import Float32, Raster
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid, NamedGrid
from changedet.core.notes import Note
from changedet.io.band import Band
from changedet.io.grids import matching
from changedet.io.grids.coordinates import centre_of
from changedet.io.grids.placement import Placement, Warp
from changedet.io.maps import open_map
from changedet.io.paths import is_path

# A slope is measured to about this far on each side, so that a ditch in a fine DEM is none.
REACH_M = 30.0


@dataclass(frozen=True)
class Terrain:
    """Picklable, and safe to read from several threads."""

    slopes: "_Slopes"
    placement: Placement
    notes: tuple[Note, ...]

    @property
    def files(self) -> tuple[Path, ...]:
        return self.slopes.heights.files

    def slope(self, box: Box) -> Float32:
        """(rows, cols) degrees. Where the DEM has no heights, as often at sea, it is 0."""
        return np.asarray(self.placement.read(self.slopes, box))


def open_terrain(source: Raster, grid: Grid) -> Terrain:
    """Open the first band of a raster, or an array of the images' shape, as heights in metres."""
    heights = open_map(source)
    name = heights.header.name if is_path(source) else "the DEM"
    dem, scene = NamedGrid(name, heights.grid), NamedGrid("the scene", grid)
    placement = matching.find_placement(dem, scene)
    covered = matching.covered(placement, grid)
    if covered.is_empty:
        raise matching.no_overlap(dem, scene)
    notes = matching.assumptions(dem, scene) if is_path(source) else []
    if covered.shape != grid.shape:
        text = f"{name} covers only part of the images; the rest is taken to be flat."
        notes.append(Note("warning", text))

    if isinstance(placement, Warp):
        sides = heights.grid.pixel_sides(*placement.positions(centre_of(grid)))
    else:
        sides = grid.pixel_sides(*centre_of(grid))
    if sides is None:
        raise InputError(
            f"Slopes need the size of a pixel in metres, but {name} has no CRS and transform. "
            "Give a georeferenced DEM, or leave out --dem."
        )
    down, across = np.linalg.norm(sides[:, 0], axis=1).tolist()
    return Terrain(_Slopes(heights, (down, across)), placement, tuple(notes))


@dataclass(frozen=True)
class _Slopes:
    """Degrees on the DEM's own grid. Heights resampled to a finer one would form steps."""

    heights: Band
    pixel_m: tuple[float, float]
    dtype: np.dtype[Any] = field(default=np.dtype(np.float32), init=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.heights.grid.shape

    def __getitem__(self, key: tuple[slice, slice]) -> Float32:
        box = Box.sliced(key, self.shape)
        steps = [max(round(REACH_M / size), 1) for size in self.pixel_m]
        around = box.grown(max(steps), self.shape)
        heights = self.heights.read(around)
        down = _rise(heights, steps[0]) / self.pixel_m[0]
        across = _rise(heights.T, steps[1]).T / self.pixel_m[1]
        slope = np.degrees(np.arctan(np.hypot(down, across)))
        return np.asarray(slope[box.within(around).index], np.float32)


def _rise(heights: Float32, step: int) -> Float32:
    """Metres for each row, between the heights ``step`` rows before and after, or the one known."""
    padded = np.pad(heights, ((step, step), (0, 0)), constant_values=np.nan)
    sides = np.array([heights - padded[: -2 * step], padded[2 * step :] - heights])
    known = np.isfinite(sides).sum(axis=0)
    return np.asarray(np.nansum(sides, axis=0) / (np.maximum(known, 1) * step), np.float32)
