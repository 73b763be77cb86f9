"""COSMO-SkyMed's HDF5 products. ``S01/SBI``, ``MBI`` or ``IMG`` is the image, ``QLK`` its preview.

Attributes give the time, the orbit's direction and each swath's polarisation.
"""

from changedet.io.products.label import Label, StatedUnits
from changedet.io.readers.source import Band, Source

IMAGES = ("SBI", "MBI", "IMG")


def label(source: Source, band: Band) -> Label | None:
    if source.tags.get("Mission ID") not in ("CSK", "CSG") or not source.variable:
        return None
    if not source.variable.endswith(IMAGES):
        return Label("other")
    return Label(units=StatedUnits("amplitude", "a COSMO-SkyMed product"))
