"""What a reader finds in a file or an array: bands of stored values, and what is said of them."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core import limits
from changedet.core.arrays import Bool, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape
from changedet.core.grid import Grid
from changedet.core.stack import Reader
from changedet.io import paths

Stored = NDArray[Any]
"""Values in the type that the source keeps them in."""


@dataclass(frozen=True, eq=False)
class Band:
    """One plane of stored values. Times ``scale``, plus ``offset``, they are what they mean.

    Attributes:
        index: Its place in its source, from 1.
        mask: 0 on the pixels that are hidden.
        colour: GDAL's interpretation, such as ``red`` or ``alpha``.
        palette: ``(entries, 4)`` RGBA, if the values are indices.
        time: Its place on a cube's time axis.
    """

    index: int
    values: Reader
    mask: Reader | None = None
    name: str = ""
    colour: str = "undefined"
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    palette: UInt8 | None = None
    tags: dict[str, str] = field(default_factory=dict)
    time: datetime | None = None

    @property
    def dtype(self) -> str:
        return self.values.dtype.name

    @property
    def is_complex(self) -> bool:
        return self.values.dtype.kind == "c"

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def read(self, box: Box) -> Stored:
        """The stored values, in a new array."""
        return self.values[box.index[1:]]

    def hidden(self, box: Box) -> Bool | None:
        """Where a mask or an alpha band hides the pixels, if there is one."""
        return None if self.mask is None else np.asarray(self.mask[box.index[1:]] == 0)


@dataclass(frozen=True, eq=False)
class Source:
    """Bands on one grid. Picklable, and safe to read from several threads.

    Attributes:
        name: What messages call it.
        files: All that it reads on this machine, headers and sidecars too.
        subdatasets: Of a container, which has no bands: what opens each, by its name.
        variable: Its own path, if it is such a subdataset.
        warning: What the user must be told if it is used.
        cache_bytes: The most that reading it keeps in memory, beside GDAL's cache.
        variables: All the arrays of its container by their paths, for a producer's metadata.
    """

    name: str
    grid: Grid
    bands: tuple[Band, ...]
    block_shape: Shape = (1, 1)
    tags: dict[str, str] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    subdatasets: Mapping[str, Callable[[], "Source"]] = field(default_factory=dict)
    variable: str = ""
    warning: str = ""
    cache_bytes: int = 0
    variables: Mapping[str, Reader] = field(default_factory=dict)

    def __post_init__(self) -> None:
        rows, columns = self.grid.shape
        if max(rows, columns) > limits.MAX_SIDE or rows * columns > limits.MAX_PIXELS:
            raise InputError(
                f"{self.name} has {rows:,} x {columns:,} pixels; the limits are "
                f"{limits.MAX_SIDE:,} a side and {limits.MAX_PIXELS:,} in all. Crop it first."
            )

    @property
    def file_name(self) -> str:
        return self.name.removesuffix(f":{self.variable}")

    @cached_property
    def stem(self) -> str:
        """The file's name without its folder and its extension, unless that is a polarisation."""
        name = paths.base_name(self.file_name.rstrip("/"))
        return re.sub(r"(?i)\.(?![vh]{2}$)[a-z]\w*$", "", name)

    @property
    def is_picture_file(self) -> bool:
        return self.name.lower().endswith((".png", ".jpg", ".jpeg"))

    @cached_property
    def data_bands(self) -> list[Band]:
        """All but an alpha band."""
        return [band for band in self.bands if band.colour != "alpha"]

    @property
    def is_rgb(self) -> bool:
        return [band.colour for band in self.data_bands[:4]] == ["red", "green", "blue"]


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)
