"""A layer that is read without its shift."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Complex64, Float32
from changedet.core.geometry import NO_SHIFT, Box, Shape, Shift
from changedet.core.stack import Layer
from changedet.estimators.registration import interpolation
from changedet.estimators.registration.interpolation import HALO, Centroid
from changedet.estimators.registration.places import power_of


@dataclass(frozen=True)
class ShiftedLayer:
    """``removed`` is taken out of ``layer``. Pixels that are not ``inside`` the area stay NaN."""

    layer: Layer
    shape: Shape
    removed: Shift
    centroid: Centroid = (0.0, 0.0)
    inside: Callable[[Box], Bool] | None = None

    @property
    def units(self) -> str:
        return self.layer.units

    @property
    def is_complex(self) -> bool:
        return self.layer.is_complex

    @property
    def files(self) -> tuple[Path, ...]:
        return self.layer.files

    @property
    def block_shape(self) -> Shape:
        return self.layer.block_shape

    def read_power(self, box: Box, out: Float32) -> bool:
        if self.is_complex and self._fraction != NO_SHIFT:
            samples = self.read_complex(box)
            out[...] = np.square(samples.real) + np.square(samples.imag)
        else:
            read = functools.partial(power_of, self.layer)
            out[...] = self._moved(box, read, interpolation.shift_power, np.float32)
        return True

    def read_complex(self, box: Box) -> Complex64:
        shift = functools.partial(interpolation.shift_samples, centroid=self.centroid)
        return self._moved(box, self.layer.read_complex, shift, np.complex64)

    def describe(self) -> dict[str, Any]:
        return self.layer.describe()

    @property
    def _fraction(self) -> Shift:
        rows, columns = self.removed.whole
        return Shift(self.removed.rows - rows, self.removed.columns - columns)

    def _moved(
        self, box: Box, read: Callable[[Box], Any], shift: Callable[..., Any], dtype: type
    ) -> NDArray[Any]:
        halo = 0 if self._fraction == NO_SHIFT else HALO
        wanted = Box(box.top - halo, box.left - halo, box.bottom + halo, box.right + halo)
        wanted = wanted.shifted(*self.removed.whole)
        values: NDArray[Any] = np.full(wanted.shape, np.nan, dtype)
        if not (inside := wanted.overlap(Box.whole(self.shape))).is_empty:
            values[inside.within(wanted).index] = read(inside)
        values = shift(values, self._fraction) if halo else values
        if self.inside:
            values[~self.inside(box)] = np.nan
        return values
