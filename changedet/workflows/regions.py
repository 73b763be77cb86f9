"""The regions of a finished mask: drop the small ones, count the rest, and write their polygons."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.detection.regions import listing
from changedet.detection.regions.measures import Region, RegionMaps, largest
from changedet.detection.regions.outline import trace
from changedet.detection.regions.pieces import ReadClasses, without_small_regions
from changedet.detection.regions.table import RegionTable
from changedet.execution.pool import Pool
from changedet.io.grids.coordinates import is_on_earth, to_degrees
from changedet.io.vector.polygons import PolygonWriter, open_polygons, placement_notes
from changedet.workflows.run import Run

__all__ = ["PolygonFile", "RegionMaps", "drop_small_regions", "list_regions"]

LARGEST = 10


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
    """The ``count`` of regions and the ``largest``, for JSON, and warnings on ``polygons``.

    Regions of different ``layers`` never join. ``reword`` may change each one's description.
    """
    grid, count = layers[0].grid, 0
    notes = placement_notes(polygons.path, grid) if polygons else []
    found: list[Region] = []
    with contextlib.ExitStack() as files:
        writer = polygons and files.enter_context(
            open_polygons(polygons.path, grid, polygons.fields)
        )
        for maps in layers:
            best: list[RegionTable] = []
            for batch in listing.whole_regions(pool.map, maps, outlined=bool(writer)):
                count += len(batch.table)
                best = [largest(RegionTable.joined([*best, batch.table]), LARGEST)]
                if polygons and writer:
                    regions = map(reword, maps.describe(batch.table))
                    kept = [{name: region[name] for name in polygons.fields} for region in regions]
                    notes += _write(writer, batch, kept)
            found += maps.describe(best[0])
    found.sort(key=lambda region: -region["pixels"])
    return {"count": count, "largest": [reword(_placed(r, grid)) for r in found[:LARGEST]]}, notes


def _write(writer: PolygonWriter, batch: listing.Batch, regions: list[Region]) -> list[Note]:
    ragged = batch.corner_counts > listing.MAX_CORNERS
    if not ragged.all():
        outlined = batch[~ragged] if ragged.any() else batch
        writer.write(trace(outlined.corners), [regions[at] for at in np.flatnonzero(~ragged)])
    writer.write_without_geometry([regions[at] for at in np.flatnonzero(ragged)])
    cause = f"has over {listing.MAX_CORNERS:,} corners, so its feature has no geometry"
    fix = "smooth the mask, or crop the scene"
    sizes = batch.table.pixels[ragged]
    return [Note("warning", f"a region of {size:,.0f} pixels {cause}; {fix}") for size in sizes]


def _placed(region: Region, grid: Grid) -> Region:
    centre = np.array([[region["row"]], [region["column"]]]) + 0.5
    degrees = to_degrees(grid, centre)[:, 0].round(6).tolist() if is_on_earth(grid) else [None] * 2
    return region | {"longitude": degrees[0], "latitude": degrees[1]}
