"""Bands that are made of other bands: complex samples from their parts, and masked images."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from changedet.core.stack import Reader
from changedet.io.readers.source import Band, Stored


@dataclass(frozen=True, eq=False)
class _Complex:
    real: Reader
    imaginary: Reader
    dtype: np.dtype[Any] = np.dtype(np.complex64)  # noqa: RUF009

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        values = self.real[key].astype(self.dtype)
        values.imag = self.imaginary[key]
        return values


@dataclass(frozen=True, eq=False)
class _Shown:
    """Zero where ``flags`` holds anything but a ``usable`` value, or ``mask`` is zero."""

    flags: Reader
    usable: tuple[int, ...]
    mask: Reader | None
    dtype: np.dtype[Any] = np.dtype(np.bool_)  # noqa: RUF009

    @property
    def shape(self) -> tuple[int, ...]:
        return self.flags.shape

    def __getitem__(self, key: tuple[slice, ...]) -> Stored:
        shown = np.isin(self.flags[key], self.usable)
        return shown if self.mask is None else shown & (self.mask[key] != 0)


def complex_band(real: Band, imaginary: Band, name: str) -> Band:
    return replace(real, values=_Complex(real.values, imaginary.values), name=name)


def masked_band(band: Band, flags: Band, usable: tuple[int, ...]) -> Band:
    """``band``, hidden wherever ``flags`` on the same grid holds another value than these."""
    return replace(band, mask=_Shown(flags.values, usable, band.mask))
