"""Counts of pixels with their areas, which add up over the tiles."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from changedet.core.arrays import Bool
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas


def tally(grid: Grid, box: Box, masks: Mapping[str, Bool]) -> Counter[str]:
    """``NAME_pixels`` for each mask, and ``NAME_area_m2`` if the grid is georeferenced."""
    areas = pixel_areas(grid, box)
    counts: dict[str, Any] = {}
    for name, mask in masks.items():
        counts[f"{name}_pixels"] = int(np.count_nonzero(mask))
        if areas is not None:
            counts[f"{name}_area_m2"] = float(areas.sum(where=mask))
    return Counter(counts)


def totals(counts: Counter[str], *names: str) -> dict[str, float | None]:
    """For JSON. An area that is not known is None."""
    found: dict[str, float | None] = {}
    for name in names:
        area = counts.get(f"{name}_area_m2")
        found[f"{name}_pixels"] = counts[f"{name}_pixels"]
        found[f"{name}_area_m2"] = None if area is None else round(area, 2)
    return found
