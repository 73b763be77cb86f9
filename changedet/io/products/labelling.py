"""Open a file as labelled bands.

To add a producer, write a module with a ``label`` function, and list it in ``PRODUCERS``.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from changedet.core.arrays import Stored
from changedet.core.sampling import sample_boxes
from changedet.io.band import Band, under_one_header
from changedet.io.label import Label, merged
from changedet.io.products import (
    capella,
    cf,
    coherence,
    cosmo_skymed,
    eos04,
    gaofen,
    general,
    hyp3,
    iceye,
    nisar,
    novasar,
    nrb,
    opera,
    palsar,
    radarsat,
    saocom,
    sentinel1,
    sicd,
    snap,
    terrasar,
)
from changedet.io.readers.derived import computed_band, masked_band
from changedet.io.readers.opening import open_bands

# Where two know the same thing, the first is believed. Conventions come after producers.
PRODUCERS = (
    capella,
    cosmo_skymed,
    eos04,
    gaofen,
    hyp3,
    iceye,
    nisar,
    novasar,
    nrb,
    opera,
    palsar,
    radarsat,
    saocom,
    sentinel1,
    sicd,
    terrasar,
    coherence,
    snap,
    cf,
)


def open_labelled(value: Any, name: str, catalogued: Label | None = None) -> list[Band]:
    """Every band of a file or an array, masks and angles too, with its calibration applied.

    Args:
        value: A path, an array or an xarray object.
        name: What messages call it.
        catalogued: What a catalogue says of it, which outranks what the file says.
    """
    bands = open_bands(value, name, name if catalogued else "")
    if not bands[0].variable_number:
        bands = _with_parts_named(_without_false_alpha(bands))
    data = [band for band in bands if band.colour != "alpha"]
    labels = labels_of(data, catalogued)
    return [
        _corrected(replace(band, label=label, argument=name))
        for band, label in zip(data, labels, strict=True)
    ]


def labels_of(bands: Sequence[Band], catalogued: Label | None = None) -> Iterator[Label]:
    """A label for each band of one file."""
    of_file = functools.cache(general.file_label)
    known: dict[object, Label] = {}  # A stack may have thousands of bands that say nothing.
    for band in bands:
        place = band.index if band.header.band_count <= 4 else None
        said = band.description, band.time, band.dtype, band.scale, band.offset, *band.tags.items()
        key = band.header, place, said
        if key not in known:
            known[key] = _label(band, of_file(band.header, band.is_integer), catalogued)
        yield known[key]


def _label(band: Band, of_file: Label, catalogued: Label | None) -> Label:
    """What a catalogue states, then the producer, then what is said of the band and of its file.

    Units are the exception: a file may have been converted, so its own tags come first.
    """
    stated = merged(*(producer.label(band) for producer in PRODUCERS))
    own = general.band_label(band)
    # A stack keeps the name and the tags of its first date, so a band's own time outranks them.
    first = None if stated.since else Label(time=own.time)
    by_file_name = general.channel_label(band.header.stem, band)
    if band.description:  # The part that a file's name gives is that of its only, unnamed band.
        by_file_name = Label(polarisation=by_file_name.polarisation)
    label = merged(catalogued, band.label, first, stated, own, of_file, by_file_name)
    if not (label.polarisation or label.part or label.role):
        label = merged(label, general.listed_polarisation(band))
    if label.units and label.units.units == "coherence":
        return label
    return replace(label, units=general.tagged_units(band) or label.units)


def _corrected(band: Band) -> Band:
    """The band with what differs from pixel to pixel applied. The probe applies a constant gain."""
    label = band.label
    if label.scaling and not band.is_scaled:
        band = replace(band, scale=label.scaling[0], offset=label.scaling[1])
    if label.valid is not None:
        band = masked_band(band, label.valid)
    if label.amplitude is not None:
        band = computed_band(label.amplitude, band)
    if not isinstance(label.gain, float | int | None):
        band = computed_band(_calibrated, band, Band(band.header, label.gain))
    return band


def _calibrated(amplitude: Stored, gain: Stored) -> Stored:
    return np.asarray(amplitude * np.sqrt(gain))


def _without_false_alpha(bands: list[Band]) -> list[Band]:
    """GDAL marks the last of four 8-bit bands as alpha. A real one is mostly clear or opaque."""
    alpha = next((band for band in bands if band.colour == "alpha"), None)
    if alpha is None:
        return bands
    values = np.stack([alpha.read_stored(box) for box in sample_boxes(alpha.grid.shape)])
    between = values[(values > 0) & (values < values.max())]
    if between.size <= np.count_nonzero(values) / 2 or np.unique(between).size < 3:
        return bands
    return under_one_header([replace(band, mask=None, colour="undefined") for band in bands])


def _with_parts_named(bands: list[Band]) -> list[Band]:
    """Unnamed bands are I and Q in turn if they vary evenly about zero, and independently."""
    if len(bands) % 2 or any(b.description or b.values.dtype.kind not in "if" for b in bands):
        return bands
    boxes = sample_boxes(bands[0].grid.shape)
    for box in boxes[1::5] or boxes:
        i, q = (band.read_stored(box).astype(float) for band in bands[:2])
        valid = (i != q) & (np.abs(i) + np.abs(q) < 1e30)
        if np.count_nonzero(valid) < 4096:
            continue
        i, q = i[valid], q[valid]
        leanings = [np.mean(np.sign(each)) for each in (i, q, i * q)]
        leanings += [each.sum() / np.abs(each).sum() for each in (i, q) if each.any()]
        if max(map(abs, leanings)) > 0.06:
            break
        named = [replace(band, description="iq"[at % 2]) for at, band in enumerate(bands)]
        return under_one_header(named)
    return bands
