"""Write the outlines of regions, in the format that the file's name asks for."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.detection.regions.outline import Outlines
from changedet.io.grids.coordinates import is_on_earth
from changedet.io.vector.geojson_writer import open_geojson

Properties = Sequence[Mapping[str, Any]]


class PolygonWriter(Protocol):
    def write(self, outlines: Outlines, properties: Properties) -> None:
        """One feature for each region of ``outlines``, whose ``properties`` are in that order."""

    def write_without_geometry(self, properties: Properties) -> None: ...


def open_polygons(
    path: Path, grid: Grid, fields: Mapping[str, type]
) -> AbstractContextManager[PolygonWriter]:
    """``fields`` gives each property as int, float or str."""
    if path.suffix != ".gpkg":
        return open_geojson(path, grid)
    from changedet.io.vector.geopackage_writer import open_geopackage

    return open_geopackage(path, grid, fields)


def placement_notes(file: Path, grid: Grid) -> list[Note]:
    """What the reader of polygons on this grid must know."""
    if grid.has_transform and (file.suffix == ".gpkg" or is_on_earth(grid)):
        return []
    if is_on_earth(grid):
        model = "control points" if grid.gcps else "RPCs"
        text = f"{file.name} is placed by {model} alone, so only roughly, and has no areas"
    else:
        text = f"the inputs are not georeferenced, so {file.name} is in pixels (column, row)"
    return [Note("warning", text)]
