"""A file or an array behind one interface: bands of stored values, and what is said about them."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from changedet.core import limits
from changedet.core.arrays import Bool, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape
from changedet.core.grid import Grid
from changedet.io import paths
from changedet.io.gdal import GDAL_ERRORS, Handle, root_cause
from changedet.io.readers.truncation import check_complete

Stored = NDArray[Any]
"""Values in the type that the source keeps them in."""


@dataclass(frozen=True, eq=False)
class Band:
    """``index`` counts from 1. ``palette`` is (entries, 4) RGBA. ``masked``: a mask or alpha."""

    index: int
    dtype: str
    name: str = ""
    colour: str = "undefined"
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    masked: bool = False
    palette: UInt8 | None = None
    tags: dict[str, str] = field(default_factory=dict)

    @property
    def is_complex(self) -> bool:
        return self.dtype.startswith("complex")

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)


class Source(ABC):
    """Picklable, and safe to read from several threads."""

    name: str
    grid: Grid
    bands: tuple[Band, ...]
    block_shape: Shape
    tags: dict[str, str]
    files: tuple[Path, ...] = ()
    subdatasets: tuple[str, ...] = ()

    @abstractmethod
    def read(self, band: Band, box: Box, out: Stored | None = None) -> Stored:
        """The stored values, in ``out`` or in a new array."""

    @abstractmethod
    def hidden(self, band: Band, box: Box) -> Bool:
        """Where the mask of a ``masked`` band hides the pixels."""

    @property
    def data_bands(self) -> list[Band]:
        """All but an alpha band."""
        return [band for band in self.bands if band.colour != "alpha"]

    @property
    def is_rgb(self) -> bool:
        return [band.colour for band in self.data_bands] == ["red", "green", "blue"]

    def check_size(self) -> None:
        rows, columns = self.grid.shape
        if max(rows, columns) > limits.MAX_SIDE or rows * columns > limits.MAX_PIXELS:
            raise InputError(
                f"{self.name} has {rows:,} x {columns:,} pixels; the limits are "
                f"{limits.MAX_SIDE:,} a side and {limits.MAX_PIXELS:,} in all. Crop it first."
            )


class FileSource(Source):
    def __init__(self, path: str, name: str) -> None:
        self.name = name
        self._handle = Handle(path)
        with self._dataset("is not a raster that GDAL can open") as dataset:
            self.grid = Grid.of(dataset)
            self.check_size()
            self.bands = tuple(_describe_band(dataset, index) for index in dataset.indexes)
            self.block_shape = dataset.block_shapes[0] if self.bands else (1, 1)
            self.subdatasets = () if self.bands else _subdatasets(dataset)
            self.tags = dataset.tags()
            if dataset.driver == "ENVI":
                self.tags["description"] = dataset.tags(ns="ENVI").get("description", "")
            found = (paths.local_file(file) for file in [path, *dataset.files])
            self.files = tuple(dict.fromkeys(file for file in found if file))
        with self._dataset() as dataset:
            check_complete(dataset, name)

    def read(self, band: Band, box: Box, out: Stored | None = None) -> Stored:
        with self._dataset() as dataset:
            values: Stored = dataset.read(band.index, window=window_of(box), out=out)
        return values

    def hidden(self, band: Band, box: Box) -> Bool:
        alpha = next((other for other in self.bands if other.colour == "alpha"), None)
        if alpha is not None:
            return np.asarray(self.read(alpha, box) == 0)
        with self._dataset() as dataset:
            return np.asarray(dataset.read_masks(band.index, window=window_of(box)) == 0)

    @contextmanager
    def _dataset(self, problem: str = "is truncated or damaged") -> Iterator[Any]:
        try:
            with self._handle.borrow() as dataset:
                yield dataset
        except (*GDAL_ERRORS, UnicodeError) as error:
            path = self._handle.path
            cause = root_cause(error).replace(path, self.name)
            if paths.is_remote(path):
                problem, fix = "cannot be fetched", "Check the address and the server."
                cause = cause.replace(path.partition("?")[2] or "?", "")
            elif isinstance(error, UnicodeError):
                problem, fix = "has a name or tags that are not UTF-8", "Rename or rewrite it."
            else:
                fix = "Check it with gdalinfo -checksum, or copy it again."
            raise InputError(f"{self.name} {problem} ({cause}).\n{fix}") from error


class ArraySource(Source):
    """A (rows, cols) or (bands, rows, cols) array, which may be masked. It is never changed."""

    def __init__(self, array: Any, name: str) -> None:
        try:
            values = np.asarray(np.ma.getdata(array))
        except ValueError as error:
            raise InputError(f"{name} is not a rectangular array of numbers.") from error
        if values.dtype.kind not in "buifc" or values.ndim not in (2, 3) or values.size == 0:
            raise InputError(
                f"{name} must be a path or a 2-D array of numbers, "
                f"not {values.dtype} of shape {values.shape}."
            )
        self.name, self.tags = name, {}
        self._values = values if values.ndim == 3 else values[np.newaxis]
        masked = bool(np.ma.is_masked(array))
        self._mask = np.ma.getmaskarray(array).reshape(self._values.shape) if masked else None
        self.grid = Grid((values.shape[-2], values.shape[-1]))
        self.check_size()
        self.block_shape = (1, 1)
        dtype = {"bool": "uint8", "float16": "float32"}.get(values.dtype.name, values.dtype.name)
        self.bands = tuple(Band(n + 1, dtype, masked=masked) for n in range(len(self._values)))

    def read(self, band: Band, box: Box, out: Stored | None = None) -> Stored:
        if out is None:
            out = np.empty(box.shape, band.dtype)
        out[...] = self._values[band.index - 1][box.index]
        return out

    def hidden(self, band: Band, box: Box) -> Bool:
        assert self._mask is not None
        return np.array(self._mask[band.index - 1][box.index])


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def open_source(value: Any, array_name: str) -> Source:
    """Open a path, or wrap an array, which messages will call ``array_name``."""
    if not is_path(value):
        return ArraySource(value, array_name)
    name = os.fspath(value)
    return FileSource(paths.resolve(name), paths.display_name(name))


def window_of(box: Box) -> Window:
    return Window(box.left, box.top, box.shape[1], box.shape[0])


def _subdatasets(dataset: Any) -> tuple[str, ...]:
    # Rasterio's own list drops the quotes that a path with a colon needs.
    tags = dataset.tags(ns="SUBDATASETS")
    return tuple(value for key, value in tags.items() if key.endswith("_NAME"))


def _describe_band(dataset: Any, index: int) -> Band:
    at = index - 1
    colours = [colour.name for colour in dataset.colorinterp]
    palette = None
    if colours[at] == "palette":
        palette = np.array(list(dataset.colormap(index).values()), np.uint8)
    tags = dataset.tags(index)
    if dataset.units[at]:
        tags = {"units": dataset.units[at], **tags}
    flags = dataset.mask_flag_enums[at]
    return Band(
        index,
        dtype=dataset.dtypes[at].replace("complex_int16", "complex64"),
        name=dataset.descriptions[at] or tags.get("NETCDF_VARNAME", ""),
        colour=colours[at],
        nodata=dataset.nodatavals[at],
        scale=dataset.scales[at],
        offset=dataset.offsets[at],
        masked="alpha" in colours or not {MaskFlags.all_valid, MaskFlags.nodata} & set(flags),
        palette=palette,
        tags=tags,
    )
