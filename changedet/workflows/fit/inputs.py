"""Rasters, tables and arrays, as the samples that the whole-sample models take."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from changedet.core import limits
from changedet.core.arrays import Float32, Float64, Images, Int64, Model, Raster, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.notes import Note
from changedet.io.band import Band
from changedet.io.catalogue.assemble import open_stack
from changedet.io.catalogue.bands import pick_one
from changedet.io.gdal import gdal_runtime
from changedet.io.options import ReadOptions
from changedet.io.paths import display_name, is_path
from changedet.io.probe.guess import guess_jointly
from changedet.io.probe.speckle import measure
from changedet.io.readers.opening import open_bands
from changedet.workflows.fit.sample import MaskedImage
from changedet.workflows.fit.table import Headings, is_text_table, read_grid

Notes = tuple[Note, ...]

_ONE_BAND = "A fit takes one band. Give --band once, and fit each band in turn."
_NO_COHERENCE = "A series is fitted to backscatter or counts, and not to maps of coherence."
_MAX_SERIES = 2**20
_MAX_PAIRS = 2**23


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Put the file's name before a complaint about its values."""
    first = source[0] if isinstance(source, list | tuple) and source else source
    try:
        yield
    except InputError as error:
        if not is_path(first):
            raise
        others = f" and {len(source) - 1} more" if first is not source and len(source) > 1 else ""
        raise InputError(f"{display_name(os.fspath(first))}{others}: {error}") from error


def read_image(
    source: Any, mask: Raster | None, reading: ReadOptions, headings: Headings, classes: bool
) -> tuple[Float64, Notes]:
    """One band ``(rows, cols)`` as it is stored, with NaN where invalid, and the guesses made.

    Args:
        source: The path of a raster or a table, or an array. Complex values give power.
        mask: 1 where pixels may be used.
        reading: Its band and its fill values.
        headings: Those of a table.
        classes: Whether the indices of a palette are wanted, and not its grey levels.
    """
    if len(reading.bands) > 1:
        raise InputError(_ONE_BAND)
    values, notes = read_grid(source, headings) if is_text_table(source) else (source, ())
    with gdal_runtime():
        band = pick_one(open_bands(values, "image 1"), *reading.bands)
        masked = MaskedImage.of(partial(_read_band, band, reading), band.grid, mask)
        with naming(source):
            image, sampling = masked.image()
            if band.palette is not None and not classes:
                image = _grey_levels(image, band.palette)
    return image, notes + sampling + (() if reading.keeps_zeros else _fill_notes(image))


def _read_band(band: Band, reading: ReadOptions, box: Box) -> Float32:
    if band.is_complex:
        power = np.abs(band.read_stored(box)).astype(np.float32) ** 2
        return np.where((power > 0) | reading.keeps_zeros, power, np.float32(np.nan))
    image = band.read(box)
    if reading.fills:
        stored = band.read_stored(box)
        # A fill such as -9999.9 matches only once it is rounded as the file's values are.
        fills = np.array(reading.fills, stored.dtype if stored.dtype.kind == "f" else np.float64)
        image[np.isin(stored, fills)] = np.nan
    return image


def _grey_levels(indices: Float64, palette: UInt8) -> Float64:
    valid = indices < len(palette)
    colours = palette[indices[valid].astype(np.int64), :3]
    if (colours != colours[:, :1]).any():
        raise InputError("this is a map of colours, not of values. Use 'fit potts' for classes.")
    grey = np.full_like(indices, np.nan)
    grey[valid] = colours[:, 0]
    return grey


def _fill_notes(image: Float64) -> Notes:
    """Many exact zeros among fractions are more likely fill than measurements."""
    known = image[np.isfinite(image)]
    zeros, fractions = np.mean(known == 0), np.mean(known != np.round(known))
    if zeros < 0.01 or fractions < 0.9 * (1 - zeros) or np.unique(known).size < 100:
        return ()
    return (Note("warning", f"{zeros:.0%} of the values are 0; if that is fill, use --nodata 0"),)


def read_series(
    source: Any, mask: Raster | None, reading: ReadOptions, headings: Headings
) -> tuple[Float64, Model, Int64 | None, Notes]:
    """The sample ``(dates, n)``, what its values are, and the block of each pixel of a raster."""
    if reading.units == "coherence":
        raise InputError(_NO_COHERENCE)
    items = list(source) if isinstance(source, list | tuple) else [source]
    is_array_table = _is_array_table(source)
    if not is_array_table and not any(map(is_text_table, items)):
        if len(items) > 1 and len(reading.bands) > 1:
            raise InputError(_ONE_BAND)
        return _from_rasters(source, mask, reading)
    if mask is not None or reading.bands or (len(items) > 1 and not is_array_table):
        raise InputError("Give one table, with a column for each date and no --mask or --band.")
    notes: Notes = ()
    if is_array_table:
        grid = np.ma.filled(np.ma.asarray(source, np.float64), np.nan)
    else:
        grid, notes = read_grid(items[0], headings, is_series=True)
    with naming(source):
        if grid.shape[1] > limits.MAX_DATES:
            raise InputError(
                f"{grid.shape[1]} dates are more than the limit of {limits.MAX_DATES}. "
                "A table has a column for each date, and a row for each series."
            )
        if (stride := math.ceil(len(grid) / _most_series(grid.shape[1]))) > 1:
            notes += (Note("guess", f"the table is long, so one row in {stride} is used"),)
        grid = np.where(np.isin(grid, reading.fills), np.nan, grid)[:: max(stride, 1)]
        sample, model, guess = _in_model_units(grid.T, reading.units)
    return sample, model, None, notes + guess


def _is_array_table(source: Any) -> bool:
    """Whether a source is a table of real numbers in memory, as opposed to images."""
    if isinstance(source, list | tuple):
        return bool(source) and all(not is_path(row) and np.ndim(row) == 1 for row in source)
    return np.ndim(source) == 2 and not np.iscomplexobj(source)


def _most_series(dates: int) -> int:
    return min(_MAX_SERIES, _MAX_PAIRS // max(math.comb(dates, 2), 1))


def _from_rasters(
    images: Images, mask: Raster | None, reading: ReadOptions
) -> tuple[Float64, Model, Int64, Notes]:
    with gdal_runtime():
        # The fit measures the looks itself, so the reader need not.
        stack = open_stack(images, replace(reading, looks=1.0))
        if stack.is_coherence:
            raise InputError(_NO_COHERENCE)
        if len(stack.bands) > 1:
            raise InputError("A series is fitted to one band at a time. Give --band once.")
        masked = MaskedImage.of(lambda box: stack.read(box)[0], stack.grid, mask)
        with naming(images):
            sample, blocks, notes = masked.series(_most_series(stack.dates))
    return sample, stack.model, blocks, (*stack.notes, *notes)


def _in_model_units(sample: Float64, units: str) -> tuple[Float64, Model, Notes]:
    notes: Notes = ()
    if units == "auto":
        # A table has no neighbours, so each date is one row of an image.
        speckles = [measure(date[None, None].astype(np.float32)) for date in sample]
        choice = guess_jointly(speckles)
        units, sample = choice.units, sample * choice.scale
        text = f"the values are read as {units}: {choice.reason} (--units overrides)"
        notes = (Note("guess" if choice.sure else "warning", text),)
    if units == "amplitude":
        sample = sample * np.abs(sample)
    elif units == "db":
        with np.errstate(over="ignore"):
            sample = 10 ** (sample / 10)
    return sample, "counts" if units == "counts" else "power", notes
