"""A map that an earlier stage wrote, as the input of ``threshold`` or ``roc``."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32, Raster
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.execution.plan import Load
from changedet.io.band import Band
from changedet.io.maps import open_map


@dataclass(frozen=True)
class StoredMap:
    """The mean of some bands. By default those that ``detect`` would decide on."""

    bands: tuple[Band, ...]

    @classmethod
    def open(cls, raster: Raster, bands: Sequence[int | str] = ()) -> "StoredMap":
        """``bands`` are numbers from 1, or names."""
        if bands:
            return cls(tuple(open_map(raster, band) for band in bands))
        first = open_map(raster)
        present = first.header.band_count
        tags = first.all_tags
        count = present if tags.get("content") == "ratio" else tags.get("r_bands")
        if count is None and present > 1:
            raise InputError(f"{first.header.name} has {present} bands; choose one with --band")
        # A tool that extracts one band copies the tags of the whole file.
        count = min(int(count or 1), present)
        return cls((first, *(open_map(raster, band) for band in range(2, count + 1))))

    @property
    def first(self) -> Band:
        return self.bands[0]

    @property
    def content(self) -> str | None:
        """What one of our own maps says that it holds."""
        return self.first.all_tags.get("content")

    @property
    def is_score(self) -> bool:
        """Whether high values mean change, unlike in a map of correlation."""
        return self.content == "score"

    @property
    def load(self) -> Load:
        return Load(self.first.grid.shape, self.first.header.block_shape, len(self.bands))

    def read(self, box: Box) -> Float32:
        """``(rows, cols)``, with NaN for nodata."""
        return np.asarray(np.mean([band.read(box) for band in self.bands], axis=0))
