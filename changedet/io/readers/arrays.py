"""Arrays as sources. A memory-mapped or lazy one is sliced, and never loaded whole."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.core.stack import Reader
from changedet.io.readers.source import Band, Source, Stored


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
        name = self.array.dtype.name
        return np.dtype({"bool": "uint8", "float16": "float32"}.get(name, name))

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        return np.array(np.asarray(self.array[*self.at, *key]), self.dtype)


def open_array(array: Any, name: str) -> Source:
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
    shown = ~np.ma.getmaskarray(array) if np.ma.is_masked(array) else None
    bands = (
        Band(index, Plane(values, at), None if shown is None else Plane(shown, at))
        for index, at in enumerate(np.ndindex(values.shape[:-2]), 1)
    )
    return Source(name, Grid(values.shape[-2:]), tuple(bands))
