"""What a file says about its own units."""

import re

from changedet.io.options import Units
from changedet.io.products.names import words
from changedet.io.readers.source import Band, Source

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


def tagged_units(source: Source, band: Band) -> tuple[Units, str] | None:
    """The units that a tag, a header or the band's name gives, and where they were found."""
    tags = source.tags
    texts = [
        (f"tag {key}={value}", value)
        for key, value in [*band.tags.items(), *tags.items()]
        if UNIT_TAGS.fullmatch(key)
    ]
    if match := re.search(r"Unit: *(\w+)", tags.get("description", "")):  # As SNAP writes ENVI.
        texts.append((f"header says {match[0]}", match[1]))
    texts += [(f"band name {name}", name) for name in (band.name, band.tags.get("long_name", ""))]
    for reason, text in texts:
        for units, spellings in UNIT_WORDS.items():
            if words(text) & spellings:
                return units, reason
        if text.strip().lower() in ("m2/m2", "m2 m-2"):
            return "power", reason
    if " GRD " in tags.get("TIFFTAG_IMAGEDESCRIPTION", "") and band.dtype == "uint16":
        return "amplitude", "tagged as a GRD product"
    return None
