"""What is measured of each region, and how it is described."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float64, Int64, UInt8
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.detection.classes import KIND_NAMES
from changedet.detection.regions.pieces import Pieces, ReadClasses
from changedet.detection.regions.table import Region, RegionTable, rounded_list


@dataclass(frozen=True, eq=False)
class RegionMaps:
    """Readers of ``(rows, cols)`` maps in any box, which workers can call.

    Attributes:
        classes: The mask. A region is touching pixels of any changed class.
        class_names: The name of each changed class.
        means: Maps to average over each region, by the name of that mean. NaN is skipped.
    """

    grid: Grid
    classes: ReadClasses
    class_names: Mapping[int, str] = field(default_factory=KIND_NAMES.copy)
    means: Mapping[str, Callable[[Box], NDArray[Any]]] = field(default_factory=dict)

    def measure(self, pieces: Pieces, classes: UInt8) -> RegionTable:
        """The table of the pieces of a tile, given the tile's ``classes``."""
        box, changed = pieces.tile, pieces.own >= 0
        rows, columns = np.nonzero(changed)
        codes = classes[changed]
        sums = {f"class {code}": codes == code for code in self.class_names}
        for name, read in self.means.items():
            values = read(box)[changed] if rows.size else np.empty(0)
            known = np.isfinite(values)
            sums |= {f"sum {name}": np.where(known, values, 0), f"known {name}": known}
        all_areas = pixel_areas(self.grid, box)
        sums["area"] = np.full(rows.size, np.nan) if all_areas is None else all_areas[changed]
        by_pixel = RegionTable.of_pixels(rows + box.top, columns + box.left, sums)
        return by_pixel.merged(pieces.own[changed].astype(np.int64), pieces.count)

    def describe(self, table: RegionTable, ids: Int64) -> list[Region]:
        """Each region of a table, ready for JSON. Its kind is the class of most of its pixels."""
        names = list(self.class_names.values())
        by_class = np.array([table.sums[f"class {code}"] for code in self.class_names])
        columns: dict[str, list[Any]] = {
            "id": ids.tolist(),
            "pixels": table.pixels.astype(int).tolist(),
            "area_m2": rounded_list(table.sums["area"]),
            "kind": [names[at] for at in by_class.argmax(axis=0).tolist()],
            **{name: rounded_list(_mean(table, name)) for name in self.means},
            **table.describe_places(),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def highest(table: RegionTable, figure: str, count: int) -> Int64:
    """The positions of the ``count`` regions with the most ``"pixels"``, or the highest of a mean.

    Ties go in reading order.
    """
    values = table.pixels if figure == "pixels" else _mean(table, figure)
    return np.lexsort((*table.bounds[::-1], -values))[:count]


def _mean(table: RegionTable, name: str) -> Float64:
    with np.errstate(invalid="ignore"):
        return table.sums[f"sum {name}"] / table.sums[f"known {name}"]
