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
from changedet.workflows.outputs import regions

ReadValues = Callable[[Box], Float32]


@dataclass(frozen=True)
class ChangeMaps:
    """Readers of a run's ``(rows, cols)`` maps, which workers can call."""

    grid: Grid
    kind: Callable[[Box], UInt8]
    correlation: ReadValues
    ratio: ReadValues
    score: ReadValues | None = None
    coherence: ReadValues | None = None


def list_regions(
    pool: Pool, maps: ChangeMaps, polygons: Path | None = None
) -> tuple[dict[str, Any], list[Note]]:
    """The ``count``, ``largest`` and ``strongest`` regions, and warnings on ``polygons``."""
    readers = {
        "mean_correlation": maps.correlation,
        "mean_ratio_db": maps.ratio,
        "mean_score": maps.score,
        "mean_coherence": maps.coherence,
    }
    means = {name: read for name, read in readers.items() if read is not None}
    layer = regions.RegionMaps(maps.grid, maps.kind, means=means)
    fields = regions.FIELDS | dict.fromkeys(means, float)
    file = regions.PolygonFile(polygons, fields) if polygons else None
    return regions.list_regions(pool, [layer], file)
