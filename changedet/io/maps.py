"""A finished map, such as a correlation or a score, as the input of a later stage."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Raster
from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.io.band import Band
from changedet.io.catalogue.bands import pick_one
from changedet.io.gdal import open_dataset
from changedet.io.readers.opening import open_bands


def open_map(source: Raster, band: int | str = 1) -> Band:
    """Open one band, by number or name, of a raster or an array.

    >>> from changedet.core.geometry import Box
    >>> open_map(np.ma.masked_less([[0.5, -1.0]], 0)).read(Box(0, 0, 1, 2))
    array([[0.5, nan]], dtype=float32)
    """
    chosen = pick_one(open_bands(source, "the map"), band)
    if chosen.is_complex:
        raise InputError(
            f"{chosen.header.name} is complex. Give a map of real values, such as r.tif."
        )
    return chosen


def read_whole(path: Path) -> NDArray[Any]:
    """One of our own outputs, as it is stored: (rows, cols), or (bands, rows, cols) for several."""
    with open_dataset(str(path)) as dataset:
        return np.asarray(dataset.read(1 if dataset.count == 1 else None))


class Metadata(NamedTuple):
    grid: Grid
    bands: tuple[str, ...]
    tags: dict[str, str]


def read_header(path: Path) -> Metadata:
    """All but the pixels of one of our own outputs."""
    with open_dataset(str(path)) as dataset:
        return Metadata(Grid.of(dataset), dataset.descriptions, dataset.tags())
