"""Maps as an xarray Dataset, georeferenced by the CF conventions as rioxarray reads them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.grid import Grid

NamedBands = tuple[NDArray[Any], Sequence[str], Mapping[str, Any]]
"""A map's values, the names of its bands, and its attributes."""


def to_dataset(maps: Mapping[str, NamedBands], grid: Grid) -> Any:
    """A variable for each map of (rows, cols) or (bands, rows, cols), with x and y of the grid."""
    import xarray

    coordinates = _coordinates(grid)
    placed = {"grid_mapping": "spatial_ref"} if "spatial_ref" in coordinates else {}
    variables = {}
    for name, (values, bands, attributes) in maps.items():
        dimensions = ("y", "x") if values.ndim == 2 else (f"{name}_band", "y", "x")
        if values.ndim == 3:
            coordinates[dimensions[0]] = list(bands)
        variables[name] = (dimensions, values, {**attributes, **placed})
    return xarray.Dataset(variables, coordinates)


def _coordinates(grid: Grid) -> dict[str, Any]:
    """The centres of the pixels. A rotated grid has only its transform."""
    if not grid.has_transform:
        return {}
    transform = grid.transform
    reference = {"GeoTransform": " ".join(map(str, transform.to_gdal()))}
    if grid.crs:
        reference |= dict.fromkeys(("crs_wkt", "spatial_ref"), grid.crs.to_wkt())
    coordinates: dict[str, Any] = {"spatial_ref": ((), 0, reference)}
    if not (transform.b or transform.d):
        rows, columns = (np.arange(side) + 0.5 for side in grid.shape)
        names = ("projection_y_coordinate", "projection_x_coordinate")
        if grid.crs and grid.crs.is_geographic:
            names = ("latitude", "longitude")
        coordinates["y"] = ("y", grid.locate(rows, 0)[1], {"axis": "Y", "standard_name": names[0]})
        coordinates["x"] = (
            "x",
            grid.locate(0, columns)[0],
            {"axis": "X", "standard_name": names[1]},
        )
    return coordinates
