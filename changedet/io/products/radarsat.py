"""RADARSAT-2 and the RADARSAT Constellation: numbers that a table of gains by column calibrates.

Sigma nought is ``(DN^2 + offset) / gain`` in detected products, and ``|DN|^2 / gain^2`` in complex
ones. RADARSAT-2 keeps ``lutSigma.xml`` beside its images. The Constellation has a table for each
polarisation, with a gain for every few columns, in ``metadata/calibration``.
"""

from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from changedet.core.arrays import Float64
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.io.products.label import Label, StatedUnits
from changedet.io.readers.derived import Surface
from changedet.io.readers.source import Band, Source, Stored


def label(source: Source, band: Band) -> Label | None:
    table = _table_of(source)
    is_complex = band.is_complex or band.name in ("i", "q")
    if table is None or not (is_complex or band.dtype in ("uint8", "uint16")):
        return None
    try:
        document = ElementTree.parse(table)
        gains = np.array(document.findtext("{*}gains", "").split(), float)
        first = int(document.findtext("{*}pixelFirstLutValue", "0"))
        step = int(document.findtext("{*}stepSize", "1"))
        offset = float(document.findtext("{*}offset", "0"))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{table} is truncated or damaged ({error}). Copy it again.") from error
    listed, width = first + step * np.arange(gains.size), source.grid.shape[1]
    if not gains.size or abs(listed.max() + 1 - width) > abs(step):
        text = f"{table.name} does not fit {source.name}, so its calibration is not applied."
        return Label(warning=text)
    order = np.argsort(listed)
    by_column = np.interp(np.arange(width), listed[order], gains[order]) ** (
        -2 if is_complex else -1
    )
    return Label(
        units=StatedUnits("amplitude", "a RADARSAT product"),
        amplitude=partial(_with_offset, offset) if offset and not is_complex else None,
        gain=Surface(partial(_columns, by_column), source.grid.shape, np.dtype(np.float32)),
    )


def _table_of(source: Source) -> Path | None:
    if not source.files:
        return None
    folder = source.files[0].parent
    if folder.name == "imagery":
        table = folder.parent / "metadata" / "calibration" / f"lutSigma_{source.stem[-2:]}.xml"
    elif source.stem.startswith("imagery_") or "SATELLITE_IDENTIFIER" in source.tags:
        table = folder / "lutSigma.xml"
    else:
        return None
    return table if table.is_file() else None


def _columns(by_column: Float64, box: Box) -> Float64:
    return by_column[box.left : box.right]


def _with_offset(offset: float, numbers: Stored) -> Stored:
    return np.where(numbers > 0, np.sqrt(np.maximum(np.square(numbers) + offset, 0)), 0)
