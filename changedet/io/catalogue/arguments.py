"""From the paths and arrays that the user gave to those that hold images."""

import os
import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from changedet.io import paths
from changedet.io.products.names import time_in
from changedet.io.readers.arrays import Plane
from changedet.io.readers.cubes.containers import is_xarray
from changedet.io.readers.source import is_path

# A shell's * brings these along.
SIDECAR = re.compile(
    r"(?i)(\.(xml|ovr|msk|rsc|txt|md|md5|log|json|geojson|csv|html|pdf|km[lz]|prj|tfw|pgw|wld"
    r"|shp|shx|dbf|cpg)|[._]par|vector_data|tie_point_grids)$"
)
# What is looked for in a folder.
IMAGE = re.compile(r"(?i)\.(tiff?|vrt|img|dim|nc4?|h5|hdf5|zarr|jp2|ni?tf|r?mli|r?slc)$")
PICTURE = re.compile(r"(?i)\.(png|bmp|jpe?g|zip)$")
# A folder with one of these is one dataset.
MARKERS = ("zarr.json", ".zgroup", ".zarray", "manifest.safe", "product.xml", "hdr.adf")
DEPTH = 3


class Argument(NamedTuple):
    """A path or an array, and what messages call it. ``folder`` is the one it was found in."""

    value: Any
    name: str
    folder: str | None = None


def list_arguments(images: Any, picks_bands: bool = False) -> list[Argument]:
    """Folders give their images, a (dates, rows, cols) array its dates; sidecars are dropped."""
    if is_xarray(images):
        return [Argument(images, "the cube")]
    single = is_path(images) or getattr(images, "ndim", 0) > 1 or not isinstance(images, Iterable)
    if single and getattr(images, "ndim", 0) == 3 and not picks_bands:
        images, single = _dates_of(images), False
    given = [images] if single else list(images)
    found = []
    for number, value in enumerate(given, 1):
        if not is_path(value):
            found.append(Argument(value, f"image {number}"))
        elif not _is_sidecar(name := os.fspath(value)) or len(given) == 1:
            files = [part for file in _images_in(name) for part in _zipped(file) or [file]]
            inside = [Argument(file, file, name) for file in files or _zipped(name)]
            found += inside or [Argument(name, paths.display_name(name))]
    return _without_headers(found) or [Argument(value, str(value)) for value in given]


def _dates_of(cube: Any) -> list[Any]:
    return list(cube) if np.ma.isMA(cube) else [Plane(cube, (at,)) for at in range(cube.shape[0])]


def _is_sidecar(name: str) -> bool:
    name = name.rstrip("/")
    is_product = os.path.basename(name) in MARKERS
    return bool(SIDECAR.search(name)) and not is_product and os.path.exists(name)


def _without_headers(arguments: list[Argument]) -> list[Argument]:
    """An ENVI header, or SNAP's folder of them, is dropped if its owner is given too."""
    names = [argument.name for argument in arguments if not argument.name.endswith(".hdr")]
    owners = {*names, *(os.path.splitext(name)[0] for name in names)}
    folders = {name.removesuffix(".dim") + ".data" for name in names if name.endswith(".dim")}
    return [
        argument
        for argument in arguments
        if not (argument.name.endswith(".hdr") and argument.name[:-4] in owners)
        and os.path.dirname(argument.name) not in folders
    ]


def _zipped(name: str) -> list[str]:
    """The dated GeoTIFFs of an archive that holds several, as HyP3's does."""
    if not (name.lower().endswith(".zip") and os.path.isfile(name) and zipfile.is_zipfile(name)):
        return []
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(name) as archive:
        members = filter(re.compile(r"(?i)(?!__MACOSX/).*\.tiff?$").match, archive.namelist())
        dated = [f"/vsizip/{name}/{member}" for member in sorted(members) if time_in(member)]
        return dated if len(dated) > 1 else []
    return []


def _images_in(folder: str, depth: int = DEPTH) -> list[str]:
    """The images in a folder or, if it has none, in the folders below it."""
    if not (depth and os.path.isdir(folder) and os.access(folder, os.R_OK)):
        return []
    names = os.listdir(folder)
    if set(names).intersection(MARKERS):
        return [] if depth == DEPTH else [folder]
    entries = [os.path.join(folder, name) for name in sorted(names) if not name.startswith(".")]
    return (
        list(filter(IMAGE.search, entries))
        or [file for entry in entries for file in _images_in(entry, depth - 1)]
        or list(filter(PICTURE.search, entries))
    )
