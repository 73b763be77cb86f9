"""Arrays as bands. A memory-mapped or lazy one is sliced, and never loaded whole."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from changedet.core.arrays import Stored
from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.core.stack import Reader
from changedet.io.band import Band, Header, under_one_header


@dataclass(frozen=True, eq=False)
class Plane:
    """The last two axes of an array, at the indices ``at`` on the others."""

    array: Reader
    at: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape[-2:]

    @property
    def dtype(self) -> np.dtype[Any]:
        return working_type(self.array.dtype)

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        return np.array(np.asarray(self.array[*self.at, *key]), self.dtype)


def working_type(stored: np.dtype[Any]) -> np.dtype[Any]:
    """The nearest type that a raster could have, in this machine's byte order."""
    return np.dtype({"bool": "uint8", "float16": "float32"}.get(stored.name, stored.name))


def open_array(array: Any, name: str) -> list[Band]:
    """A (rows, cols) or (bands, rows, cols) array, which may be masked. It is never changed."""
    try:
        values = array if isinstance(getattr(array, "dtype", 0), np.dtype) else np.asarray(array)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array of numbers.") from error
    if values.dtype.kind not in "buifc" or len(values.shape) not in (2, 3) or 0 in values.shape:
        raise InputError(
            f"{name} must be a path or a 2-D array of numbers, "
            f"not {values.dtype} of shape {values.shape}."
        )
    header = Header(name, Grid(values.shape[-2:]))
    shown = ~np.ma.getmaskarray(array) if np.ma.is_masked(array) else None
    bands = [
        Band(header, Plane(values, at), index, None if shown is None else Plane(shown, at))
        for index, at in enumerate(np.ndindex(values.shape[:-2]), 1)
    ]
    return under_one_header(bands)
