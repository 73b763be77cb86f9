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
from changedet.detection.regions.table import RegionTable, rounded_list

ReadValues = Callable[[Box], NDArray[Any]]
Region = dict[str, Any]


@dataclass(frozen=True, eq=False)
class RegionMaps:
    """Picklable readers of (rows, cols) maps. A region is touching pixels of any changed class.

    ``means`` skip NaN. ``modes`` give the commonest of positive whole numbers, and skip 0.
    """

    grid: Grid
    classes: ReadClasses
    class_names: Mapping[int, str] = field(default_factory=KIND_NAMES.copy)
    means: Mapping[str, ReadValues] = field(default_factory=dict)
    modes: Mapping[str, ReadValues] = field(default_factory=dict)

    def measure(self, pieces: Pieces, classes: UInt8) -> RegionTable:
        """The table of the pieces of a tile, whose ``classes`` these are."""
        box, changed = pieces.tile, pieces.own >= 0
        rows, columns = np.nonzero(changed)
        rows, columns, codes = rows + box.top, columns + box.left, classes[changed]

        def pick(read: ReadValues) -> NDArray[Any]:
            return np.asarray(read(box)[changed]) if rows.size else np.empty(0)

        areas = pixel_areas(self.grid, box)
        sums = {"row": rows, "column": columns}
        sums["area"] = np.full(rows.size, np.nan) if areas is None else areas[changed]
        sums |= {f"class {code}": codes == code for code in self.class_names}
        for name, read in self.means.items():
            known = np.isfinite(values := pick(read))
            sums |= {f"sum {name}": np.where(known, values, 0), f"known {name}": known}
        minima = {"top": rows, "left": columns, "-bottom": -rows - 1, "-right": -columns - 1}
        votes = {name: pick(read) for name, read in self.modes.items()}
        regions = pieces.own[changed].astype(np.int64)
        return RegionTable.of(regions, pieces.count, sums, minima, votes)

    def describe(self, table: RegionTable, ids: Int64) -> list[Region]:
        """Each region, ready for JSON. Its kind is the class of most of its pixels."""
        sums, names = table.sums, list(self.class_names.values())
        classes = np.array([sums[f"class {code}"] for code in self.class_names])
        columns: dict[str, list[Any]] = {
            "id": ids.tolist(),
            "pixels": table.pixels.astype(int).tolist(),
            "area_m2": rounded_list(sums["area"]),
            "kind": [names[at] for at in classes.argmax(axis=0).tolist()],
        }
        columns |= {name: rounded_list(_mean(table, name)) for name in self.means}
        columns |= {name: table.votes[name].winners(len(table)).tolist() for name in self.modes}
        columns |= {name: rounded_list(sums[name] / table.pixels) for name in ("row", "column")}
        columns["box"] = [
            {"top": top, "left": left, "bottom": -bottom, "right": -right}
            for top, left, bottom, right in _corners(table).T.tolist()
        ]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def leading(table: RegionTable, figure: str, count: int) -> Int64:
    """The regions with the most ``pixels``, or the highest of a mean. Ties go in reading order."""
    values = table.pixels if figure == "pixels" else _mean(table, figure)
    return np.lexsort((*_corners(table)[::-1], -values))[:count]


def _mean(table: RegionTable, name: str) -> Float64:
    with np.errstate(invalid="ignore"):
        return table.sums[f"sum {name}"] / table.sums[f"known {name}"]


def _corners(table: RegionTable) -> NDArray[np.int64]:
    return np.array([table.minima[side] for side in ("top", "left", "-bottom", "-right")], np.int64)
