"""Rules for any producer: what band names, common tags and file names say of a band."""

import os
import re
from collections.abc import Mapping

from changedet.core.notes import Note
from changedet.io.band import Band, Header
from changedet.io.label import Label, OneOf, StatedUnits, merged
from changedet.io.options import Units
from changedet.io.products import names

# Tags are matched in lower case, without their group and their punctuation. The times of
# processing and of writing, such as TIFFTAG_DATETIME, are left out on purpose.
_TIME_TAG = re.compile(
    r"(acquisition|acq|sensing|zerodoppler|scenesensing)(start)?(date|time|datetime|utc)(utc)?"
    r"|acquisitionstart|start(date|time|datetime)|firstlinetime|timecoveragestart"
    r"|(system)?timestart"
)
_BAND_TIME_TAG = re.compile(rf"date|time|datetime|{_TIME_TAG.pattern}")
_POLARISATION_TAG = re.compile(r"(sar)?polari[sz]ations?|pol|polarimetricinterp")
_POLARISATIONS_TAG = re.compile(r"(?i)polari[sz]ation")
_TITLE_TAG = re.compile(r"(?i)(long|standard|layer)_?name|title|label")
_ORBIT_TAG = re.compile(r"(track|path)(number)?|(sat)?rel(ative)?orbit(number)?(start)?")
_DIRECTION_TAG = re.compile(
    r"(orbit)?pass(direction)?|(orbit|flight)direction|(sat)?orbitstate|orbitpropertiespass"
)
# GDAL splits a key such as sat:orbit_state at its colon.
_DIRECTION = re.compile(r"(?i)(orbit_state=)?(a|de)scending")

# In order of precedence: "power in dB" is decibels.
UNIT_WORDS: dict[Units, set[str]] = {
    "db": {"db", "decibel", "decibels"},
    "amplitude": {"amplitude", "amp", "magnitude"},
    "counts": {"counts", "count", "photons"},
    "power": {"power", "intensity", "pwr"},
}
# Not any tag that ends in "units": that of a noise level or of an angle says nothing of the pixels.
UNIT_TAGS = re.compile(
    r"(?i)((data|pixel|output|backscatter|radiometric|simulated)_?)?(units?|unittype|scale|scaling)"
    r"|radiometry|.*output_backscatter_expression_convention"
)

MASKS = {"mask", "layover", "shadow", "datamask", "bitmask", "lsmap", "msk", "qa"}
# Masks whose names say where the image is valid: those of SNAP, Sentinel Hub, S1Tiling and others.
USABLE_VALUES = {
    re.compile(r"(?i)(layover.?)?shadow.?mask|^(layover|shadow)$"): OneOf((0,)),
    re.compile(r"(?i)(?<!no)(?<!no.)data.?mask|(?<!in)valid.?mask|mask.valid"): OneOf((1, 255)),
    re.compile(r"BorderMask$"): OneOf((1,)),
    # GAMMA's, also from HyP3 and pyroSAR. Its bits are 1 tested, 2 and 4 layover, 8 and 16 shadow.
    re.compile(r"(?<![a-z])ls_map"): OneOf((0, 1)),
}
OTHER_LAYERS = {
    *("angle", "incidence", "inc", "incmap", "lia", "plia", "linci"),
    *("gim", "dem", "dsm", "dtm", "elevation", "hillshade", "phase", "ifg", "lut"),
}
PREVIEWS = {"preview", "thumb", "thumbnail", "browse", "quicklook", "ql", "qlk", "rgb", "overview"}
# These name a layer when they name a band. At the end of a file's name they may mean anything.
ANCILLARY = {
    *("ratio", "area", "noise", "nesz", "latitude", "longitude", "lat", "lon", "quality", "qa"),
    *("date", "doy", "epoch", "looks", "nlooks", "theta", "slope", "height", "flags"),
}
# These name a layer only beside an image whose name is without them.
STATISTICS = {"std", "stddev", "stdev", "variance", "error", "uncertainty", "count", "texture"}
# Beside other words these may only describe an image, as in date_3 or slope_corrected.
_DESCRIBING = {"date", "epoch", "looks", "nlooks", "slope", "height"}
# A folder inside a product, or Sentinel Hub's for a request, so that one above may hold the date.
_INNER_FOLDER = re.compile(
    r"(?i)(/(measurement|imagery|imagedata|[vh]{2}|[cts][2-4]|[\da-f]{32}))+$"
)


