"""NISAR's HDF5 products: GCOV covariances, and GSLC and RSLC complex samples.

The images are at ``science/LSAR/<product>/<grids or swaths>/frequencyA/<polarisation>``. Frequency
B is a narrow band with coarser pixels, and is read only when ``--band`` names it.
"""

import re

from changedet.io.products.general import tag_label
from changedet.io.products.label import Label, StatedUnits, merged
from changedet.io.readers.source import Band, Source

LAYER = re.compile(r"(?:grids|swaths)/frequency(?P<frequency>[AB])/(?P<name>\w+)$")
# The number of a subswath. 0 is partly focused and 255 lies outside the swath.
SOUND = tuple(range(1, 255))


def label(source: Source, band: Band) -> Label | None:
    if not re.match(r"science/[LS]SAR/", source.variable):
        return None
    stated = tag_label({k: v for k, v in source.tags.items() if "/identification/" in k})
    layer = LAYER.search(source.variable)
    if layer and layer["name"] == "mask":
        return merged(Label("mask", usable=SOUND), stated)
    if not (layer and (term := re.fullmatch(r"([HVRL][HV])(\1)?", layer["name"]))):
        return merged(Label("other"), stated)
    has_a = "/frequencyA/" in source.tags.get("variables", "/frequencyA/")
    return merged(
        Label(
            "other" if layer["frequency"] == "B" and has_a else "image",
            polarisation=term[1],
            units=StatedUnits("power", "a NISAR covariance") if term[2] else None,
        ),
        stated,
    )
