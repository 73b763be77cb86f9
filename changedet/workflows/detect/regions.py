"""The regions of ``change.tif``, for the summary and as polygons."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from changedet.core.arrays import Float32, UInt8
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.execution.pool import Pool
from changedet.workflows import regions

FIELDS = {
    "pixels": int,
    "area_m2": float,
    "kind": str,
    "mean_correlation": float,
    "mean_ratio_db": float,
}


@dataclass(frozen=True)
class ChangeMaps:
    """Readers of a run's ``(rows, cols)`` maps, which workers can call."""

    grid: Grid
    kind: Callable[[Box], UInt8]
    correlation: Callable[[Box], Float32]
    ratio: Callable[[Box], Float32]


def list_regions(
    pool: Pool, maps: ChangeMaps, polygons: Path | None = None
) -> tuple[dict[str, Any], list[Note]]:
    """The ``count`` of regions and the ``largest``, for JSON, and warnings on ``polygons``."""
    means = {"mean_correlation": maps.correlation, "mean_ratio_db": maps.ratio}
    layer = regions.RegionMaps(maps.grid, maps.kind, means=means)
    file = regions.PolygonFile(polygons, FIELDS) if polygons else None
    return regions.list_regions(pool, [layer], file)
