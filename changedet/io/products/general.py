"""Rules for any producer: what band names, common tags and file names say of a layer."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace

from changedet.io.products import names
from changedet.io.products.label import Label, Role, StatedUnits, merged
from changedet.io.readers.source import Band, Source

# Tags are matched in lower case, without their group and their punctuation. The times of
# processing and of writing, such as TIFFTAG_DATETIME, are left out on purpose.
_TIME_TAG = re.compile(
    r"(acquisition|acq|sensing|zerodoppler|scenesensing)(start)?(date|time|datetime|utc)(utc)?"
    r"|acquisitionstart|start(date|time|datetime)|firstlinetime|timecoveragestart"
    r"|(system)?timestart"
)
_BAND_TIME_TAG = re.compile(rf"date|time|datetime|{_TIME_TAG.pattern}")
_POLARISATION_TAG = re.compile(r"(sar)?polari[sz]ations?|pol|polarimetricinterp")
_TITLE_TAG = re.compile(r"(?i)(long|standard|layer)_?name|title|label")
_ORBIT_TAG = re.compile(r"(track|path)(number)?|(sat)?rel(ative)?orbit(number)?(start)?")
_DIRECTION_TAG = re.compile(
    r"(orbit)?pass(direction)?|(orbit|flight)direction|(sat)?orbitstate|orbitpropertiespass"
)
# GDAL splits a key such as sat:orbit_state at its colon.
_DIRECTION = re.compile(r"(?i)(orbit_state=)?(a|de)scending")

MASKS = {"mask", "layover", "shadow"}
OTHER_LAYERS = {"angle", "incidence", "inc", "lia", "dem", "elevation", "phase", "coh", "coherence"}
# These name a layer only when they name a band. In a file's name they may mean anything.
OTHER_BANDS = {"ratio", "area", "noise", "nesz", "latitude", "longitude", "lat", "lon", "quality"}
_PART = re.compile(
    r"(?i)^(i|q|re|im)(?![a-z])|_(i|q|re|im)$"
    r"|(?<![a-z])(real|imag(inary)?|in.?phase|quadrature)(?=[vh]{2}|[^a-z]|$)"
)
_REAL = re.compile(r"(?i)_?(i|re|real|in.?phase)")
# A folder inside a product, so that the folder above it may hold the date.
_INNER_FOLDER = re.compile(r"(?i)/(measurement|imagery|imagedata|[vh]{2})$")


def band_label(source: Source, band: Band) -> Label:
    """What the band's place in a cube, its name, its own tags and its group say."""
    found = set(names.terms(without_part(band.name)))
    role: Role | None = None
    if "metadata/" in source.variable:
        role = "other"
    elif found & MASKS:
        role = "mask"
    elif found & (OTHER_LAYERS | OTHER_BANDS) or len(names.polarisations_in(band.name)) > 1:
        role = "other"
    named = replace(_text_label(band.name), role=role)
    titles = [value for key, value in band.tags.items() if _TITLE_TAG.fullmatch(key)]
    titled = _text_label(" ".join(titles))
    tagged, grouped = tag_label(band.tags, _BAND_TIME_TAG), os.path.dirname(source.variable)
    return merged(Label(time=band.time), named, tagged, titled, _text_label(grouped))


def file_label(source: Source) -> Label:
    """What the file's tags say, then its name, then the name of its folder."""
    above, stem = os.path.dirname(source.file_name), source.stem
    folder = os.path.basename(above)
    dated = re.search(r"(\d{4}/\d\d/\d\d|[^/]*)$", _INNER_FOLDER.sub("", above))
    last = [term for term in names.terms(stem) if term != "map" and not term.isdecimal()][-1:]
    role: Role | None = None
    if MASKS.intersection(last) and all("int" in band.dtype for band in source.bands):
        role = "mask"
    elif OTHER_LAYERS.intersection(last):
        role = "other"
    units = None
    if names.words(stem) & {"amplitude", "amp"}:
        units = StatedUnits("amplitude", "the file's name", by_name=True)
    return merged(
        tag_label(source.tags),
        replace(_text_label(stem), role=role, units=units),
        Label(
            time=names.time_in(dated[0] if dated else ""),
            polarisation=names.polarisation_in(folder) if len(folder) == 2 else None,
        ),
    )


def part_in(name: str) -> Label:
    """Whether a name such as ``i_VV`` or ``C12_imag`` marks half of a complex layer."""
    if not (match := _PART.search(name)):
        return Label()
    return Label(part="real" if _REAL.fullmatch(match[0]) else "imaginary")


def without_part(name: str) -> str:
    return _PART.sub("", name, count=1)


def _text_label(text: str) -> Label:
    if not text:
        return Label()
    return Label(
        time=names.time_in(text),
        polarisation=names.polarisation_in(text),
        direction=names.direction_in(text),
    )


def tag_label(tags: Mapping[str, str], time_tag: re.Pattern[str] = _TIME_TAG) -> Label:
    if not tags:
        return Label()
    plain = {re.sub(r".*[#/]|[^a-z]", "", key.lower()): value for key, value in tags.items()}

    def tag(pattern: re.Pattern[str]) -> str:
        return next((value for key, value in plain.items() if pattern.fullmatch(key)), "")

    orbit = re.fullmatch(r"\s*(\d{1,4})(\.0*)?\s*", tag(_ORBIT_TAG))
    spelled = (v for v in plain.values() if _DIRECTION.fullmatch(v))
    direction = tag(_DIRECTION_TAG) or next(spelled, "")
    return Label(
        time=names.time_of(tag(time_tag)),
        polarisation=names.polarisation_in(tag(_POLARISATION_TAG)),
        orbit=int(orbit[1]) if orbit else None,
        direction=names.direction_in({"A": "asc", "D": "desc"}.get(direction, direction)),
    )
