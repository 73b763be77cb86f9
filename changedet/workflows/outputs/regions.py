"""The regions of a finished mask: drop the small ones, count the rest, and write their polygons."""

import contextlib
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.detection.regions import gather
from changedet.detection.regions.gather import Regions, whole_regions
from changedet.detection.regions.measures import RegionMaps, highest
from changedet.detection.regions.outline import trace
from changedet.detection.regions.pieces import ReadClasses, without_small_regions
from changedet.detection.regions.table import Region
from changedet.execution.pool import Pool
from changedet.io.grids.coordinates import is_on_earth, to_degrees
from changedet.workflows.run import Run

MOST_RANKED = 10
"""The summary lists this many of the largest regions, and of the strongest."""
_FIELDS = {"id": int, "pixels": int, "area_m2": float, "kind": str}


class PolygonFields(NamedTuple):
    """The polygons' attributes: the type of each, and their values for a region."""

    fields: Mapping[str, type]
    values_of: Callable[[Region], Sequence[Any]]


def drop_small_regions(run: Run, read: ReadClasses, min_size: int) -> ReadClasses:
    """A picklable reader of the run's tiles, without the regions of under ``min_size`` pixels."""
    return without_small_regions(run.pool.map, read, run.plan.boxes, min_size)


def list_regions(
    pool: Pool,
    layers: Sequence[RegionMaps],
    polygons: Path | None = None,
    attributes: PolygonFields | None = None,
) -> tuple[dict[str, Any], list[Note]]:
    """Number the regions from 1, rank them, and write their polygons.

    Args:
        pool: The workers.
        layers: The maps, all on one grid. Regions of different layers never join.
        polygons: A ``.geojson`` or ``.gpkg`` to write, with a feature for each region.
        attributes: By default these are the region's id, size and kind, and its means.

    Returns:
        For JSON, the ``count`` of regions, the ``largest``, and the ``strongest`` if the maps
        have a ``mean_score``. Then the warnings on ``polygons``.
    """
    grid, count = layers[0].grid, 0
    figures = {"largest": "pixels"}
    if "mean_score" in layers[0].means:
        figures["strongest"] = "mean_score"
    rankings: dict[str, list[Region]] = {name: [] for name in figures}
    notes: list[Note] = []
    if attributes is None:
        fields = _FIELDS | dict.fromkeys(layers[0].means, float)
        attributes = PolygonFields(fields, operator.itemgetter(*fields))
    with _polygon_writer(polygons, attributes, grid, notes) as write:
        for maps in layers:
            for regions in whole_regions(pool.map, maps, outlined=polygons is not None):
                table = regions.table
                ids = np.arange(len(table)) + count + 1
                count += ids.size
                if write:
                    write(regions, maps.describe(table, ids))
                for name, figure in figures.items():
                    best = highest(table, figure, MOST_RANKED)
                    candidates = rankings[name] + maps.describe(table[best], ids[best])
                    rankings[name] = _ranked(candidates, figure)[:MOST_RANKED]
    summary: dict[str, Any] = {"count": count}
    for name, ranked in rankings.items():
        summary[name] = [with_degrees(region, grid) for region in ranked]
    return summary, notes


def with_degrees(region: Region, grid: Grid) -> Region:
    """The region with the longitude and latitude of its centre, which are None off the Earth."""
    longitude = latitude = None
    if is_on_earth(grid):
        centre = np.array([[region["row"]], [region["column"]]]) + 0.5
        longitude, latitude = to_degrees(grid, centre)[:, 0].round(6).tolist()
    return region | {"longitude": longitude, "latitude": latitude}


def _ranked(regions: list[Region], figure: str) -> list[Region]:
    """The highest first, and equal ones in reading order."""
    known = [region for region in regions if region[figure] is not None]
    return sorted(known, key=lambda region: (-region[figure], *region["box"].values()))


@contextlib.contextmanager
def _polygon_writer(
    path: Path | None, attributes: PolygonFields, grid: Grid, notes: list[Note]
) -> Iterator[Callable[[Regions, list[Region]], None] | None]:
    """A function that writes some regions with their descriptions. It adds to ``notes``."""
    if path is None:
        yield None
        return
    from changedet.io.vector.writer import on_map, open_features, output_crs, placement_notes

    def write(regions: Regions, described: list[Region]) -> None:
        ragged = regions.corner_counts > gather.MAX_CORNERS
        notes.extend(map(_too_ragged, regions.table.pixels[ragged]))
        outlines = np.full(len(described), None, object)
        if not ragged.all():
            outlines[~ragged] = trace((regions[~ragged] if ragged.any() else regions).corners)
        writer.write(on_map(outlines, path, grid), list(map(attributes.values_of, described)))

    notes += placement_notes(path, grid)
    with open_features(path, output_crs(path, grid), attributes.fields) as writer:
        yield write


def _too_ragged(pixels: float) -> Note:
    return Note(
        "warning",
        f"a region of {pixels:,.0f} pixels has over {gather.MAX_CORNERS:,} corners, so its "
        "feature has no geometry; smooth the mask, or crop the scene",
    )
