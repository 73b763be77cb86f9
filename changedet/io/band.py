"""The one description of an input: a band of stored values, and all that is said of it.

Readers make bands, products label them, and an `ImageLayer` reads one as backscatter.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from changedet.core import limits
from changedet.core.arrays import Float32, Stored, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape
from changedet.core.grid import Grid, NamedGrid
from changedet.core.stack import Reader
from changedet.io import paths
from changedet.io.label import Label


class NoImageError(InputError):
    """A file is whole, it seems, but is no raster or holds none."""


@dataclass(frozen=True, eq=False)
class Header(NamedGrid):
    """What the bands of one file, array or variable of a cube have in common.

    Attributes:
        name: What messages call it.
        path: Where GDAL finds the file, which may be in a zip or on a server. Empty for an array.
        block_shape: The rows and columns of the blocks in which it is stored.
        files: All that it reads on this machine, sidecars too.
        descriptions: Those of all its bands but an alpha band.
        is_rgb: Whether GDAL takes these bands for red, green and blue.
        variable: Its own path in the file, if that holds several arrays.
        variables: All the arrays of such a file by their paths, for a producer's metadata.
        cache_bytes: The most that reading it keeps in memory, beside GDAL's cache.
    """

    path: str = ""
    block_shape: Shape = (1, 1)
    tags: dict[str, str] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    descriptions: tuple[str, ...] = ("",)
    is_rgb: bool = False
    variable: str = ""
    variables: Mapping[str, Reader] = field(default_factory=dict)
    cache_bytes: int = 0

    def __post_init__(self) -> None:
        rows, columns = self.grid.shape
        if max(rows, columns) > limits.MAX_SIDE or rows * columns > limits.MAX_PIXELS:
            raise InputError(
                f"{self.name} has {rows:,} x {columns:,} pixels; the limits are "
                f"{limits.MAX_SIDE:,} a side and {limits.MAX_PIXELS:,} in all. Crop it first."
            )

    @property
    def band_count(self) -> int:
        return len(self.descriptions)

    @property
    def file_name(self) -> str:
        return self.name.removesuffix(f":{self.variable}")

    @cached_property
    def stem(self) -> str:
        """The file's name without its folder and its extension, unless that is a polarisation."""
        name = paths.base_name(self.file_name.rstrip("/"))
        return re.sub(r"(?i)\.(?![vh]{2}$)[a-z]\w*$", "", name)

    @property
    def zipped_name(self) -> str:
        """The name of the file in a zip, if the zip alone was given. Otherwise empty."""
        is_inside = self.path.startswith("/vsizip/") and self.name.lower().endswith(".zip")
        return self.path.rpartition("/")[2] if is_inside else ""

    @property
    def is_picture_file(self) -> bool:
        return self.name.lower().endswith((".png", ".jpg", ".jpeg"))


@dataclass(frozen=True, eq=False)
class Band:
    """One plane of values. Picklable, and safe to read from several threads.

    Attributes:
        values: (rows, cols), as they are stored. They mean ``values * scale + offset``.
        index: Its place in its file or variable, from 1.
        mask: (rows, cols), 0 on the pixels that are hidden.
        description: Its own name, such as ``Sigma0_VV``.
        colour: GDAL's interpretation, such as ``red`` or ``alpha``.
        palette: (entries, 4) RGBA, if the values are indices.
        time: Its place on a cube's time axis.
        variable_number: Its variable's place among several, from 1.
        label: What it is, by its producer's conventions.
        argument: What the user called its file.
        cross_terms: Of the matrix whose diagonal it is on, by their two polarisations.
        other_files: Those of its masks, its other part and its cross terms.
    """

    header: Header
    values: Reader
    index: int = 1
    mask: Reader | None = None
    description: str = ""
    colour: str = "undefined"
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    palette: UInt8 | None = None
    tags: dict[str, str] = field(default_factory=dict)
    time: datetime | None = None
    variable_number: int | None = None
    label: Label = field(default_factory=Label)
    argument: str = ""
    cross_terms: Mapping[tuple[str, str], "Band"] = field(default_factory=dict)
    other_files: tuple[Path, ...] = ()

    @property
    def name(self) -> str:
        """What messages call it."""
        is_alone = self.header.band_count == 1 or self.colour == "red"
        return self.header.name if is_alone else f"{self.header.name} band {self.index}"

    @property
    def number(self) -> int:
        """The number that ``--band`` finds it by."""
        return self.variable_number or self.index

    @property
    def title(self) -> str:
        """The name that ``--band`` finds it by."""
        if "/" in self.header.variable:
            return self.header.variable
        return self.description or self.label.polarisation or ""

    @property
    def grid(self) -> Grid:
        return self.header.grid

    @property
    def files(self) -> tuple[Path, ...]:
        return self.header.files + self.other_files

    @property
    def all_tags(self) -> dict[str, str]:
        """Its own, and those of its file."""
        return self.header.tags | self.tags

    @property
    def dtype(self) -> str:
        return self.values.dtype.name

    @property
    def is_complex(self) -> bool:
        return self.values.dtype.kind == "c"

    @property
    def is_integer(self) -> bool:
        return self.values.dtype.kind in "iu"

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def read_stored(self, box: Box) -> Stored:
        """(rows, cols) stored values, in a new array."""
        return self.values[box.index[1:]]

    def read(self, box: Box) -> Float32:
        """(rows, cols) real values with scale and offset applied, NaN where there are none."""
        stored = self.read_stored(box)
        with np.errstate(over="ignore"):
            missing = None if self.nodata is None else stored == self.nodata
            values = stored.astype(np.float32, copy=False)
        if self.is_scaled:
            values = values * np.float32(self.scale) + np.float32(self.offset)
        if missing is not None:
            values[missing] = np.nan
        if self.mask is not None:
            values[self.mask[box.index[1:]] == 0] = np.nan
        return values

    def labelled(self, **known: Any) -> Self:
        """The band with these fields of its label replaced."""
        return replace(self, label=replace(self.label, **known))

    def reading_also(self, *others: "Band") -> Self:
        """The band, with the files of the others among its own."""
        files = dict.fromkeys([*self.other_files, *(f for band in others for f in band.files)])
        return replace(self, other_files=tuple(f for f in files if f not in self.header.files))


def under_one_header(bands: Sequence[Band], **changes: Any) -> list[Band]:
    """The bands of one file, with the first one's header brought up to date and changed so."""
    data = [band for band in bands if band.colour != "alpha"]
    header = replace(
        bands[0].header,
        descriptions=tuple(band.description for band in data),
        is_rgb=[band.colour for band in data[:4]] == ["red", "green", "blue"],
        **changes,
    )
    return [replace(band, header=header) for band in bands]
