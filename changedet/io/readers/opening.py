"""Choose the reader for what the user gave."""

import os
import re
from typing import Any

from changedet.io import paths
from changedet.io.readers.arrays import open_array
from changedet.io.readers.cubes.containers import (
    from_xarray,
    is_xarray,
    is_zarr,
    open_container,
    store_and_array,
)
from changedet.io.readers.cubes.sources import cube_source
from changedet.io.readers.dimap import open_dimap, with_embedded_dimap
from changedet.io.readers.rasters import open_raster
from changedet.io.readers.raw import open_gamma, open_polsarpro
from changedet.io.readers.source import Source, is_path

# GDAL's name for one variable of a cube.
_VARIABLE = re.compile(r'(?i)(?:NETCDF|HDF5|ZARR):"(?P<file>[^"]+)"(?::/*(?P<variable>[^:]*))?')


def open_source(value: Any, array_name: str, file_name: str = "") -> Source:
    """Open a path, or wrap an array, which messages will call ``array_name``.

    A file is called by its path, unless it is given a ``file_name``.
    """
    if is_xarray(value):
        return cube_source(from_xarray(value), array_name, keep_order=True)
    if not is_path(value):
        return open_array(value, array_name)
    given = os.fspath(value)
    path = (
        os.path.abspath(given) if os.path.exists(given) and is_zarr(given) else paths.resolve(given)
    )
    name = file_name or paths.display_name(given)
    match = _VARIABLE.fullmatch(path)
    file, variable = (match["file"], match["variable"] or "") if match else store_and_array(path)
    if cube := open_container(file, name):
        # GDAL spells the spaces in a variable's name as underscores.
        spelled = {key.replace(" ", "_"): key for key in cube.variables}
        return cube_source(cube, name, spelled.get(variable, variable))
    if path.lower().endswith(".dim") and (product := open_dimap(path, name)):
        return product
    source = open_gamma(path, name) or open_polsarpro(path, name) or open_raster(path, name)
    is_unnamed = not any(band.name for band in source.bands)
    # A single band on a server is not worth the requests.
    is_worth_it = os.path.isfile(path) or (len(source.bands) > 1 and ".tif" in path.lower())
    return with_embedded_dimap(source, path) if is_unnamed and is_worth_it else source
