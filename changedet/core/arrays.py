"""Names for the arrays and the files that pass between the layers."""

import os
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from changedet.core.geometry import NOWHERE, Box

Float32 = NDArray[np.float32]
Float64 = NDArray[np.float64]
Complex64 = NDArray[np.complex64]
Int8 = NDArray[np.int8]
Int16 = NDArray[np.int16]
Int32 = NDArray[np.int32]
Int64 = NDArray[np.int64]
UInt8 = NDArray[np.uint8]
Bool = NDArray[np.bool_]
Stored = NDArray[Any]
"""Values in the type that their file keeps them in."""

Model = Literal["counts", "power"]
"""What the values of an array are, once its units have been converted."""


FilePath = str | os.PathLike[str]
Raster = FilePath | ArrayLike
"""A file, or a ``(rows, cols)`` array that may be masked."""
Images = Sequence[Raster] | Raster
"""The dates in order: several rasters, a ``(dates, rows, cols)`` array, or a file of dates."""


def decibels_of(power: NDArray[Any]) -> NDArray[Any]:
    """In the power's own precision, and NaN where it is not positive."""
    return np.asarray(10 * np.log10(np.where(power > 0, power, np.float32(np.nan))))


def box_around(marked: Bool) -> Box:
    """The smallest box that holds what a ``(rows, cols)`` mask marks. It may be empty."""
    rows, columns = (np.flatnonzero(marked.any(axis=axis)).tolist() for axis in (1, 0))
    return Box(rows[0], columns[0], rows[-1] + 1, columns[-1] + 1) if rows else NOWHERE
