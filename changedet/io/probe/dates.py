"""Look at a fixed sample of each date of one band, to settle how it is read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.errors import InputError
from changedet.io.channel import Channel
from changedet.io.options import ReadOptions
from changedet.io.probe import fill
from changedet.io.probe.findings import Finding
from changedet.io.probe.sample import Sample, holds_data, take_samples
from changedet.io.probe.speckle import Speckle, measure
from changedet.io.probe.units import UnitsChoice, decide_units, is_picture


def probe_band(
    dates: Sequence[Sequence[Channel]], options: ReadOptions, known: UnitsChoice | None = None
) -> tuple[list[Finding], Float32]:
    """A finding for each date's slices, and the sample as (dates, patches, rows, cols) power.

    What is ``known`` from an earlier run takes the place of a guess at the units.
    """
    dates = [[_with_named_fills(channel, options) for channel in slices] for slices in dates]
    samples = take_samples(dates)
    channels = [channel for slices in dates for channel in slices]
    for channel, sample in zip(channels, samples, strict=True):
        _check_palette(channel, sample)
    if not options.keeps_zeros:
        channels = [_with_evident_fills(*pair) for pair in zip(channels, samples, strict=True)]
    speckles = [measure(s.decoded(c)) for c, s in zip(channels, samples, strict=True)]
    choices = decide_units(channels, speckles, options, known)
    probed = zip(channels, samples, speckles, choices, strict=True)
    patches = np.full((len(dates), *samples[0].stored.shape), np.nan, np.float32)
    findings = []
    for slices, mosaic in zip(dates, patches, strict=True):
        parts = [_probe_slice(*next(probed), options, mosaic) for _ in slices]
        settled = tuple(part.channel for part in parts)
        share = samples[0].share(~np.isnan(mosaic)) or holds_data(settled) * 1e-4
        findings.append(
            replace(parts[0], slices=settled, valid_share=share, median=_median(mosaic))
        )
    return findings, patches


def _probe_slice(
    channel: Channel,
    sample: Sample,
    speckle: Speckle,
    choice: UnitsChoice,
    options: ReadOptions,
    mosaic: Float32,
) -> Finding:
    """Settle one slice, and put its values into the gaps of ``mosaic``."""
    negative = (sample.decoded(channel) < 0) & (choice.units != "db")
    channel = replace(channel, units=choice.units)
    if not options.keeps_zeros and _zeros_are_fill(channel, sample, speckle):
        channel = replace(channel, fills=(*channel.fills, 0.0))
    np.copyto(mosaic, sample.decoded(channel), where=np.isnan(mosaic))
    undeclared = _undeclared(channel, sample, options)
    return Finding((channel,), choice, undeclared, sample.share(negative))


def _with_named_fills(channel: Channel, options: ReadOptions) -> Channel:
    band = channel.band
    return replace(channel, fills=fill.declared_fills(band, options) + fill.customary_fills(band))


def _check_palette(channel: Channel, sample: Sample) -> None:
    if (palette := channel.band.palette) is None:
        return
    used = np.unique(sample.stored[~np.isnan(sample.decoded(channel))])
    if np.ptp(palette.take(used, axis=0, mode="clip")[:, :3], axis=1).any():
        raise InputError(
            f"{channel.name} has a palette of colours, which are not backscatter. Give the "
            "grey original; if the indices are the values, remove the colour table."
        )


def _with_evident_fills(channel: Channel, sample: Sample) -> Channel:
    evident = fill.evident_fills(sample.stored, sample.decoded(channel))
    return replace(channel, fills=channel.fills + evident)


def _zeros_are_fill(channel: Channel, sample: Sample, speckle: Speckle) -> bool:
    if channel.units == "counts" or is_picture(channel, speckle):
        return False
    return channel.units != "db" or not fill.zero_decibels_are_data(sample.stored)


def _undeclared(channel: Channel, sample: Sample, options: ReadOptions) -> tuple[float, ...]:
    """The fills that the sample holds although neither the file nor the user named them."""
    named = fill.declared_fills(channel.band, options)
    stored = sample.stored if sample.hidden is None else sample.stored[~sample.hidden]
    guessed = dict.fromkeys(value for value in channel.fills if value not in named)
    return tuple(value for value in guessed if (stored == value).any())


def _median(values: Float32) -> float:
    some = values.ravel()[:: 1 + 2 * (values.size // 40_000)]
    return float(np.median(some[some > 0])) if (some > 0).any() else 0.0
