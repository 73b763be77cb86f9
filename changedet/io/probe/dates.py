"""Look at a fixed sample of each date of one band, to settle how it is read."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.errors import InputError
from changedet.io.options import ReadOptions
from changedet.io.probe import fill
from changedet.io.probe.artefacts import DARKEST_GROUND, border_noise
from changedet.io.probe.channel import Channel
from changedet.io.probe.guess import UnitsChoice
from changedet.io.probe.mosaic import FEW_ZEROS, Mosaic
from changedet.io.probe.sample import Sample, holds_data, take_samples
from changedet.io.probe.speckle import Speckle, measure
from changedet.io.probe.units import decide_units

# Noise removal leaves zeros below this power (-15 dB), or below half of the scene's median.
DARKEST_LAND = 0.03


class BandSample(NamedTuple):
    """The dates of one band, and the (dates, patches, rows, cols) power that was looked at."""

    layers: tuple[Mosaic, ...]
    patches: Float32

    def select(self, dates: list[int]) -> "BandSample":
        return BandSample(tuple(self.layers[at] for at in dates), self.patches[dates])


def probe_band(
    dates: Sequence[Sequence[Channel]],
    options: ReadOptions,
    earlier: UnitsChoice | None = None,
    co_polarised: UnitsChoice | None = None,
) -> BandSample:
    """Settle the units and the fill of each date.

    Args:
        dates: The slices of each date.
        options: What the user has said.
        earlier: The units that an earlier run chose, in place of any guess.
        co_polarised: The units of the co-polarised band, which a guess at another band follows.
    """
    dates = [[_with_named_fills(channel, options) for channel in slices] for slices in dates]
    samples = take_samples(dates)
    channels = [channel for slices in dates for channel in slices]
    for channel, sample in zip(channels, samples, strict=True):
        _check_palette(channel, sample)
    if not options.keeps_zeros:
        channels = [_with_evident_fills(*pair) for pair in zip(channels, samples, strict=True)]
    speckles = [_speckle(*pair) for pair in zip(channels, samples, strict=True)]
    choices = decide_units(channels, speckles, options, earlier, co_polarised)
    probed = zip(channels, samples, speckles, choices, strict=True)
    patches = np.full((len(dates), *samples[0].stored.shape), np.nan, np.float32)
    layers = []
    for slices, mosaic in zip(dates, patches, strict=True):
        own = list(islice(probed, len(slices)))
        # A map of the noise or of the angle may bear the image's time and polarisation.
        own = [each for each in own if not each[2].is_smooth] or own
        parts = [_probe_slice(*each, options, mosaic) for each in own]
        settled = tuple(part.channel for part in parts)
        share = samples[0].share(~np.isnan(mosaic)) or holds_data(settled) * 1e-4
        layers.append(replace(parts[0], slices=settled, valid_share=share, median=_median(mosaic)))
    return BandSample(tuple(layers), patches)


def _speckle(channel: Channel, sample: Sample) -> Speckle:
    has_colours = channel.band.palette is not None or channel.source.is_rgb
    return measure(sample.decoded(channel), channel.band.dtype, has_colours)


def _probe_slice(
    channel: Channel,
    sample: Sample,
    speckle: Speckle,
    choice: UnitsChoice,
    options: ReadOptions,
    mosaic: Float32,
) -> Mosaic:
    """Settle one slice, and put its values into the gaps of ``mosaic``."""
    negative = sample.share(sample.decoded(channel) < 0) if choice.units != "db" else 0.0
    band = channel.band
    scale, offset = band.scale * choice.scale, band.offset * choice.scale + choice.offset
    channel = replace(channel, band=replace(band, scale=scale, offset=offset), units=choice.units)
    noise_zeros = 0.0
    if not (options.keeps_zeros or choice.units == "counts" or speckle.is_picture):
        channel, noise_zeros = _with_dark_fill(channel, sample, choice)
    values = sample.decoded(channel)
    np.copyto(mosaic, values, where=np.isnan(mosaic))
    undeclared = _undeclared(channel, sample, np.isnan(values), options)
    is_picture = speckle.is_picture and choice.units == "amplitude" and not channel.image.label.gain
    return Mosaic(
        slices=(channel,),
        choice=choice,
        undeclared=undeclared,
        negative_share=negative,
        noise_zeros_share=noise_zeros,
        is_smooth=speckle.is_smooth,
        is_picture=is_picture,
        shares_speckle=speckle.is_smoothed,
    )


def _with_dark_fill(channel: Channel, sample: Sample, choice: UnitsChoice) -> tuple[Channel, float]:
    """Settle which zeros and margins are fill. Also gives the share of zeros that are noise."""
    if choice.is_stretched:  # Zero is the darkest value, and fill only where it is solid.
        floor = 1.00001 * 10 ** (choice.offset / 10) if choice.units == "db" else 0.0
        return replace(channel, floor=floor), 0.0
    is_declared = channel.zero in channel.fills
    if channel.units != "db" or not fill.zero_decibels_are_data(sample.stored):
        channel = replace(channel, fills=(*channel.fills, 0.0))
    if channel.band.is_complex or channel.units == "coherence":
        return channel, 0.0
    values = sample.decoded(channel)
    median = _median(values)
    is_whole = values.shape[1:] == channel.band.values.shape
    may_have_border = not is_whole or (values < DARKEST_GROUND).any()
    if may_have_border and (border := border_noise(channel, median)):
        channel = replace(channel, floor=border, is_border_noise=True)
    keeping = replace(channel, darkest_land=max(DARKEST_LAND, median / 2))
    share = sample.share((sample.stored == channel.zero) & (sample.decoded(keeping) == 0))
    if share > FEW_ZEROS:  # Noise was plainly removed, so it also made the odd zero on land.
        keeping = replace(keeping, darkest_land=np.inf)
    return channel if is_declared else keeping, share


def _with_named_fills(channel: Channel, options: ReadOptions) -> Channel:
    declared = fill.declared_fills(channel, options)
    return replace(channel, fills=declared + fill.customary_fills(channel.band))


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


def _undeclared(
    channel: Channel, sample: Sample, invalid: Bool, options: ReadOptions
) -> tuple[float, ...]:
    """The fills that the sample holds although neither the file nor the user named them."""
    named = fill.declared_fills(channel, options)
    stored = sample.stored[invalid if sample.hidden is None else invalid & ~sample.hidden]
    guessed = dict.fromkeys(value for value in channel.fills if value not in named)
    return tuple(value for value in guessed if (stored == value).any())


def _median(values: Float32) -> float:
    some = values.ravel()[:: 1 + 2 * (values.size // 40_000)]
    return float(np.median(some[some > 0])) if (some > 0).any() else 0.0
