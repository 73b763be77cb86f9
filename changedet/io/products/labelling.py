"""Label a layer. To add a producer, write a module with a ``label`` function and list it here."""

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
from changedet.io.readers.source import Band, Source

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


def label_of(source: Source, band: Band) -> Label:
    """What the producer states comes first, then what is said of the band, then of the file."""
    stated = [producer.label(source, band) for producer in PRODUCERS]
    own = general.band_label(source, band)
    # A stack keeps the name and the tags of its first date, so a band's own time outranks them.
    part = general.part_in(band.name or source.stem)
    return merged(Label(time=own.time), *stated, own, general.file_label(source, band), part)
