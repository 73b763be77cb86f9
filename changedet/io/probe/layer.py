"""A layer of the stack: an image on the run's grid, as power or counts, with NaN for fill."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Complex64, Float32, Stored
from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape
from changedet.io.band import Band, Header
from changedet.io.grids.placement import Crop, Placement
from changedet.io.masks.area import Area
from changedet.io.probe import fill
from changedet.io.probe.guess import STRETCHED, UnitsChoice

# No backscatter is this large, and several fills are: -3.4e38, NetCDF's 9.97e36, infinity.
HUGE = 1e30
LOWEST_DECIBELS = -300.0
NAN = np.float32(np.nan)
# The median power of a calibrated scene, from calm sea in VH (-40 dB) to a city (+5 dB).
CALIBRATED_LEVELS = (1e-4, 3.0)
UNDECIDED = UnitsChoice("unknown", "not yet probed")


@dataclass(frozen=True, eq=False)
class ImageLayer:
    """One band on one date. ``Target.place`` says where it lies, and the probe sets the rest.

    Attributes:
        band: What is read.
        shape: That of the run's grid.
        placement: How the file lies on that grid.
        covers: The part of the grid that the file reaches.
        area: The part of the grid that counts, unless all of it does.
        other_slices: Those of the same pass. Each pixel comes from the first slice that has it.
        choice: The units, and why. While they are unknown, values are only scaled and masked.
        fills: The stored values that mean no data.
        darkest_land: Zeros scattered over ground below this power are data, even if 0 is fill.
        floor: Solid areas at or below this power are fill.
        is_border_noise: Whether such areas are speckled.
        undeclared: The fills that were found although nothing names them.
        noise_zeros_share: Of the sample, the zeros that noise removal left on dark ground.
        is_smooth: Whether it has no speckle at all, like a map of angles.
        shares_speckle: Whether neighbours do, as after a filter or resampling.
        median: Of the power.
    """

    band: Band
    shape: Shape
    placement: Placement
    covers: Box
    area: Area | None
    other_slices: tuple["ImageLayer", ...] = ()

    choice: UnitsChoice = UNDECIDED
    fills: tuple[float, ...] = ()
    darkest_land: float | None = None
    floor: float | None = None
    is_border_noise: bool = False

    undeclared: tuple[float, ...] = ()
    valid_share: float = 0.0
    negative_share: float = 0.0
    noise_zeros_share: float = 0.0
    is_smooth: bool = False
    is_picture: bool = False
    shares_speckle: bool = False
    median: float = 0.0
    looks: float | None = None

    @property
    def name(self) -> str:
        return self.band.name

    @property
    def header(self) -> Header:
        return self.band.header

    @property
    def slices(self) -> tuple["ImageLayer", ...]:
        return self, *self.other_slices

    @property
    def units(self) -> str:
        return self.choice.units

    @property
    def is_complex(self) -> bool:
        return all(each.band.is_complex for each in self.slices)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(file for each in self.slices for file in each.band.files)

    @property
    def block_shape(self) -> Shape:
        return self.header.block_shape

    @property
    def zero(self) -> float:
        """The stored value of no power."""
        return -np.inf if self.units == "db" else 0.0

    @property
    def may_hide(self) -> bool:
        """Whether some pixel may lie under a mask, outside the file or outside the area."""
        fills_grid = isinstance(self.placement, Crop) and self.covers.shape == self.shape
        return not fills_grid or self.area is not None or self.band.mask is not None

    @property
    def is_calibrated(self) -> bool:
        """Whether the values are backscatter on its absolute scale, by their kind and level."""
        is_display = self.is_picture or self.choice.reason == STRETCHED
        if is_display or self.units in ("counts", "coherence"):
            return False
        return CALIBRATED_LEVELS[0] < self.median < CALIBRATED_LEVELS[1]

    @property
    def negatives(self) -> int:
        """Values clamped to zero: exact for a small scene, else scaled up from the sample."""
        rows, columns = self.covers.shape
        return round(self.negative_share * rows * columns)

    def describe(self) -> dict[str, Any]:
        band = self.band
        fits_json = band.nodata is None or np.isfinite(band.nodata)
        return {
            "file": self.header.name,
            "band": band.index,
            "band_name": band.description or None,
            "polarisation": self.band.label.polarisation,
            "slices": [each.header.name for each in self.slices],
            "dtype": band.dtype,
            "units": self.units,
            "reason": self.choice.reason,
            "guessed": self.choice.basis == "values",
            "scale": band.scale,
            "offset": band.offset,
            "nodata": band.nodata if fits_json else str(band.nodata),
            "undeclared_fill": list(self.undeclared),
            "zeros": "fill" if 0 in self.fills else "data",
            "valid_share": round(self.valid_share, 4),
            "clamped_negatives": self.negatives,
            "looks": self.looks,
            "grid": self.header.grid.describe(),
        }

    def read_power(self, box: Box, out: Float32) -> bool:
        first, *others = self._slices_in(box)
        has_gaps = first._own_power(box, out)
        for each in others if has_gaps else ():
            each._own_power(box, values := np.empty_like(out))
            np.copyto(out, values, where=np.isnan(out))
        return has_gaps

    def read_complex(self, box: Box) -> Complex64:
        first, *others = self._slices_in(box)
        values = first._own_samples(box)
        for each in others:
            np.copyto(values, each._own_samples(box), where=np.isnan(values))
        return values

    def fetch(self, box: Box) -> tuple[Stored, Bool | None]:
        """This slice's stored values in a box of the grid, and which of them are hidden."""
        band, placement = self.band, self.placement
        if not self.may_hide:
            return placement.read(band.values, box), None
        shown = ~placement.outside(box)
        if self.area:
            shown &= self.area.inside(box)
        if not shown.any():
            return np.zeros(box.shape, band.values.dtype), ~shown
        if band.mask is not None:
            shown &= placement.read(band.mask, box) != 0
        return placement.read(band.values, box), ~shown

    def decode(self, stored: Stored, hidden: Bool | None, out: Float32) -> None:
        """Fill ``out``, which is (..., rows, cols)."""
        has_nan = self._decode_each(stored, hidden, out)
        if self.darkest_land and has_nan and (zeros := stored == self.zero).any():
            zeros &= True if hidden is None else ~hidden
            out[fill.clipped_noise(zeros, out, self.darkest_land)] = 0
        if self.floor is not None:
            areas = fill.mostly_solid if self.is_border_noise else fill.solid
            out[areas(~(out > self.floor))] = NAN

    def _slices_in(self, box: Box) -> list["ImageLayer"]:
        return [each for each in self.slices if not each.covers.overlap(box).is_empty] or [self]

    def _own_power(self, box: Box, out: Float32) -> bool:
        stored, hidden = self.fetch(box)
        has_nan = self._decode_each(stored, hidden, out)
        near_floor = self.floor is not None and np.fmin.reduce(out, axis=None) <= self.floor
        if not (near_floor or (has_nan and self.darkest_land and (stored == self.zero).any())):
            return has_nan
        around = box.grown(fill.HALO, self.shape)
        self.decode(*self.fetch(around), values := np.empty(around.shape, np.float32))
        out[...] = values[box.within(around).index]
        return True

    def _own_samples(self, box: Box) -> Complex64:
        stored, hidden = self.fetch(box)
        self._decode_each(stored, hidden, power := np.empty(box.shape, np.float32))
        values = stored * self.band.scale + self.band.offset if self.band.is_scaled else stored
        return np.where(np.isnan(power), NAN, values).astype(np.complex64, copy=False)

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
        numbers = {complex(real, imaginary) for real in self.fills for imaginary in (0, real)}
        return [stored == number for number in numbers]

    def _real(self, stored: Stored, out: Float32) -> list[Bool]:
        band = self.band
        # Two quick passes for the range spare one slow pass for each fill that is not there.
        low, high = np.fmin.reduce(stored, axis=None), np.fmax.reduce(stored, axis=None)
        masks = [stored == value for value in self.fills if low <= value <= high]
        if low < -HUGE or high > HUGE:
            masks.append(np.abs(stored) > HUGE)
        if limits := self.band.label.valid_range:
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
        whole_type = band.is_integer and not band.is_scaled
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
