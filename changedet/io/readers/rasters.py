"""Whatever GDAL opens, as bands."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from changedet.core.arrays import Stored
from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape
from changedet.core.grid import Grid
from changedet.io.band import Band, Header, under_one_header
from changedet.io.handle import Handle
from changedet.io.readers.truncation import checked_files

NAME_TAG = re.compile(r"(?i)NETCDF_VARNAME|description|(band_?)?name")


@dataclass(frozen=True, eq=False)
class RasterBand:
    """Reads one band of a dataset, or that band's mask."""

    handle: Handle
    index: int
    shape: Shape
    dtype: np.dtype[Any]
    block_shape: Shape
    is_mask: bool = False

    def __getitem__(self, key: tuple[slice, slice]) -> Stored:
        box = Box.sliced(key, self.shape)
        if not self.handle.is_streamed:
            return self._read(box)
        band = self.handle.identity, self.index, self.is_mask
        blocks = self.handle.kept_blocks
        return blocks.read(band, box, self._read, self.shape, self.block_shape, self.dtype)

    def _read(self, box: Box) -> Stored:
        window = Window.from_slices(*box.index[1:], *self.shape)

        def read(dataset: Any) -> Stored:
            method = dataset.read_masks if self.is_mask else dataset.read
            return np.asarray(method(self.index, window=window))

        return self.handle.use(read)


def open_raster(path: str, name: str, variable: str = "") -> list[Band]:
    """The bands of a dataset, or of all its subdatasets. ``variable`` names one of those."""
    handle = Handle(path, name)
    describe = partial(_described, handle=handle, variable=variable)
    bands, subdatasets = handle.use(describe, "is not a raster that GDAL can open")
    files = checked_files(handle)
    if bands:
        return under_one_header(bands, files=files)
    if not subdatasets:
        raise InputError(f"{name} holds no band. Check it with gdalinfo.")
    keys = [inner.rpartition(":")[2].strip('/"') for inner in subdatasets]
    if len(set(keys)) < len(keys):
        keys = [f"{number}_{key}" for number, key in enumerate(keys, 1)]
    for number, (key, inner) in enumerate(zip(keys, subdatasets, strict=True), 1):
        own = open_raster(handle.real_name(inner), f"{name}:{key}", key)
        bands += [replace(band, variable_number=number) for band in own]
    return bands


def _described(dataset: Any, handle: Handle, variable: str) -> tuple[list[Band], list[str]]:
    """The bands, or else the names of the subdatasets."""
    if not dataset.count:
        # Rasterio's own list drops the quotes that a path with a colon needs.
        listed = dataset.tags(ns="SUBDATASETS")
        return [], [name for key, name in listed.items() if key.endswith("_NAME")]
    tags = dataset.tags()
    if dataset.driver == "ENVI":
        tags["description"] = dataset.tags(ns="ENVI").get("description", "")
    # What began as ENVI has a tag of the file for each band's name. The band takes it over.
    titles = [tags.pop(f"Band_{index}", "") for index in dataset.indexes]
    grid, block = Grid.of(dataset), dataset.block_shapes[0]
    header = Header(handle.name, grid, handle.path, block, tags, variable=variable)
    return list(_bands(dataset, handle, header, titles)), []


def _bands(dataset: Any, handle: Handle, header: Header, titles: list[str]) -> Iterator[Band]:
    # Each of these fetches every band, so none may be asked for in the loop.
    colours = [colour.name for colour in dataset.colorinterp]
    names, units, flags = dataset.descriptions, dataset.units, dataset.mask_flag_enums
    nodata, scales, offsets = dataset.nodatavals, dataset.scales, dataset.offsets
    block = header.block_shape
    readers = [
        RasterBand(handle, index, dataset.shape, np.dtype(dtype.replace("_int16", "64")), block)
        for index, dtype in enumerate(dataset.dtypes, 1)
    ]
    alpha = readers[colours.index("alpha")] if "alpha" in colours else None
    for at, values in enumerate(readers):
        tags = ({"units": units[at]} if units[at] else {}) | dataset.tags(at + 1)
        if titles[at]:
            tags["title"] = titles[at]
        mask, palette = alpha, None
        if not (alpha or {MaskFlags.all_valid, MaskFlags.nodata} & set(flags[at])):
            mask = RasterBand(handle, at + 1, dataset.shape, np.dtype("uint8"), block, is_mask=True)
        if colours[at] == "palette":
            palette = np.array(list(dataset.colormap(at + 1).values()), np.uint8)
        tagged = (value for key, value in tags.items() if NAME_TAG.fullmatch(key))
        name = names[at] or next(tagged, header.variable.rpartition("/")[2])
        yield Band(
            header,
            values,
            index=at + 1,
            mask=mask,
            description=name,
            colour=colours[at],
            nodata=nodata[at],
            scale=scales[at],
            offset=offsets[at],
            palette=palette,
            tags=tags,
        )
