"""The regions of a finished mask: drop the small ones, count the rest, and write their polygons."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.detection.regions import gather
from changedet.detection.regions.measures import Region, RegionMaps, leading
from changedet.detection.regions.outline import trace
from changedet.detection.regions.pieces import ReadClasses, without_small_regions
from changedet.execution.pool import Pool
from changedet.io.grids.coordinates import is_on_earth, to_degrees
from changedet.workflows.run import Run

__all__ = ["FIELDS", "PolygonFile", "RegionMaps", "drop_small_regions", "list_regions"]

LEADERS = 10
FIELDS = {"id": int, "pixels": int, "area_m2": float, "kind": str}
"""What is known of every region."""


@dataclass(frozen=True)
class PolygonFile:
    """A ``.geojson`` or ``.gpkg``, and what it keeps of each region, as int, float or str."""

    path: Path
    fields: Mapping[str, type]


def drop_small_regions(run: Run, read: ReadClasses, min_size: int) -> ReadClasses:
    """A picklable reader of the run's tiles, without the regions of under ``min_size`` pixels."""
    return without_small_regions(run.pool.map, read, run.plan.boxes, min_size)


def list_regions(
    pool: Pool,
    layers: Sequence[RegionMaps],
    polygons: PolygonFile | None = None,
    reword: Callable[[Region], Region] = dict,
) -> tuple[dict[str, Any], list[Note]]:
    """Number the regions from 1, rank them, and write their polygons.

    Args:
        layers: The maps. Regions of different layers never join.
        reword: May change the description of each region, its ``id`` too.

    Returns:
        For JSON, the ``count`` of regions, the ``largest``, and the ``strongest`` if the maps
        have a ``mean_score``. Then the warnings on ``polygons``.
    """
    grid, count = layers[0].grid, 0
    rankings = {"largest": "pixels"}
    if "mean_score" in layers[0].means:
        rankings["strongest"] = "mean_score"
    leaders: dict[str, list[Region]] = {name: [] for name in rankings}
    notes: list[Note] = []
    with _polygon_writer(polygons, grid, notes) as write:
        for maps in layers:
            for batch in gather.whole_regions(pool.map, maps, outlined=polygons is not None):
                ids = np.arange(len(batch.table)) + count + 1
                count += ids.size
                if write:
                    write(batch, list(map(reword, maps.describe(batch.table, ids))))
                for name, figure in rankings.items():
                    best = leading(batch.table, figure, LEADERS)
                    rivals = leaders[name] + maps.describe(batch.table[best], ids[best])
                    leaders[name] = _ranked(rivals, figure)[:LEADERS]
    summary: dict[str, Any] = {"count": count}
    for name, regions in leaders.items():
        summary[name] = [reword(placed(region, grid)) for region in regions]
    return summary, notes


def _ranked(regions: list[Region], figure: str) -> list[Region]:
    """The highest first, and equal ones in reading order."""
    known = [region for region in regions if region[figure] is not None]
    return sorted(known, key=lambda region: (-region[figure], *region["box"].values()))


@contextlib.contextmanager
def _polygon_writer(
    file: PolygonFile | None, grid: Grid, notes: list[Note]
) -> Iterator[Callable[[gather.Batch, list[Region]], None] | None]:
    """A function that writes a batch of regions, and adds any warning to ``notes``."""
    if file is None:
        yield None
        return
    from changedet.io.vector.writer import on_map, open_features, output_crs, placement_notes

    def write(batch: gather.Batch, regions: list[Region]) -> None:
        ragged = batch.corner_counts > gather.MAX_CORNERS
        notes.extend(map(_too_ragged, batch.table.pixels[ragged]))
        outlines = np.full(len(regions), None, object)
        if not ragged.all():
            outlines[~ragged] = trace((batch[~ragged] if ragged.any() else batch).corners)
        rows = [[region[name] for name in file.fields] for region in regions]
        writer.write(on_map(outlines, file.path, grid), rows)

    notes += placement_notes(file.path, grid)
    with open_features(file.path, output_crs(file.path, grid), file.fields) as writer:
        yield write


def _too_ragged(pixels: float) -> Note:
    return Note(
        "warning",
        f"a region of {pixels:,.0f} pixels has over {gather.MAX_CORNERS:,} corners, so its "
        "feature has no geometry; smooth the mask, or crop the scene",
    )


def placed(region: Region, grid: Grid) -> Region:
    """The region with the longitude and latitude of its centre, or None for each."""
    centre = np.array([[region["row"]], [region["column"]]]) + 0.5
    degrees = to_degrees(grid, centre)[:, 0].round(6).tolist() if is_on_earth(grid) else [None] * 2
    return region | {"longitude": degrees[0], "latitude": degrees[1]}
