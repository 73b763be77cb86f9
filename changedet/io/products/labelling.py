"""Label a layer. To add a producer, write a module with a ``label`` function and list it here."""

from changedet.io.products import general, hyp3, opera, sentinel1
from changedet.io.products.label import Label, merged
from changedet.io.readers.source import Band, Source

PRODUCERS = (hyp3.label, opera.label, sentinel1.label)


def label_of(source: Source, band: Band) -> Label:
    """What the producer states comes first, then what is said of the band, then of the file."""
    stated = [producer(source, band) for producer in PRODUCERS]
    own = general.band_label(band)
    # A stack keeps the name and the tags of its first date, so a band's own time outranks them.
    part = general.part_in(band.name or source.stem)
    return merged(Label(time=own.time), *stated, own, general.file_label(source, band), part)
