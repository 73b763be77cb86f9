"""Open a file as labelled layers. To add a producer, write a module with a ``label`` function and
list it in ``PRODUCERS``."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from changedet.core.sampling import sample_boxes
from changedet.io.products import (
    capella,
    cf,
    coherence,
    cosmo_skymed,
    gamma,
    general,
    hyp3,
    iceye,
    nisar,
    nrb,
    opera,
    palsar,
    radarsat,
    sentinel1,
    sicd,
    snap,
    terrasar,
)
from changedet.io.products.label import Label, merged
from changedet.io.readers.derived import computed_band, masked_band
from changedet.io.readers.opening import open_source
from changedet.io.readers.source import Band, Source, Stored

# Where two know the same thing, the first is believed. Conventions come after producers.
PRODUCERS = (
    capella,
    cosmo_skymed,
    gamma,
    hyp3,
    iceye,
    nisar,
    nrb,
    opera,
    palsar,
    radarsat,
    sentinel1,
    sicd,
    terrasar,
    coherence,
    snap,
    cf,
)


@dataclass(frozen=True, eq=False)
class Image:
    """A band and what it is.

    Attributes:
        argument: What the user called its file.
        number: What ``--band`` finds it by: the band's own, or that of its variable.
        cross_terms: Of the matrix whose diagonal it is on, by their two polarisations.
    """

    source: Source
    band: Band
    label: Label
    argument: str = ""
    number: int = 1
    cross_terms: Mapping[tuple[str, str], Band] = field(default_factory=dict)

    @property
    def name(self) -> str:
        alone = len(self.source.data_bands) == 1 or self.band.colour == "red"
        return self.source.name if alone else f"{self.source.name} band {self.band.index}"

    @property
    def title(self) -> str:
        """What ``--band`` finds it by."""
        if self.source.variable and "/" in self.source.variable:
            return self.source.variable
        return self.band.name or self.label.polarisation or ""

    def labelled(self, **known: Any) -> "Image":
        """The image with these fields of its label replaced."""
        return replace(self, label=replace(self.label, **known))

    def reading_also(self, *others: "Image") -> "Image":
        """The image, with the files of the others among its own."""
        files = [file for image in (self, *others) for file in image.source.files]
        if set(files) == set(self.source.files):
            return self
        return replace(self, source=replace(self.source, files=tuple(dict.fromkeys(files))))


def open_images(value: Any, name: str, stated: Label | None = None) -> list[Image]:
    """Every layer of a file or an array, masks and angles too.

    Args:
        value: A path, an array or an xarray object.
        name: What messages call it.
        stated: What a catalogue says of it, which outranks what the file says.
    """
    opened = _with_parts_named(
        _without_false_alpha(open_source(value, name, name if stated else ""))
    )
    sources = [open_variable() for open_variable in opened.subdatasets.values()] or [opened]
    images = []
    for number, source in enumerate(sources, 1):
        of_file = general.file_label(source)
        labels: dict[object, Label] = {}  # A stack may have thousands of bands that say nothing.
        for band in source.data_bands:
            said = band.name, band.time, band.dtype, band.scale, band.offset, *band.tags.items()
            if said not in labels:
                labels[said] = label_of(source, band, of_file, stated)
            label = labels[said]
            found_by = number if opened.subdatasets else band.index
            images.append(Image(source, _corrected(band, label), label, name, found_by))
    return images


def label_of(source: Source, band: Band, of_file: Label, catalogued: Label | None = None) -> Label:
    """What a catalogue states, then the producer, then what is said of the band and of its file.

    Units are the exception: a file may have been converted, so its own tags come first.
    """
    stated = merged(*(producer.label(source, band) for producer in PRODUCERS))
    own = general.band_label(source, band)
    # A stack keeps the name and the tags of its first date, so a band's own time outranks them.
    first = None if stated.since else Label(time=own.time)
    by_file_name = general.channel_label(source.stem, band)
    if band.name:  # The part that a file's name gives is that of its only, unnamed band.
        by_file_name = Label(polarisation=by_file_name.polarisation)
    label = merged(catalogued, first, stated, own, of_file, by_file_name)
    if label.units and label.units.units == "coherence":
        return label
    return replace(label, units=general.tagged_units(source, band) or label.units)


def _corrected(band: Band, label: Label) -> Band:
    """The band with what differs from pixel to pixel applied. The probe applies a constant gain."""
    if label.scaling and not band.is_scaled:
        band = replace(band, scale=label.scaling[0], offset=label.scaling[1])
    if label.valid is not None:
        band = masked_band(band, label.valid)
    if label.amplitude is not None:
        band = computed_band(label.amplitude, band)
    if not isinstance(label.gain, float | int | None):
        band = computed_band(_calibrated, band, Band(1, label.gain))
    return band


def _calibrated(amplitude: Stored, gain: Stored) -> Stored:
    return np.asarray(amplitude * np.sqrt(gain))


def _without_false_alpha(source: Source) -> Source:
    """GDAL marks the last of four 8-bit bands as alpha. A real one is mostly clear or opaque."""
    alpha = next((band for band in source.bands if band.colour == "alpha"), None)
    if alpha is None:
        return source
    values = np.stack([alpha.read(box) for box in sample_boxes(source.grid.shape)])
    between = values[(values > 0) & (values < values.max())]
    if between.size <= np.count_nonzero(values) / 2 or np.unique(between).size < 3:
        return source
    bands = (replace(band, mask=None, colour="undefined") for band in source.bands)
    return replace(source, bands=tuple(bands))


def _with_parts_named(source: Source) -> Source:
    """Unnamed bands are I and Q in turn if they vary evenly about zero, and independently."""
    bands = source.bands
    if not bands or len(bands) % 2 or any(b.name or b.values.dtype.kind not in "if" for b in bands):
        return source
    for box in sample_boxes(source.grid.shape)[1::5] or sample_boxes(source.grid.shape):
        i, q = (band.read(box).astype(float) for band in bands[:2])
        valid = (i != q) & (np.abs(i) + np.abs(q) < 1e30)
        if np.count_nonzero(valid) < 4096:
            continue
        i, q = i[valid], q[valid]
        leanings = [np.mean(np.sign(each)) for each in (i, q, i * q)]
        leanings += [each.sum() / np.abs(each).sum() for each in (i, q) if each.any()]
        if max(map(abs, leanings)) > 0.06:
            break
        named = (replace(band, name="iq"[at % 2]) for at, band in enumerate(bands))
        return replace(source, bands=tuple(named))
    return source
