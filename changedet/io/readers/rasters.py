"""Whatever GDAL opens, as a source."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from changedet.core.geometry import Box, Shape
from changedet.core.grid import Grid
from changedet.io.handle import Handle
from changedet.io.readers.source import Band, Source, Stored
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


def open_raster(path: str, name: str, variable: str = "") -> Source:
    handle = Handle(path, name)
    describe = partial(_source, handle=handle, variable=variable)
    source = handle.use(describe, "is not a raster that GDAL can open")
    return replace(source, files=checked_files(handle))


def _source(dataset: Any, handle: Handle, variable: str) -> Source:
    tags = dataset.tags()
    if dataset.driver == "ENVI":
        tags["description"] = dataset.tags(ns="ENVI").get("description", "")
    # What began as ENVI has a tag of the file for each band's name. The band takes it over.
    titles = [tags.pop(f"Band_{index}", "") for index in dataset.indexes]
    # Rasterio's own list drops the quotes that a path with a colon needs.
    inner = [v for key, v in dataset.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
    return Source(
        handle.name,
        Grid.of(dataset),
        tuple(_bands(dataset, handle, variable, titles)),
        dataset.block_shapes[0] if dataset.count else (1, 1),
        tags,
        (),
        {} if dataset.count else _subdatasets(inner, handle),
        variable,
    )


def _subdatasets(inner: list[str], handle: Handle) -> dict[str, Callable[[], Source]]:
    named = {path.rpartition(":")[2].strip('/"'): path for path in inner}
    if len(named) < len(inner):
        named = {f"{n}_{path.rpartition(':')[2]}": path for n, path in enumerate(inner, 1)}
    return {
        key: partial(open_raster, handle.real_name(path), f"{handle.name}:{key}", key)
        for key, path in named.items()
    }


def _bands(dataset: Any, handle: Handle, variable: str, titles: list[str]) -> Iterator[Band]:
    # Each of these fetches every band, so none may be asked for in the loop.
    colours = [colour.name for colour in dataset.colorinterp]
    names, units, flags = dataset.descriptions, dataset.units, dataset.mask_flag_enums
    nodata, scales, offsets = dataset.nodatavals, dataset.scales, dataset.offsets
    block = dataset.block_shapes[0] if dataset.count else (1, 1)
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
        name = names[at] or next(tagged, variable.rpartition("/")[2])
        yield Band(
            index=at + 1,
            values=values,
            mask=mask,
            name=name,
            colour=colours[at],
            nodata=nodata[at],
            scale=scales[at],
            offset=offsets[at],
            palette=palette,
            tags=tags,
        )
