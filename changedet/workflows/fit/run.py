"""One model for a whole sample: the functions behind ``changedet fit``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict, TypeVar, Unpack

import numpy as np

from changedet.core.arrays import Float64, Images, Int64, Raster
from changedet.core.errors import InputError
from changedet.core.notes import Note, announce
from changedet.io.options import ReadOptions
from changedet.models.fields import markov, potts
from changedet.models.fit import Fit
from changedet.models.series import fit as series
from changedet.models.sinar import fit as sinar
from changedet.models.variogram import fit as variogram
from changedet.workflows.fit.inputs import naming, read_image, read_series
from changedet.workflows.fit.table import Headings
from changedet.workflows.options.commands import FIT, FIT_SERIES, checked, documented
from changedet.workflows.options.fit import (
    IntervalOptions,
    PottsOptions,
    SampleOptions,
    SeriesOptions,
    SinarOptions,
    VariogramOptions,
)

_LARGEST_LABEL = 2**24

Own = TypeVar("Own", bound=SampleOptions)


class FitReadOptions(TypedDict, total=False):
    """The keyword options that say how the input of any fit is read."""

    band: int | str | Sequence[int | str] | None
    nodata: float | str | Sequence[float | str] | None
    header: bool | None
    row_names: bool | None
    strict: bool


@documented(FIT_SERIES, SeriesOptions)
def fit_series(
    images: Images,
    *,
    looks: float | str = "auto",
    max_lag: int | None = None,
    weights: Sequence[float] | None = None,
    units: str = "auto",
    mask: Raster | None = None,
    **reading: Unpack[FitReadOptions],
) -> Fit:
    """Fit one ``scale``, the ``looks`` and a correlation ``rho ** lag`` to a series of dates.

    ``images`` is a sequence of rasters or arrays, a ``(dates, rows, cols)`` array, one raster with
    dates as bands, or a CSV table or ``(series, dates)`` array with a column for each date.

    >>> intensity = np.random.default_rng(0).gamma(3, size=(5000, 2))
    >>> counts = np.random.default_rng(1).poisson(intensity[:, [0, 0, 1]])
    >>> round(fit_series(counts, looks=3).estimates["scale"], 1)
    1.0
    """
    given = dict(reading, looks=looks, max_lag=max_lag, weights=weights, units=units, mask=mask)
    options, read_options = _checked(given, SeriesOptions, FIT_SERIES)
    sample, model, blocks, notes = read_series(
        images, options.mask, read_options, _headings(options)
    )
    announce(notes)
    held = None if options.looks == "auto" else options.looks
    with naming(images):
        fit = series.fit_series(sample, model, held, options.max_lag, options.weights, blocks)
    return _noted(fit, notes)


@documented(FIT, PottsOptions)
def fit_potts(
    image: Raster,
    *,
    windows: str = "pixels",
    mask: Raster | None = None,
    **reading: Unpack[FitReadOptions],
) -> Fit:
    """Fit the Potts model's ``beta`` and colour terms to an image of whole-numbered classes.

    ``image`` is the path of a raster or a CSV grid, or a ``(rows, cols)`` array, which may be
    masked. A raster of over four million pixels is fitted to a fixed sample. Negative and
    nodata pixels are ignored.

    >>> classes = np.random.default_rng(0).integers(3, size=(100, 100))
    >>> list(fit_potts(classes).estimates)
    ['colour_1', 'colour_2', 'beta']
    """
    options, read_options = _checked(dict(reading, windows=windows, mask=mask), PottsOptions)
    values, notes = _image(image, options, read_options, classes=True)
    with naming(image):
        return _noted(potts.fit_potts(_labels(values), options.windows), notes)


@documented(FIT, IntervalOptions)
def fit_markov(
    image: Raster,
    *,
    level: float = 0.95,
    mask: Raster | None = None,
    **reading: Unpack[FitReadOptions],
) -> Fit:
    """Fit the two-state Markov field's ``intercept`` and ``interaction``, with intervals.

    ``image`` is the path of a raster or a CSV grid, or a ``(rows, cols)`` array, which may be
    masked. A raster of over four million pixels is fitted to a fixed sample. It holds
    two values.

    >>> fit = fit_markov(np.random.default_rng(0).random((100, 100)) < 0.3)
    >>> lower, upper = fit.details["intervals"]["interaction"]
    >>> lower < 0 < upper
    True
    """
    options, read_options = _checked(dict(reading, level=level, mask=mask), IntervalOptions)
    values, notes = _image(image, options, read_options, classes=True)
    with naming(image):
        return _noted(markov.fit_markov(_labels(values), options.level), notes)


@documented(FIT, SinarOptions)
def fit_sinar(
    image: Raster,
    *,
    method: str = "cml",
    diagonal: bool = True,
    mask: Raster | None = None,
    **reading: Unpack[FitReadOptions],
) -> Fit:
    """Fit SINAR(1,1)'s ``alpha_up``, ``alpha_left``, ``alpha_diagonal`` and ``lambda`` to counts.

    ``image`` is the path of a raster or a CSV grid, or a ``(rows, cols)`` array, which may be
    masked. A raster of over four million pixels is fitted to a fixed sample.

    >>> counts = np.random.default_rng(0).poisson(4, (100, 100))
    >>> round(fit_sinar(counts, method="yule-walker").estimates["lambda"])
    4
    """
    given = dict(reading, method=method, diagonal=diagonal, mask=mask)
    options, read_options = _checked(given, SinarOptions)
    values, notes = _image(image, options, read_options)
    with naming(image):
        return _noted(sinar.fit_sinar(values, options.method, options.diagonal), notes)


@documented(FIT, VariogramOptions)
def fit_variogram(
    image: Raster,
    *,
    sill: float | None = None,
    max_distance: float | None = None,
    level: float = 0.95,
    mask: Raster | None = None,
    **reading: Unpack[FitReadOptions],
) -> Fit:
    """Fit the ``rate``, per pixel, of the variogram ``sill * (1 - exp(-rate * distance))``.

    ``image`` is the path of a raster or a CSV grid, or a ``(rows, cols)`` array, which may be
    masked. A raster of over four million pixels is fitted to a fixed sample. The values
    are taken as they are stored, except that complex ones give power.

    >>> noise = np.random.default_rng(0).normal(size=(61, 61))
    >>> fit = fit_variogram(noise[1:, 1:] + noise[1:, :-1] + noise[:-1, 1:] + noise[:-1, :-1])
    >>> round(fit.details["range"])
    1
    """
    given = dict(reading, sill=sill, max_distance=max_distance, level=level, mask=mask)
    options, read_options = _checked(given, VariogramOptions)
    values, notes = _image(image, options, read_options)
    with naming(image):
        fit = variogram.fit_variogram(values, options.sill, options.max_distance, options.level)
    return _noted(fit, notes)


def _checked(
    given: Mapping[str, Any], own: type[Own], shared: Sequence[str] = FIT
) -> tuple[Own, ReadOptions]:
    """A model's own options, and how to read its rasters."""
    options, settings = checked(given, shared, own)
    return options, settings.reading


def _headings(options: SampleOptions) -> Headings:
    return Headings(options.header, options.row_names)


def _image(
    image: Raster, options: SampleOptions, reading: ReadOptions, classes: bool = False
) -> tuple[Float64, tuple[Note, ...]]:
    values, notes = read_image(image, options.mask, reading, _headings(options), classes)
    announce(notes)
    return values, notes


def _labels(values: Float64) -> Int64:
    known = values[values >= 0]
    if (wrong := known[(known != np.round(known)) | (known > _LARGEST_LABEL)]).size:
        raise InputError(f"{wrong[0]:g} is not a class. Classify or threshold the image first.")
    if not known.size or not np.ptp(known):
        raise InputError(
            "there are fewer than two classes. Negative and nodata pixels are ignored."
        )
    return np.where(values >= 0, values, -1).astype(np.int64)


def _noted(fit: Fit, reading_notes: tuple[Note, ...]) -> Fit:
    announce(fit.notes)
    return replace(fit, notes=reading_notes + fit.notes)
