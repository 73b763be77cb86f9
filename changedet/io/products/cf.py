"""The CF conventions' ways to mark invalid values (sections 2.5.1 and 3.5).

They are read from a band's tags, so they also hold for a GeoTIFF that was made from a cube.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress, zip_longest

import numpy as np

from changedet.core.arrays import Bool, Stored
from changedet.io.band import Band
from changedet.io.label import Label, OneOf
from changedet.io.products import names

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_HARMFUL = re.compile(
    r"invalid|not_(valid|usable|observed)|no_?(data|observation|coverage)|missing|(?<![a-z])fill"
    r"|bad|unusable|layover|shadow|(?<!un)masked|corrupt|fail|outside|out_of_|interference"
    r"|(?<![a-z])rfi|border_noise"
)
_DENIED = re.compile(r"(no|not|non|neither|without)_(?!valid|usable|data|observ|coverage)")
_SOUND = re.compile(r"(is_)?(valid|good|usable)(_data|_pixels?)?")
_FLAG_WORDS = {"mask", "flag", "flags", "quality", "qa", "qc", "status"}


@dataclass(frozen=True)
class _Unflagged:
    """Where none of these flags is raised: each is a mask of bits, with the value that they have.

    A flag without a value is raised by any of its bits.
    """

    flags: tuple[tuple[int, int | None], ...]

    def __call__(self, stored: Stored) -> Bool:
        is_usable = np.isfinite(stored)  # xarray gives floats, with NaN for the fill.
        bits = np.where(is_usable, stored, 0).astype(np.int64)
        for mask, value in self.flags:
            is_usable &= (bits & mask == 0) if value is None else (bits & mask != value)
        return is_usable


def label(band: Band) -> Label | None:
    # The last is the Open Data Cube's. It may stand beside a fill of NaN that xarray has added.
    fills = [
        fill for key in ("missing_value", "_FillValue", "nodata") for fill in _stored(band, key)
    ]
    if "flag_meanings" in band.tags:
        if not _is_measurement(band):
            return Label("mask", usable=_usable(band))
        fills += _stored(band, "flag_values")
    limits = _stored(band, "valid_range")
    if len(limits) != 2:
        least, greatest = _stored(band, "valid_min"), _stored(band, "valid_max")
        limits = [*(least or [-np.inf])[:1], *(greatest or [np.inf])[:1]]
    if np.isinf(limits).all():
        return Label(fills=tuple(fills)) if fills else None
    return Label(fills=tuple(fills), valid_range=_packed(band, limits))


def _stored(band: Band, key: str) -> list[float]:
    """The numbers of an attribute. Classic NetCDF writes those of an unsigned type as signed."""
    numbers = [float(number) for number in _NUMBER.findall(band.tags.get(key, ""))]
    if band.tags.get("_Unsigned") != "true" or band.values.dtype.kind != "u":
        return numbers
    return [number % 256**band.values.dtype.itemsize for number in numbers]


def _packed(band: Band, limits: list[float]) -> tuple[float, float]:
    """The limits as stored values. CF asks for those, but many files give unpacked ones."""
    written = "".join(band.tags.get(f"valid_{key}", "") for key in ("range", "min", "max"))
    if band.is_scaled and band.values.dtype.kind in "iu" and "." in written:
        packed = np.sort(np.round((np.array(limits) - band.offset) / band.scale))
        finite, integers = packed[np.isfinite(packed)], np.iinfo(band.values.dtype)
        if integers.min <= finite.min() and finite.max() <= integers.max:
            limits = packed.tolist()
    return limits[0], limits[1]


def _is_measurement(band: Band) -> bool:
    """Backscatter may set some of its own values aside as flags."""
    words = set(names.terms(band.description))
    has_flag_bits = "flag_masks" in band.tags
    is_named = names.polarisation_in(band.description) or words & {"sigma", "gamma", "backscatter"}
    is_continuous = band.is_scaled or not band.is_integer
    return bool(is_named and is_continuous and not (words & _FLAG_WORDS or has_flag_bits))


def _usable(band: Band) -> Callable[[Stored], Bool] | None:
    """The rule of a flag variable, or None if its flags tell nothing of what is valid."""
    meanings = ["_".join(names.terms(word)) for word in band.tags["flag_meanings"].split()]
    harms = [bool(_HARMFUL.search(word)) and not _DENIED.match(word) for word in meanings]
    values = [int(value) for value in _stored(band, "flag_values")]
    masks = [int(mask) for mask in _stored(band, "flag_masks")]
    if not masks:
        sound = [value for value, harm in zip(values, harms, strict=False) if not harm]
        if not sound and 0 not in values:  # Only the faults are listed.
            sound = [0]
        return OneOf(tuple(sound)) if any(harms) else None
    flags = list(compress(zip_longest(masks, values[: len(masks)]), harms))
    if not values:  # A bit that says "valid" means harm where it is clear.
        flags += [(mask, 0) for mask in compress(masks, map(_SOUND.fullmatch, meanings))]
    return _Unflagged(tuple(flags)) if flags else None
