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
from changedet.io.probe.guess import UnitsChoice
from changedet.io.probe.layer import ImageLayer
from changedet.io.probe.sample import Sample, holds_data, take_samples
from changedet.io.probe.speckle import MOST_CELLS, Speckle, measure
from changedet.io.probe.units import decide_units

# Noise removal leaves zeros below this power (-15 dB), or below half of the scene's median.
DARKEST_LAND = 0.03
LONG_SERIES = 8
FEW_CELLS = 512


class BandSample(NamedTuple):
    """The dates of one band, and the (dates, patches, rows, cols) power that was looked at."""

    layers: tuple[ImageLayer, ...]
    patches: Float32

    def select(self, dates: list[int]) -> "BandSample":
        return BandSample(tuple(self.layers[at] for at in dates), self.patches[dates])


def probe_band(
    dates: Sequence[Sequence[ImageLayer]],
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
    dates = [[_with_named_fills(layer, options) for layer in slices] for slices in dates]
    samples = take_samples(dates)
    layers = [layer for slices in dates for layer in slices]
    for layer, sample in zip(layers, samples, strict=True):
        _check_palette(layer, sample)
    if not options.keeps_zeros:
        layers = [_with_evident_fills(*pair) for pair in zip(layers, samples, strict=True)]
    # The dates of a series share one guess, and after an earlier run none is needed.
    most_cells = FEW_CELLS if earlier or len(dates) > LONG_SERIES else MOST_CELLS
    speckles = [_speckle(*pair, most_cells) for pair in zip(layers, samples, strict=True)]
    choices = decide_units(layers, speckles, options, earlier, co_polarised)
    probed = zip(layers, samples, speckles, choices, strict=True)
    patches = np.full((len(dates), *samples[0].stored.shape), np.nan, np.float32)
    joined = []
    for slices, mosaic in zip(dates, patches, strict=True):
        own = list(islice(probed, len(slices)))
        # A map of the noise or of the angle may bear the image's time and polarisation.
        own = [each for each in own if not each[2].is_smooth] or own
        first, *others = (_probe_slice(*each, options, mosaic) for each in own)
        layer = replace(first, other_slices=tuple(others), median=_median(mosaic))
        share = samples[0].share(~np.isnan(mosaic)) or holds_data(layer) * 1e-4
        joined.append(replace(layer, valid_share=share))
    return BandSample(tuple(joined), patches)


def _speckle(layer: ImageLayer, sample: Sample, most_cells: int) -> Speckle:
    has_colours = layer.band.palette is not None or layer.header.is_rgb
    return measure(sample.decoded(layer), layer.band.dtype, has_colours, most_cells)


def _probe_slice(
    layer: ImageLayer,
    sample: Sample,
    speckle: Speckle,
    choice: UnitsChoice,
    options: ReadOptions,
    mosaic: Float32,
) -> ImageLayer:
    """Settle one slice, and put its values into the gaps of ``mosaic``."""
    negative = sample.share(sample.decoded(layer) < 0) if choice.units != "db" else 0.0
    band = layer.band
    scale, offset = band.scale * choice.scale, band.offset * choice.scale + choice.offset
    layer = replace(layer, band=replace(band, scale=scale, offset=offset), choice=choice)
    noise_zeros = 0.0
    if not (options.keeps_zeros or choice.units == "counts" or speckle.is_picture):
        layer, noise_zeros = _with_dark_fill(layer, sample)
    values = sample.decoded(layer)
    np.copyto(mosaic, values, where=np.isnan(mosaic))
    undeclared = _undeclared(layer, sample, np.isnan(values), options)
    is_picture = speckle.is_picture and choice.units == "amplitude" and not layer.band.label.gain
    return replace(
        layer,
        undeclared=undeclared,
        negative_share=negative,
        noise_zeros_share=noise_zeros,
        is_smooth=speckle.is_smooth,
        is_picture=is_picture,
        shares_speckle=speckle.is_smoothed,
    )


def _with_dark_fill(layer: ImageLayer, sample: Sample) -> tuple[ImageLayer, float]:
    """Settle which zeros and margins are fill. Also gives the share of zeros that are noise."""
    choice = layer.choice
    if choice.is_stretched:  # Zero is the darkest value, and fill only where it is solid.
        floor = 1.00001 * 10 ** (choice.offset / 10) if choice.units == "db" else 0.0
        return replace(layer, floor=floor), 0.0
    is_declared = layer.zero in layer.fills
    if layer.units != "db" or not fill.zero_decibels_are_data(sample.stored):
        layer = replace(layer, fills=(*layer.fills, 0.0))
    if layer.band.is_complex or layer.units == "coherence":
        return layer, 0.0
    values = sample.decoded(layer)
    median = _median(values)
    is_whole = values.shape[1:] == layer.shape
    may_have_border = not is_whole or (values < DARKEST_GROUND).any()
    if may_have_border and (border := border_noise(layer, median)):
        layer = replace(layer, floor=border, is_border_noise=True)
    keeping = replace(layer, darkest_land=max(DARKEST_LAND, median / 2))
    share = sample.share((sample.stored == layer.zero) & (sample.decoded(keeping) == 0))
    if share > fill.FEW_ZEROS:  # Noise was plainly removed, so it also made the odd zero on land.
        keeping = replace(keeping, darkest_land=np.inf)
    return layer if is_declared else keeping, share


def _with_named_fills(layer: ImageLayer, options: ReadOptions) -> ImageLayer:
    declared = fill.declared_fills(layer.band, options)
    return replace(layer, fills=declared + fill.customary_fills(layer.band))


def _check_palette(layer: ImageLayer, sample: Sample) -> None:
    if (palette := layer.band.palette) is None:
        return
    used = np.unique(sample.stored[~np.isnan(sample.decoded(layer))])
    if np.ptp(palette.take(used, axis=0, mode="clip")[:, :3], axis=1).any():
        raise InputError(
            f"{layer.name} has a palette of colours, which are not backscatter. Give the "
            "grey original; if the indices are the values, remove the colour table."
        )


def _with_evident_fills(layer: ImageLayer, sample: Sample) -> ImageLayer:
    evident = fill.evident_fills(sample.stored, sample.decoded(layer))
    return replace(layer, fills=layer.fills + evident)


def _undeclared(
    layer: ImageLayer, sample: Sample, invalid: Bool, options: ReadOptions
) -> tuple[float, ...]:
    """The fills that the sample holds although neither the file nor the user named them."""
    named = fill.declared_fills(layer.band, options)
    stored = sample.stored[invalid if sample.hidden is None else invalid & ~sample.hidden]
    guessed = dict.fromkeys(value for value in layer.fills if value not in named)
    return tuple(value for value in guessed if (stored == value).any())


def _median(values: Float32) -> float:
    some = values.ravel()[:: 1 + 2 * (values.size // 40_000)]
    return float(np.median(some[some > 0])) if (some > 0).any() else 0.0
