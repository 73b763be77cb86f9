"""The CF conventions' ways to mark invalid values (sections 2.5.1 and 3.5).

They are read from a band's tags, so they also hold for a GeoTIFF that was made from a cube.
"""

import functools
import re

import numpy as np

from changedet.io.products.label import Label
from changedet.io.readers.source import Band, Source

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_UNSOUND = re.compile(r"invalid|not_valid|no_?data|missing|fill|bad|unusable|layover|shadow")
_DENIED = re.compile(r"(no|not|non|neither|without)_(in_)?(layover|shadow)")
MOST_FLAG_BITS = 16


def label(source: Source, band: Band) -> Label | None:
    if meanings := band.tags.get("flag_meanings"):
        usable = _usable(meanings, *(band.tags.get(f"flag_{k}", "") for k in ("values", "masks")))
        return Label("mask", usable=usable) if usable else Label("other")
    fills = _stored(band, "missing_value") + _stored(band, "_FillValue")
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


@functools.cache
def _usable(meanings: str, values: str, masks: str) -> tuple[int, ...]:
    """The values of a flag variable under which no flag means harm. Empty if none ever does."""
    words = meanings.lower().split()
    flag_values, flag_masks = (
        [int(float(number)) for number in _NUMBER.findall(text)] for text in (values, masks)
    )
    is_harmful = [bool(_UNSOUND.search(word)) and not _DENIED.match(word) for word in words]
    if not any(is_harmful):
        return ()
    if not flag_masks:
        return tuple(v for v, harms in zip(flag_values, is_harmful, strict=False) if not harms)
    every = np.arange(2 ** min(max(flag_masks).bit_length(), MOST_FLAG_BITS))
    is_usable = np.ones(every.size, bool)
    for at, (mask, harms) in enumerate(zip(flag_masks, is_harmful, strict=False)):
        if harms:
            is_usable &= (every & mask != flag_values[at]) if flag_values else (every & mask == 0)
    return tuple(every[is_usable].tolist())
