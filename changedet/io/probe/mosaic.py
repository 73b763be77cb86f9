"""A layer of the stack: the slices of one band on one date, with what the probe found."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.arrays import Complex64, Float32
from changedet.core.geometry import Box, Shape
from changedet.io.probe.channel import Channel
from changedet.io.probe.guess import STRETCHED, UnitsChoice

# Below this share of the pixels, scattered zeros do not show that noise was removed.
FEW_ZEROS = 0.002
# The median power of a calibrated scene, from calm sea in VH (-40 dB) to a city (+5 dB).
CALIBRATED_LEVELS = (1e-4, 3.0)


@dataclass(frozen=True)
class Mosaic:
    """Each pixel comes from the first of the ``slices`` that has it. Shares are of the sample.

    Attributes:
        choice: The units, and why they were chosen.
        undeclared: The fills that were found although nothing names them.
        noise_zeros_share: Of the zeros that noise removal left on dark ground.
        is_smooth: Whether it has no speckle at all, like a map of angles.
        shares_speckle: Whether neighbours do, as after a filter or resampling.
        median: Of the power.
    """

    slices: tuple[Channel, ...]
    choice: UnitsChoice
    undeclared: tuple[float, ...]
    negative_share: float
    noise_zeros_share: float
    is_smooth: bool
    is_picture: bool
    shares_speckle: bool
    valid_share: float = 0.0
    median: float = 0.0
    looks: float | None = None

    @property
    def channel(self) -> Channel:
        """The first slice, which speaks for the others."""
        return self.slices[0]

    @property
    def units(self) -> str:
        return self.choice.units

    @property
    def is_complex(self) -> bool:
        return all(channel.band.is_complex for channel in self.slices)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(file for channel in self.slices for file in channel.source.files)

    @property
    def block_shape(self) -> Shape:
        return self.channel.source.block_shape

    def read_power(self, box: Box, out: Float32) -> bool:
        first, *others = self._reaching(box)
        has_gaps = first.read_power(box, out)
        for channel in others if has_gaps else ():
            channel.read_power(box, values := np.empty_like(out))
            np.copyto(out, values, where=np.isnan(out))
        return has_gaps

    def read_complex(self, box: Box) -> Complex64:
        first, *others = self._reaching(box)
        values = first.read_complex(box)
        for channel in others:
            np.copyto(values, channel.read_complex(box), where=np.isnan(values))
        return values

    def _reaching(self, box: Box) -> list[Channel]:
        return [c for c in self.slices if not c.covers.overlap(box).is_empty] or [self.channel]

    @property
    def is_calibrated(self) -> bool:
        """Whether the values are backscatter on its absolute scale, by their kind and level."""
        if (
            self.is_picture
            or self.units in ("counts", "coherence")
            or self.choice.reason == STRETCHED
        ):
            return False
        return CALIBRATED_LEVELS[0] < self.median < CALIBRATED_LEVELS[1]

    @property
    def holds_raw_numbers(self) -> bool:
        """Whether it is a product's amplitude or complex samples, with no calibration applied."""
        is_raw = self.is_complex or (self.units == "amplitude" and "int" in self.channel.band.dtype)
        is_known = self.is_picture or self.is_calibrated or self.channel.image.label.gain
        return is_raw and not is_known and self.choice.reason != STRETCHED

    @property
    def negatives(self) -> int:
        """Values clamped to zero: exact for a small scene, else scaled up from the sample."""
        rows, columns = self.channel.covers.shape
        return round(self.negative_share * rows * columns)

    def describe(self) -> dict[str, Any]:
        band = self.channel.band
        fits_json = band.nodata is None or np.isfinite(band.nodata)
        return {
            "file": self.channel.source.name,
            "band": band.index,
            "band_name": band.name or None,
            "polarisation": self.channel.image.label.polarisation,
            "slices": [channel.source.name for channel in self.slices],
            "dtype": band.dtype,
            "units": self.choice.units,
            "reason": self.choice.reason,
            "guessed": self.choice.basis == "values",
            "scale": band.scale,
            "offset": band.offset,
            "nodata": band.nodata if fits_json else str(band.nodata),
            "undeclared_fill": list(self.undeclared),
            "zeros": "fill" if 0 in self.channel.fills else "data",
            "valid_share": round(self.valid_share, 4),
            "clamped_negatives": self.negatives,
            "looks": self.looks,
            "grid": self.channel.source.grid.describe(),
        }
