"""Label a layer. To add a producer, write a module with a ``label`` function and list it here."""

from collections.abc import Iterator

from changedet.io.products import (
    capella,
    cosmo_skymed,
    gamma,
    general,
    hyp3,
    iceye,
    nisar,
    opera,
    sentinel1,
    sicd,
    snap,
    terrasar,
)
from changedet.io.products.label import Label, merged
from changedet.io.products.names import other_polarisation_in
from changedet.io.readers.source import Source

PRODUCERS = (
    capella,
    cosmo_skymed,
    gamma,
    hyp3,
    iceye,
    nisar,
    opera,
    sentinel1,
    sicd,
    snap,
    terrasar,
)


def labels_of(source: Source) -> Iterator[Label]:
    """For each data band: what the producer states, then what is said of it, then of its file."""
    of_file = general.file_label(source)
    for band in source.data_bands:
        stated = [producer.label(source, band) for producer in PRODUCERS]
        own = general.band_label(source, band)
        part = general.part_in(band.name or source.stem)
        # A stack keeps the name and the tags of its first date, so a band's own time outranks them.
        label = merged(Label(time=own.time), *stated, own, of_file, part)
        if label.time and not label.polarisation:
            other = other_polarisation_in(band.name) or other_polarisation_in(source.stem)
            label = merged(label, Label(polarisation=other))
        yield label
