"""Look at a fixed sample of a scene, to settle how each date is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Complex64, Float32
from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape
from changedet.core.sampling import further_boxes, sample_boxes
from changedet.io.channel import Channel
from changedet.io.options import ReadOptions
from changedet.io.probe import fill
from changedet.io.probe.shift import Shift
from changedet.io.probe.speckle import Speckle, measure
from changedet.io.probe.units import UnitsChoice, decide_units, is_picture
from changedet.io.readers.source import Stored

ENOUGH_PIXELS = 30_000
MOST_PATCHES = 64

Fetched = tuple[Stored, Bool | None]


@dataclass(frozen=True)
class Finding:
    """A layer of the stack, with what the probe found. Shares are of the sample."""

    channel: Channel
    choice: UnitsChoice
    undeclared: tuple[float, ...]
    valid_share: float
    negative_share: float
    median: float
    looks: float | None = None
    shift: Shift | None = None

    @property
    def units(self) -> str:
        return self.choice.units

    @property
    def is_complex(self) -> bool:
        return self.channel.band.is_complex

    @property
    def files(self) -> tuple[Path, ...]:
        return self.channel.source.files

    @property
    def block_shape(self) -> Shape:
        return self.channel.source.block_shape

    def read_power(self, box: Box, out: Float32) -> bool:
        return self.channel.read_power(box, out)

    def read_complex(self, box: Box) -> Complex64:
        return self.channel.read_complex(box)

    @property
    def negatives(self) -> int:
        """Values clamped to zero: exact for a small scene, else scaled up from the sample."""
        rows, columns = self.channel.extent.shape
        return round(self.negative_share * rows * columns)

    def describe(self) -> dict[str, Any]:
        band = self.channel.band
        fits_json = band.nodata is None or np.isfinite(band.nodata)
        return {
            "file": self.channel.source.name,
            "band": band.index,
            "band_name": band.name or None,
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
            "shift": self.shift and {"rows": self.shift.rows, "columns": self.shift.columns},
            "grid": self.channel.source.grid.describe(),
        }


@dataclass(frozen=True)
class _Sample:
    """(patches, rows, cols) stored values. The first ``regular`` patches are spread evenly."""

    stored: Stored
    hidden: Bool | None
    regular: int

    def decoded(self, channel: Channel) -> Float32:
        values = np.empty(self.stored.shape, np.float32)
        channel.decode(self.stored, self.hidden, values)
        return values

    def share(self, mask: Bool) -> float:
        return float(mask[: self.regular].mean() or mask.any() * 1e-4)


def probe_band(channels: Sequence[Channel], options: ReadOptions) -> tuple[list[Finding], Float32]:
    """A finding for each date, and the sample as (dates, patches, rows, cols) power or counts."""
    channels = [
        replace(c, fills=fill.declared_fills(c.band, options) + fill.customary_fills(c.band))
        for c in channels
    ]
    samples = _take_samples(channels, channels[0].extent.shape)
    for channel, sample in zip(channels, samples, strict=True):
        _check_palette(channel, sample)
    if not options.keeps_zeros:
        channels = [_with_evident_fills(*pair) for pair in zip(channels, samples, strict=True)]
    unconverted = [sample.decoded(c) for c, sample in zip(channels, samples, strict=True)]
    speckles = [measure(values) for values in unconverted]
    choices = decide_units(channels, speckles, options.units)
    findings, patches = [], np.empty((len(channels), *unconverted[0].shape), np.float32)
    for at, (sample, choice) in enumerate(zip(samples, choices, strict=True)):
        channel = replace(channels[at], units=choice.units)
        if not options.keeps_zeros and _zeros_are_fill(channel, sample, speckles[at]):
            channel = replace(channel, fills=(*channel.fills, 0.0))
        channel.decode(sample.stored, sample.hidden, patches[at])
        valid = ~np.isnan(patches[at])
        clamped = valid & (unconverted[at] < 0) & (choice.units != "db")
        undeclared = _undeclared(channel, sample, options)
        shares = sample.share(valid), sample.share(clamped)
        findings.append(Finding(channel, choice, undeclared, *shares, _median(patches[at])))
    np.copyto(patches, np.float32(np.nan), where=np.isnan(patches).any(axis=0))
    _check_valid(findings, patches)
    return findings, patches


def _take_samples(channels: Sequence[Channel], shape: Shape) -> list[_Sample]:
    """The regular patches and, while these hold too little data, others that hold some."""
    patches = [[channel.fetch(box) for channel in channels] for box in sample_boxes(shape)]
    regular = len(patches)
    found = sum(_data_pixels(channels, patch) for patch in patches)
    for box in further_boxes(shape) if found < ENOUGH_PIXELS else ():
        if patch := _patch_with_data(channels, box):
            patches.append(patch)
            found += _data_pixels(channels, patch)
        if found >= ENOUGH_PIXELS or len(patches) >= MOST_PATCHES:
            break
    samples = []
    for date in zip(*patches, strict=True):
        stored, hidden = zip(*date, strict=True)
        mask = None if hidden[0] is None else np.stack(hidden)
        samples.append(_Sample(np.stack(stored), mask, regular))
    return samples


def _patch_with_data(channels: Sequence[Channel], box: Box) -> list[Fetched]:
    patch = []
    for channel in channels:
        patch.append(channel.fetch(box))
        if not _data_pixels([channel], patch[-1:]):
            return []
    return patch


def _data_pixels(channels: Sequence[Channel], patch: list[Fetched]) -> int:
    """On the emptiest date, the pixels that differ from their neighbour: fill never does."""
    counts = []
    for channel, (stored, hidden) in zip(channels, patch, strict=True):
        values = np.empty(stored.shape, np.float32)
        channel.decode(stored, hidden, values)
        flat = values.ravel()
        counts.append(np.count_nonzero((flat[1:] < flat[:-1]) | (flat[1:] > flat[:-1])))
    return int(min(counts))


def _check_palette(channel: Channel, sample: _Sample) -> None:
    if (palette := channel.band.palette) is None:
        return
    used = np.unique(sample.stored[~np.isnan(sample.decoded(channel))])
    if np.ptp(palette.take(used, axis=0, mode="clip")[:, :3], axis=1).any():
        raise InputError(
            f"{channel.name} has a palette of colours, which are not backscatter. Give the "
            "grey original; if the indices are the values, remove the colour table."
        )


def _with_evident_fills(channel: Channel, sample: _Sample) -> Channel:
    evident = fill.evident_fills(sample.stored, sample.decoded(channel))
    return replace(channel, fills=channel.fills + evident)


def _zeros_are_fill(channel: Channel, sample: _Sample, speckle: Speckle) -> bool:
    if channel.units == "counts" or is_picture(channel, speckle):
        return False
    return channel.units != "db" or not fill.zero_decibels_are_data(sample.stored)


def _undeclared(channel: Channel, sample: _Sample, options: ReadOptions) -> tuple[float, ...]:
    """The fills that the sample holds although neither the file nor the user named them."""
    named = fill.declared_fills(channel.band, options)
    stored = sample.stored if sample.hidden is None else sample.stored[~sample.hidden]
    guessed = dict.fromkeys(value for value in channel.fills if value not in named)
    return tuple(value for value in guessed if (stored == value).any())


def _median(values: Float32) -> float:
    some = values.ravel()[:: 1 + 2 * (values.size // 40_000)]
    return float(np.median(some[some > 0])) if (some > 0).any() else 0.0


def _check_valid(findings: list[Finding], patches: Float32) -> None:
    """Refuse a scene with nothing in it. An empty sample alone does not prove that."""
    if not np.isnan(patches[0]).all():
        return
    channels = [finding.channel for finding in findings]
    shape = channels[0].extent.shape
    for box in further_boxes(shape):
        dates = np.empty((len(channels), *box.shape), np.float32)
        for channel, values in zip(channels, dates, strict=True):
            channel.read_power(box, values)
        if not np.isnan(dates).any(axis=0).all():
            return
    for finding in findings:
        if not finding.valid_share:
            fix = "If its zeros are data, give --nodata none." if 0 in finding.undeclared else ""
            raise InputError(
                f"{finding.channel.name} has no valid pixel: all are fill. "
                + (fix or "Check the file and --nodata.")
            )
    names = ", ".join(channel.name for channel in channels)
    raise InputError(f"No pixel is valid on every date of {names}. Give images of one place.")
