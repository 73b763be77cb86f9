"""Choose the reader for what the user gave."""

import os
import re
from typing import Any

from changedet.io import paths
from changedet.io.band import Band
from changedet.io.readers.arrays import open_array
from changedet.io.readers.cubes.bands import bands_of
from changedet.io.readers.cubes.opening import (
    from_xarray,
    is_xarray,
    is_zarr,
    open_cube,
    store_and_array,
)
from changedet.io.readers.dimap import open_dimap, with_embedded_dimap
from changedet.io.readers.rasters import open_raster
from changedet.io.readers.raw import open_gamma, open_polsarpro

# GDAL's name for one variable of a cube.
_VARIABLE = re.compile(r'(?i)(?:NETCDF|HDF5|ZARR):"(?P<file>[^"]+)"(?::/*(?P<variable>[^:]*))?')


def open_bands(value: Any, array_name: str, file_name: str = "") -> list[Band]:
    """Every band of every variable, not yet labelled. There is at least one.

    Args:
        value: A path, an address, an array, or an object of xarray's.
        array_name: What messages call it, unless it is a file.
        file_name: What they call a file, in place of its path.
    """
    if is_xarray(value):
        return bands_of(from_xarray(value), array_name, keep_order=True)
    if not paths.is_path(value):
        return open_array(value, array_name)
    given = os.fspath(value)
    is_store = os.path.exists(given) and is_zarr(given)
    path = os.path.abspath(given) if is_store else paths.resolve(given)
    name = file_name or paths.display_name(given)
    match = _VARIABLE.fullmatch(path)
    file, variable = (match["file"], match["variable"] or "") if match else store_and_array(path)
    if cube := open_cube(file, name):
        # GDAL spells the spaces in a variable's name as underscores.
        spelled = {key.replace(" ", "_"): key for key in cube.variables}
        return bands_of(cube, name, spelled.get(variable, variable))
    if path.lower().endswith(".dim") and (bands := open_dimap(path, name)):
        return bands
    bands = open_gamma(path, name) or open_polsarpro(path, name) or open_raster(path, name)
    is_unnamed = not any(band.description for band in bands)
    # A single band on a server is not worth the requests.
    is_worth_it = os.path.isfile(path) or (len(bands) > 1 and ".tif" in path.lower())
    return with_embedded_dimap(bands, path) if is_unnamed and is_worth_it else bands
