"""A finished map, such as a correlation or a score, as the input of a later stage."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32, Raster
from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape
from changedet.core.grid import Grid
from changedet.io.catalogue.bands import select_band
from changedet.io.gdal import open_dataset
from changedet.io.readers.opening import open_source
from changedet.io.readers.source import Band, Source


@dataclass(frozen=True)
class Map:
    source: Source
    band: Band

    @property
    def grid(self) -> Grid:
        return self.source.grid

    @property
    def tags(self) -> dict[str, str]:
        return {**self.source.tags, **self.band.tags}

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source.files

    @property
    def block_shape(self) -> Shape:
        return self.source.block_shape

    def read(self, box: Box) -> Float32:
        """(rows, cols) values with scale and offset applied, NaN where there are none."""
        band = self.band
        stored = band.read(box)
        with np.errstate(over="ignore"):
            missing = None if band.nodata is None else stored == band.nodata
            values = stored.astype(np.float32, copy=False)
        if band.is_scaled:
            values = values * np.float32(band.scale) + np.float32(band.offset)
        if missing is not None:
            values[missing] = np.nan
        if (hidden := band.hidden(box)) is not None:
            values[hidden] = np.nan
        return values


def open_map(source: Raster, band: int | str = 1) -> Map:
    """Open one band, by number or name, of a raster or an array.

    >>> open_map(np.ma.masked_less([[0.5, -1.0]], 0)).read(Box(0, 0, 1, 2))
    array([[0.5, nan]], dtype=float32)
    """
    opened, chosen = select_band(open_source(source, "the map"), band)
    if chosen.is_complex:
        raise InputError(f"{opened.name} is complex. Give a map of real values, such as r.tif.")
    return Map(opened, chosen)


def read_whole(path: Path) -> NDArray[Any]:
    """One of our own outputs, as it is stored: (rows, cols), or (bands, rows, cols) for several."""
    with open_dataset(str(path)) as dataset:
        return np.asarray(dataset.read(1 if dataset.count == 1 else None))


class Header(NamedTuple):
    grid: Grid
    bands: tuple[str, ...]
    tags: dict[str, str]


def read_header(path: Path) -> Header:
    """All but the pixels of one of our own outputs."""
    with open_dataset(str(path)) as dataset:
        return Header(Grid.of(dataset), dataset.descriptions, dataset.tags())