def band_label(band: Band) -> Label:
    """What the band's place in a cube, its name, its own tags and its group say."""
    found = set(names.terms(names.without_part(band.description)))
    polarisations = names.polarisations_in(band.description)
    if len(found) > 1 and not found & {"acquisition", "number", "local"}:
        found -= _DESCRIBING
    role = Label()
    if "metadata/" in band.header.variable:
        role = Label("other")
    elif found & MASKS:
        # In openEO's standard it has the values of Sentinel Hub's.
        is_openeo = band.description == "mask" and band.header.stem.startswith("openEO")
        role = _mask_label("dataMask" if is_openeo else band.description)
    elif found & (OTHER_LAYERS | ANCILLARY | PREVIEWS) or len(polarisations) > 1:
        role = Label("other")
    titles = [value for key, value in band.tags.items() if _TITLE_TAG.fullmatch(key)]
    return merged(
        Label(time=band.time),
        role,
        _text_label(band.description),
        tag_label(band.tags, _BAND_TIME_TAG),
        _text_label(" ".join(titles)),
        _text_label(os.path.dirname(band.header.variable)),
        channel_label(band.description, band),
    )


def file_label(header: Header, is_integer: bool) -> Label:
    """What the file's tags say, then its name, then the name of its folder."""
    above, stem = os.path.dirname(header.file_name), header.stem
    folder = os.path.basename(above)
    dated = re.search(r"(\d{4}/\d\d/\d\d|[^/]*)$", _INNER_FOLDER.sub("", above))
    last, mask = last_term(header), _mask_label(stem)
    role = Label()
    # Backscatter may be named after the mask that was applied to it.
    is_known = mask.usable and not names.polarisation_in(stem)
    if (last in MASKS and (is_integer or is_known)) or stem == "mask_valid_pixels":
        role = mask
    elif last in OTHER_LAYERS:
        role = Label("other")
    elif names.words(stem) & {"amplitude", "amp"} or last == "abs":
        role = Label(units=StatedUnits("amplitude", "the file's name", by_name=True))
    return merged(
        tag_label(header.tags),
        role,
        _text_label(stem),
        Label(polarisation=names.polarisation_in(header.zipped_name)),
        Label(
            time=names.time_in(dated[0] if dated else ""),
            polarisation=names.polarisation_in(folder) if len(folder) == 2 else None,
        ),
    )


def listed_polarisation(band: Band) -> Label | None:
    """That of an unnamed band, if a tag or the file's name lists one for each band."""
    header = band.header
    if band.description or not 1 < header.band_count <= 4 or header.is_rgb:
        return None
    tagged = " ".join(v for key, v in header.tags.items() if _POLARISATIONS_TAG.search(key))
    for text in (tagged, header.stem):
        listed = names.listed_polarisations(text)
        if len(listed) == header.band_count >= band.index:
            order = ", ".join(listed)
            guess = f"Taking the unnamed bands to be {order}, in the order of their file's name."
            note = None if text is tagged else Note("guess", guess)
            return Label(polarisation=listed[band.index - 1], note=note)
    return None


def channel_label(name: str, band: Band) -> Label:
    """The complex part, the compact polarisation or the element of a matrix that a name gives."""
    if not name:
        return Label()
    if band.is_complex and (scattering := re.fullmatch(r"s([12][12])(\.bin)?", name)):
        return Label(polarisation=scattering[1].replace("1", "H").replace("2", "V"))
    part, between = names.part_in(name), names.cross_term_in(name)
    if between and (part or band.is_complex):
        return Label("cross term", between=between, part=part)
    return Label(
        polarisation=names.other_polarisation_in(name), part=None if band.is_complex else part
    )


def tagged_units(band: Band) -> StatedUnits | None:
    """The units that a tag, a header or the band's name gives."""
    tags = band.header.tags
    texts = [
        (f"tag {key}={value}", value)
        for key, value in [*band.tags.items(), *tags.items()]
        if UNIT_TAGS.fullmatch(key)
    ]
    if match := re.search(r"Unit: *(\w+)", tags.get("description", "")):  # As SNAP writes ENVI.
        texts.append((f"header says {match[0]}", match[1]))
    texts += [
        (f"band name {name}", name) for name in (band.description, band.tags.get("long_name", ""))
    ]
    for reason, text in texts:
        for units, spellings in UNIT_WORDS.items():
            if names.words(text) & spellings:
                return StatedUnits(units, reason)
        if text.strip().lower() in ("m2/m2", "m2 m-2"):
            return StatedUnits("power", reason)
    if " GRD " in tags.get("TIFFTAG_IMAGEDESCRIPTION", "") and band.dtype == "uint16":
        return StatedUnits("amplitude", "tagged as a GRD product")
    return None


def last_term(header: Header) -> str:
    """The last word of the file's name, which often says what kind of layer it holds."""
    stem = re.sub(r"(?i)quick.?look", "quicklook", header.stem).replace("ls_map", "lsmap")
    terms = [term for term in names.terms(stem) if not re.fullmatch(r"map|geo|\d+", term)]
    return terms[-1] if terms else ""


def _mask_label(name: str) -> Label:
    if re.search(r"(?i)(?<![a-z])no[nt]?.?(layover|shadow)", name):  # Its 1 may be the sound value.
        return Label("mask")
    usable = (values for pattern, values in USABLE_VALUES.items() if pattern.search(name))
    return Label("mask", usable=next(usable, None))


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
