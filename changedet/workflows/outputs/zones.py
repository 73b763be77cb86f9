"""``--zones``: how much changed in each district, field or building.

Areas, shares and means are weighted by the part of each pixel that is inside a zone. Counts of
pixels are whole numbers, and go by the pixel's centre.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64, Int64
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.core.notes import announce
from changedet.detection import classes
from changedet.detection.regions.pieces import ReadClasses
from changedet.execution.pool import Pool
from changedet.io.tables import write_rows

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones
    from changedet.io.vector.shapes import Coverage, Shapes

TILE = (512, 1024)

ReadValues = Callable[[Box], Float32]
Totals = dict[str, Float64]
"""By name, an entry for each zone. All are sums, except ``max_score``."""


def open_zones(source: Any, grid: Grid, outlined: bool = False) -> Zones:
    """Open the zones before the work starts, and say what is doubtful about them.

    With ``outlined``, their whole polygons are kept, for `write_zones` to write again.
    """
    from changedet.io.masks.zones import read_zones

    zones = read_zones(source, grid, outlined)
    announce(zones.notes)
    return zones


@dataclass(frozen=True, eq=False)
class ZoneMaps:
    """What is added up in each zone. The readers give ``(rows, cols)`` maps of any box.

    Attributes:
        read: The kinds of change: 0 unchanged, 255 nodata.
        class_names: The kinds whose pixels are counted.
        counts: Further columns, each of the pixels that its reader marks.
        score: The evidence, for ``mean_score`` and ``max_score``.
        change_db: The change of brightness, for ``mean_change_db``.
    """

    read: ReadClasses
    class_names: Mapping[int, str] = field(default_factory=lambda: classes.KIND_NAMES)
    counts: Mapping[str, Callable[[Box], Bool]] = field(default_factory=dict)
    score: ReadValues | None = None
    change_db: ReadValues | None = None

    @property
    def counted(self) -> list[str]:
        """The names of the columns that count pixels."""
        return [f"{name}_pixels" for name in self.class_names.values()] + list(self.counts)

    def tile(self, grid: Grid, shapes: Shapes, box: Box) -> list[tuple[Int64, Totals]]:
        """The numbers of the zones in a box and their totals there, in groups."""
        kind = self.read(box)
        valid = kind != classes.NODATA
        changed = valid & (kind != classes.UNCHANGED)
        areas = pixel_areas(grid, box)

        by_centre = {"valid_pixels": valid, "changed_pixels": changed}
        by_centre |= {f"{name}_pixels": kind == code for code, name in self.class_names.items()}
        by_centre |= {name: marks(box) for name, marks in self.counts.items()}
        by_share = {"valid": valid, "changed": changed}
        by_share["changed_area"] = changed * (np.nan if areas is None else areas)
        maps = {}
        for name, read in (("score", self.score), ("change_db", self.change_db)):
            values = read(box) if read else np.full(box.shape, np.nan, np.float32)
            known = valid & np.isfinite(values)
            by_share |= {f"sum_{name}": np.where(known, values, 0), f"known_{name}": known}
            maps[name] = np.where(known, values, -np.inf)
        groups = shapes.coverage(box)
        return [_totals(group, by_centre, by_share, maps["score"]) for group in groups]


def write_zones(
    pool: Pool, zones: Zones, maps: ZoneMaps, path: Path, polygons: Path | None = None
) -> None:
    """Write a CSV table with a row for each zone.

    ``polygons`` is a ``.geojson`` or ``.gpkg`` for the same table with the zones' polygons.
    """
    figures = _figures(_add_up(pool, zones, maps), maps.counted, zones)
    header = joined_header(zones, list(figures))
    write_rows(path, header, _rows(zones, figures))
    if polygons:
        from changedet.io.masks.zones import write_outlines

        write_outlines(polygons, zones, header, _types(figures), _rows(zones, figures))


def _totals(
    coverage: Coverage, by_centre: Mapping[str, Any], by_share: Mapping[str, Any], score: Float32
) -> tuple[Int64, Totals]:
    """The zones of a coverage, and their totals of the ``(rows, cols)`` maps."""
    numbers, zone = np.unique(coverage.zone, return_inverse=True)

    def total(values: Any, weights: Any) -> Float64:
        weighted = values.ravel()[coverage.pixel] * weights
        return np.bincount(zone, weighted, numbers.size).astype(np.float64)

    totals = {name: total(values, coverage.centre) for name, values in by_centre.items()}
    totals |= {name: total(values, coverage.share) for name, values in by_share.items()}
    totals["max_score"] = np.full(numbers.size, -np.inf)
    scores = score.ravel()[coverage.pixel].astype(np.float64)
    np.maximum.at(totals["max_score"], zone, scores)
    return numbers, totals


def _add_up(pool: Pool, zones: Zones, maps: ZoneMaps) -> Totals:
    count = len(zones.shapes)
    totals: Totals = defaultdict(lambda: np.zeros(count), max_score=np.full(count, -np.inf))
    boxes = [box for box in tiles(zones.grid.shape, TILE) if zones.shapes.near(box).size]
    for groups in pool.map(partial(maps.tile, zones.grid, zones.shapes), boxes, "adding up zones"):
        for numbers, part in groups:
            for name, values in part.items():
                combine = np.maximum if name == "max_score" else np.add
                totals[name][numbers] = combine(totals[name][numbers], values)
    return totals


def _figures(totals: Totals, counted: list[str], zones: Zones) -> Totals:
    """Our columns of the table, with NaN for an empty cell."""
    with np.errstate(invalid="ignore", divide="ignore"):
        figures = {
            "valid_pixels": totals["valid_pixels"],
            "changed_pixels": totals["changed_pixels"],
            "changed_share": (totals["changed"] / totals["valid"]).round(8),
            "changed_area_m2": totals["changed_area"].round(2),
            **{name: totals[name] for name in counted},
            "covered_share": np.minimum(totals["valid"] / zones.sizes, 1).round(6),
            "mean_score": (totals["sum_score"] / totals["known_score"]).round(4),
            "max_score": totals["max_score"].round(4),
            "mean_change_db": (totals["sum_change_db"] / totals["known_change_db"]).round(4),
        }
    imaged = totals["valid"] > 0
    for name, values in figures.items():
        values[~imaged] = 0 if name in ("valid_pixels", "covered_share") else np.nan
    return figures


def _types(figures: Totals) -> list[type]:
    return [int if name.endswith("_pixels") else float for name in figures]


def _rows(zones: Zones, figures: Totals) -> Iterator[list[Any]]:
    kinds = _types(figures)
    for attributes, *values in zip(zones.rows, *figures.values(), strict=True):
        cells = list(attributes)
        for kind, value in zip(kinds, values, strict=True):
            cells.append(kind(value) if math.isfinite(value) else None)
        yield cells


def joined_header(zones: Zones, ours: Sequence[str]) -> list[str]:
    """The names of the zones' attributes, and then of our own columns."""
    return [*(_unlike(name, list(ours), zones.header) for name in zones.header), *ours]


def _unlike(name: str, ours: list[str], theirs: list[str]) -> str:
    """An attribute that has the name of one of our columns gives way."""
    if name in ours:
        while name in ours or name in theirs:
            name = f"zone_{name}"
    return name


def feature_names(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    """What to call each feature: the attribute that tells them apart, preferably a name."""

    def merit(column: int) -> tuple[bool, ...]:
        heading = header[column]
        values = {str(row[column]) for row in rows if row[column] is not None}
        tells_apart = 2 * len(values) > len(rows)
        is_text = any(isinstance(row[column], str) for row in rows)
        is_name = "name" in heading.lower()
        return tells_apart, is_name, is_text, is_for_names(heading), len(values) == len(rows)

    column = max(range(len(header)), key=merit)
    names = []
    for number, row in enumerate(rows, 1):
        value = row[column]
        if value in (None, ""):
            names.append(f"feature {number}")
        else:
            names.append(value if isinstance(value, str) else f"{header[column]} {value}")
    return names


def is_for_names(heading: str) -> bool:
    """Whether a column's heading speaks of a name or an id."""
    return bool(re.search(r"name|(^|[_\s])id$", heading.strip().lower()))
