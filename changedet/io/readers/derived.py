"""Values that are computed as they are read: from other bands, or from each pixel's position."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from changedet.core.arrays import Stored
from changedet.core.geometry import Box, Shape
from changedet.core.stack import Reader
from changedet.io.band import Band, Header


class Computed:
    """``function`` of the same pixels of several ``readers``. The function must be picklable."""

    def __init__(self, function: Callable[..., Any], dtype: DTypeLike, *readers: Reader) -> None:
        self.function, self.readers = function, readers
        self.shape = readers[0].shape
        self.dtype: np.dtype[Any] = np.dtype(dtype)

    def __getitem__(self, key: tuple[slice, slice]) -> Stored:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(self.function(*(each[key] for each in self.readers)), self.dtype)


@dataclass(frozen=True, eq=False)
class Surface:
    """``function`` of a box of the image. Its result is broadcast to the box."""

    function: Callable[[Box], Any]
    shape: Shape
    dtype: np.dtype[Any]

    def __getitem__(self, key: tuple[slice, slice]) -> Stored:
        box = Box.sliced(key, self.shape)
        return np.broadcast_to(self.function(box), box.shape).astype(self.dtype)


def blank_band(header: Header, dtype: DTypeLike) -> Band:
    """A band of NaN that takes no memory."""
    return Band(header, Surface(partial(_everywhere, np.nan), header.grid.shape, np.dtype(dtype)))


def complex_band(real: Band, imaginary: Band) -> Band:
    values = Computed(_complex, np.complex64, real.values, imaginary.values)
    return replace(real.reading_also(imaginary), values=values).labelled(part=None)


def masked_band(band: Band, shown: Reader) -> Band:
    """The band, hidden also where ``shown`` is 0."""
    if band.mask is not None:
        shown = Computed(np.logical_and, bool, shown, band.mask)
    return replace(band, mask=shown)


def within_box(band: Band, limit: Box) -> Band:
    """The band, hidden outside a box. Nothing is read there."""
    shape = band.grid.shape
    shown = band.mask or Surface(partial(_everywhere, True), shape, np.dtype(bool))
    values, mask = (
        Surface(partial(_read_within, reader, limit), shape, reader.dtype)
        for reader in (band.values, shown)
    )
    return replace(band, values=values, mask=mask)


def _everywhere(value: Any, _: Box) -> Any:
    return value


def _read_within(reader: Reader, limit: Box, box: Box) -> Stored:
    values = np.zeros(box.shape, reader.dtype)
    if not (part := box.overlap(limit)).is_empty:
        values[part.within(box).index] = reader[part.index[1:]]
    return values


def computed_band(function: Callable[..., Any], *bands: Band) -> Band:
    """The first band, with ``function`` of the scaled values of all. Their nodata becomes NaN."""
    first = bands[0]
    readers = (Computed(partial(_scaled, b), _float_type(b), b.values) for b in bands)
    values = Computed(function, _float_type(first), *readers)
    return replace(first, values=values, nodata=None, scale=1.0, offset=0.0)


def _complex(real: Stored, imaginary: Stored) -> Stored:
    values = real.astype(np.complex64)
    values.imag = imaginary
    return values


def _float_type(band: Band) -> DTypeLike:
    return np.complex64 if band.is_complex else np.float32


def _scaled(band: Band, stored: Stored) -> Stored:
    values = stored * band.scale + band.offset if band.is_scaled else stored
    # A nodata of 0 stays 0: the probe tells fill from dark ground, and a cross term may be 0.
    return np.where(stored == band.nodata, np.nan, values) if band.nodata else values
