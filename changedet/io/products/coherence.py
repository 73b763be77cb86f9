"""Ready-made maps of interferometric coherence, and the two dates that each compares.

HyP3 ends their names in ``_corr``, SNAP begins them with ``coh_``, GAMMA and LiCSAR use ``.cc``,
and ISCE and dolphin ``.cor``. The short forms may mean other things, such as "corrected", so they
count only beside two dates. ISCE's has the magnitude as the first of two bands.
"""

import os
import re
from datetime import datetime

from changedet.io.band import Band, Header
from changedet.io.label import Label, StatedUnits
from changedet.io.products import names

PLAIN = {"coh", "coherence"}
SHORT = {"corr", "cor", "cc", "correlation"}
_SAYING_TAG = re.compile(r"(?i)units?|(long|standard|layer)_name|(product|file)_type|quantity")
_DATE_TAG = re.compile(r"(?i)(reference|secondary|master|slave|first|second)_?(date|time|datetime)")


def label(band: Band) -> Label | None:
    # The title of a cube is not that of each of its variables.
    tags = band.tags if band.header.variable else band.all_tags
    is_tagged = any(_SAYING_TAG.fullmatch(k) and "coherence" in v.lower() for k, v in tags.items())
    of_band = set(names.terms(band.description))
    # The name of a file says nothing of a band that is named as backscatter.
    is_backscatter = names.polarisation_in(band.description) and len(band.description) > 2
    of_file = [] if is_backscatter else _terms(band.header)
    said = of_band.union(of_file)
    if band.is_complex or not (is_tagged or said & (PLAIN | SHORT)):
        return None
    pair = dates_of(band)
    is_named = PLAIN & of_band.union(of_file[:1], of_file[-1:]) or (pair and said & (PLAIN | SHORT))
    if not (is_tagged or is_named):
        return None
    is_magnitude = band.index == 1 and band.header.descriptions == ("", "") and "cor" in of_file
    if is_magnitude:
        return Label("other")
    is_certain = is_tagged or bool(PLAIN & of_band.union(of_file[-1:]))
    units = StatedUnits("coherence", "its tags" if is_tagged else "its name", not is_certain)
    since, time = pair or (None, None)
    return Label("coherence", time=time, since=since, units=units)


def dates_of(band: Band) -> tuple[datetime, datetime] | None:
    """The earlier and the later date, from the band's name, tags, the file's name or its folder."""
    tags = band.all_tags
    tagged = " ".join(value for key, value in tags.items() if _DATE_TAG.fullmatch(key))
    folder = os.path.basename(os.path.dirname(band.header.file_name))
    for text in (band.description, tagged, band.header.stem, folder):
        first, *others = names.times_in(text) or [datetime.min]
        for second in others:
            if second.date() != first.date():
                return min(first, second), max(first, second)
    return None


def _terms(header: Header) -> list[str]:
    """Those of the file's name, with an extension such as ``.cc`` but without numbers."""
    extension = os.path.splitext(header.file_name)[1][1:]
    terms = [term for term in names.terms(header.stem) if not term.isdecimal()]
    return [*terms, extension] if extension in PLAIN | SHORT else terms
