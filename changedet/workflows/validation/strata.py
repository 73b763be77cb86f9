"""A finished mask, whose classes are the strata of ``sample`` and ``assess``."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from changedet.core.arrays import Float64, Raster, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.detection import classes, water
from changedet.detection.alerts.record import PROVISIONAL, STATUS_NAMES
from changedet.io.band import Band
from changedet.io.maps import open_map

# Fixed, so that a seed always draws the same points.
TILE = (512, 4096)

_UNCHANGED = {classes.UNCHANGED: "unchanged"}
# By what a map's tags say it holds: the names of its classes, and those that are no change.
_CLASSES = {
    "change": (_UNCHANGED | {classes.CHANGED: "changed"}, {classes.UNCHANGED}),
    "kind": (_UNCHANGED | classes.KIND_NAMES, {classes.UNCHANGED}),
    "status": (_UNCHANGED | STATUS_NAMES, {classes.UNCHANGED, PROVISIONAL}),
    "water": (water.WATER_NAMES, {water.DRY, water.USUAL}),
}


@dataclass(frozen=True)
class StratifiedMap:
    """A map with the name of each class, and the classes that do not count as change."""

    stored: Band
    names: dict[int, str]
    unchanged: set[int]

    @classmethod
    def open(cls, raster: Raster) -> Self:
        stored = open_map(raster)
        content = stored.all_tags.get("content", "change")
        if content not in _CLASSES:
            raise InputError(f"{stored.header.name} is no mask. Give change.tif or status.tif.")
        return cls(stored, *_CLASSES[content])

    @property
    def grid(self) -> Grid:
        return self.stored.grid

    @property
    def name(self) -> str:
        return self.stored.header.name

    def tiles(self) -> Iterator[tuple[Box, UInt8, Float64]]:
        """Each tile's (rows, cols) classes and areas: square metres, or 1 off the Earth."""
        for box in tiles(self.grid.shape, TILE):
            values = np.nan_to_num(self.stored.read(box), nan=classes.NODATA)
            strange = ~np.isin(values, [*self.names, classes.NODATA])
            if strange.any():
                raise InputError(
                    f"{self.name} holds the value {values[strange][0]:g}. Give a change.tif, a "
                    "status.tif, or a mask of 0 for unchanged, 1 for changed and 255 for nodata."
                )
            areas = pixel_areas(self.grid, box)
            yield box, values.astype(np.uint8), np.ones(box.shape) if areas is None else areas
