"""One band on one date: from stored values to power or counts, with NaN for fill."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from changedet.core.arrays import Bool, Complex64, Float32
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.io.options import Units
from changedet.io.probe import dark
from changedet.io.products.images import Image
from changedet.io.readers.source import Band, Source, Stored

# No backscatter is this large, and several fills are: -3.4e38, NetCDF's 9.97e36, infinity.
HUGE = 1e30
LOWEST_DECIBELS = -300.0
NAN = np.float32(np.nan)


@dataclass(frozen=True, eq=False)
class Channel:
    """An image on the stack's grid, and how its stored values are decoded.

    Attributes:
        band: The image's band as placed on the grid.
        covers: The part of the grid that it reaches.
        fills: The stored values that mean no data.
        units: Until a probe has set them, values are scaled and masked but not converted.
        darkest_land: Zeros scattered over ground below this power are data, even if 0 is fill.
        floor: Solid areas at or below this power are fill.
        is_border_noise: Whether such areas are speckled.
    """

    image: Image
    band: Band
    covers: Box
    fills: tuple[float, ...] = ()
    units: Units | Literal["unknown"] = "unknown"
    darkest_land: float | None = None
    floor: float | None = None
    is_border_noise: bool = False

    @property
    def name(self) -> str:
        return self.image.name

    @property
    def source(self) -> Source:
        return self.image.source

    @property
    def zero(self) -> float:
        """The stored value of no power."""
        return -np.inf if self.units == "db" else 0.0

    def fetch(self, box: Box) -> tuple[Stored, Bool | None]:
        """The stored values of a box, and where a mask hides them."""
        return self.band.read(box), self.band.hidden(box)

    def read_power(self, box: Box, out: Float32) -> bool:
        stored, hidden = self.fetch(box)
        has_nan = self._decode_each(stored, hidden, out)
        near_floor = self.floor is not None and np.fmin.reduce(out, axis=None) <= self.floor
        if not (near_floor or (has_nan and self.darkest_land and (stored == self.zero).any())):
            return has_nan
        rows, columns = self.band.values.shape
        around = box.grown(dark.HALO, (rows, columns))
        self.decode(*self.fetch(around), values := np.empty(around.shape, np.float32))
        out[...] = values[box.within(around).index]
        return True

    def read_complex(self, box: Box) -> Complex64:
        stored, hidden = self.fetch(box)
        self._decode_each(stored, hidden, power := np.empty(box.shape, np.float32))
        values = stored * self.band.scale + self.band.offset if self.band.is_scaled else stored
        return np.where(np.isnan(power), NAN, values).astype(np.complex64, copy=False)

    def decode(self, stored: Stored, hidden: Bool | None, out: Float32) -> None:
        """Fill ``out``, which is (..., rows, cols)."""
        has_nan = self._decode_each(stored, hidden, out)
        if self.darkest_land and has_nan and (zeros := stored == self.zero).any():
            zeros &= True if hidden is None else ~hidden
            out[dark.clipped_noise(zeros, out, self.darkest_land)] = 0
        if self.floor is not None:
            areas = dark.mostly_solid if self.is_border_noise else dark.solid
            out[areas(~(out > self.floor))] = NAN

    def _decode_each(self, stored: Stored, hidden: Bool | None, out: Float32) -> bool:
        """What each pixel says by itself. False means that it holds no NaN."""
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            masks = [] if hidden is None else [hidden]
            load = self._complex if self.band.is_complex else self._real
            masks += load(stored, out)
            for mask in masks:
                np.copyto(out, NAN, where=mask)
            return self._convert(out)

    def _complex(self, stored: Stored, out: Float32) -> list[Bool]:
        band = self.band
        values = stored * band.scale + band.offset if band.is_scaled else stored
        np.square(values.real, out=out)
        out += np.square(values.imag)
        # The whole number is compared, not its real part as GDAL does: 0+5j is data.
        numbers = {complex(fill, imaginary) for fill in self.fills for imaginary in (0, fill)}
        return [stored == number for number in numbers]

    def _real(self, stored: Stored, out: Float32) -> list[Bool]:
        band = self.band
        # Two quick passes for the range spare one slow pass for each fill that is not there.
        low, high = np.fmin.reduce(stored, axis=None), np.fmax.reduce(stored, axis=None)
        masks = [stored == fill for fill in self.fills if low <= fill <= high]
        if low < -HUGE or high > HUGE:
            masks.append(np.abs(stored) > HUGE)
        if limits := self.image.label.valid_range:
            masks.append((stored < limits[0]) | (stored > limits[1]))
        if band.palette is not None:
            greys = band.palette[:, 0] * float(band.scale) + band.offset
            greys = np.where(band.palette[:, 3] > 0, greys, NAN).astype(np.float32)
            np.take(greys, stored, out=out, mode="clip")
        elif band.is_scaled:
            out[...] = stored * np.float64(band.scale) + band.offset
        else:
            out[...] = stored
        return masks

    def _convert(self, out: Float32) -> bool:
        low = out.min()
        if has_nan := bool(np.isnan(low)):
            low = np.fmin.reduce(out, axis=None)
        if self.units == "counts":
            self._check_counts(out, low)
        elif self.units == "db":
            if low < LOWEST_DECIBELS:
                out[out < LOWEST_DECIBELS], has_nan = NAN, True
            out *= np.float32(np.log(10) / 10)
            np.exp(out, out=out)
        elif self.units != "unknown" and low < 0:
            np.maximum(out, 0, out=out)
        if self.units == "coherence":
            np.minimum(out, 1, out=out)  # Resampling overshoots.
        if self.units == "amplitude":
            np.square(out, out=out)
        can_overflow = self.band.is_complex or self.units in ("db", "amplitude")
        if can_overflow and np.fmax.reduce(out, axis=None) > HUGE:
            out[out > HUGE], has_nan = NAN, True
        return has_nan

    def _check_counts(self, values: Float32, low: np.float32) -> None:
        band = self.band
        whole_type = "int" in band.dtype and not band.is_scaled
        if low < 0:
            fault = f"the negative value {low:g}"
        elif not whole_type and (fractional := np.floor(values) < values).any():
            fault = f"the fraction {values[fractional][0]:g}"
        else:
            return
        raise InputError(
            f"{self.name} holds {fault}, so it cannot be counts. "
            "Give its real units with --units, or its fill value with --nodata."
        )
