"""One model for a whole sample: the functions behind ``changedet fit``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack, get_args

import numpy as np

from changedet.core.arrays import Float64, Images, Int64, Raster
from changedet.core.errors import InputError
from changedet.core.notes import Note, announce
from changedet.io.options import ReadOptions
from changedet.models.fields import markov, potts
from changedet.models.fit import Fit, require_level
from changedet.models.series import fit as series
from changedet.models.sinar import fit as sinar
from changedet.models.sinar.process import SinarMethod
from changedet.models.variogram import fit as variogram
from changedet.workflows.fit.inputs import naming, read_image, read_series
from changedet.workflows.fit.table import Layout
from changedet.workflows.options.commands import documented
from changedet.workflows.options.settings import Settings

_LARGEST_LABEL = 2**24


class Reading(TypedDict, total=False):
    """The keyword options that say how the input of any fit is read."""

    band: int | str | Sequence[int | str] | None
    nodata: float | str | Sequence[float | str] | None
    header: bool | None
    row_names: bool | None
    strict: bool


_INPUT_HELP = """Input:
    image: A raster's path, a CSV grid's path, or a ``(rows, cols)`` array, which may be masked.
        A raster of over four million pixels is fitted to a fixed sample.
    mask: A raster, an array or polygons that are 1 on the ground to fit.
    header, row_names: Whether a CSV file has them. By default its cells tell.
"""


@documented(["units", "looks", "band", "nodata", "strict"], _INPUT_HELP)
def fit_series(
    images: Images,
    *,
    looks: float | str = "auto",
    max_lag: int | None = None,
    weights: Sequence[float] | None = None,
    units: str = "auto",
    mask: Raster | None = None,
    **reading: Unpack[Reading],
) -> Fit:
    """Fit one ``scale``, the ``looks`` and a correlation ``rho ** lag`` to a series of dates.

    ``images`` is a sequence of rasters or arrays, a ``(dates, rows, cols)`` array, one raster with
    dates as bands, or a CSV table or ``(series, dates)`` array with a column for each date.
    ``weights`` are those of the pairs at the lags 1, 2, ...
    ``max_lag`` leaves out the pairs that are more dates apart.

    >>> intensity = np.random.default_rng(0).gamma(3, size=(5000, 2))
    >>> counts = np.random.default_rng(1).poisson(intensity[:, [0, 0, 1]])
    >>> round(fit_series(counts, looks=3).estimates["scale"], 1)
    1.0
    """
    read_options, layout = _reading(reading, units=units, looks=looks)
    held = None if read_options.looks == "auto" else read_options.looks
    options = series.SeriesOptions(held, max_lag, weights)
    sample, model, blocks, notes = read_series(images, mask, read_options, layout)
    announce(notes)
    with naming(images):
        return _noted(series.fit_series(sample, model, options, blocks), notes)


@documented(["band", "nodata", "strict"], _INPUT_HELP)
def fit_potts(
    image: Raster,
    *,
    windows: str = "pixels",
    mask: Raster | None = None,
    **reading: Unpack[Reading],
) -> Fit:
    """Fit the Potts model's ``beta`` and colour terms to an image of whole-numbered classes.

    ``windows`` is ``"pixels"`` or ``"pairs"``. Negative and nodata pixels are ignored.

    >>> classes = np.random.default_rng(0).integers(3, size=(100, 100))
    >>> list(fit_potts(classes).estimates)
    ['colour_1', 'colour_2', 'beta']
    """
    chosen = _choice("--windows", windows, potts.Windows)
    values, notes = _image(image, mask, reading, classes=True)
    with naming(image):
        return _noted(potts.fit_potts(_labels(values), chosen), notes)


@documented(["band", "nodata", "strict"], _INPUT_HELP)
def fit_markov(
    image: Raster, *, level: float = 0.95, mask: Raster | None = None, **reading: Unpack[Reading]
) -> Fit:
    """Fit the two-state Markov field's ``intercept`` and ``interaction``, with intervals.

    ``level`` is the probability inside an interval.

    >>> fit = fit_markov(np.random.default_rng(0).random((100, 100)) < 0.3)
    >>> lower, upper = fit.details["intervals"]["interaction"]
    >>> lower < 0 < upper
    True
    """
    require_level(level)
    values, notes = _image(image, mask, reading, classes=True)
    with naming(image):
        return _noted(markov.fit_markov(_labels(values), level), notes)


@documented(["band", "nodata", "strict"], _INPUT_HELP)
def fit_sinar(
    image: Raster,
    *,
    method: str = "cml",
    diagonal: bool = True,
    mask: Raster | None = None,
    **reading: Unpack[Reading],
) -> Fit:
    """Fit SINAR(1,1)'s ``alpha_up``, ``alpha_left``, ``alpha_diagonal`` and ``lambda`` to counts.

    ``method`` is ``"cml"`` or ``"yule-walker"``. ``diagonal`` includes the pixel above and left.

    >>> counts = np.random.default_rng(0).poisson(4, (100, 100))
    >>> round(fit_sinar(counts, method="yule-walker").estimates["lambda"])
    4
    """
    chosen = _choice("--method", method, SinarMethod)
    values, notes = _image(image, mask, reading)
    with naming(image):
        return _noted(sinar.fit_sinar(values, chosen, diagonal), notes)


@documented(["band", "nodata", "strict"], _INPUT_HELP)
def fit_variogram(
    image: Raster,
    *,
    sill: float | None = None,
    max_distance: float | None = None,
    level: float = 0.95,
    mask: Raster | None = None,
    **reading: Unpack[Reading],
) -> Fit:
    """Fit the ``rate``, per pixel, of the variogram ``sill * (1 - exp(-rate * distance))``.

    The values are taken as they are stored, except that complex ones give power. ``sill`` is
    the field's variance, by default the sample's. ``max_distance`` is the largest distance to fit,
    in pixels. ``level`` is the probability inside an interval.

    >>> noise = np.random.default_rng(0).normal(size=(61, 61))
    >>> fit = fit_variogram(noise[1:, 1:] + noise[1:, :-1] + noise[:-1, 1:] + noise[:-1, :-1])
    >>> round(fit.details["range"])
    1
    """
    options = variogram.VariogramOptions(sill, max_distance, level)
    values, notes = _image(image, mask, reading)
    with naming(image):
        return _noted(variogram.fit_variogram(values, options), notes)


def _reading(reading: Reading, **more: Any) -> tuple[ReadOptions, Layout]:
    options: dict[str, Any] = dict(reading)
    layout = Layout(options.pop("header", None), options.pop("row_names", None))
    return Settings.of(options | more, ["band", "nodata", "strict", *more]).reading, layout


def _image(
    image: Raster, mask: Raster | None, reading: Reading, classes: bool = False
) -> tuple[Float64, tuple[Note, ...]]:
    values, notes = read_image(image, mask, *_reading(reading), classes)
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


def _choice(option: str, value: str, choices: Any) -> Any:
    if value not in get_args(choices):
        raise InputError(f"{option} must be {' or '.join(get_args(choices))}, not {value!r}.")
    return value


def _noted(fit: Fit, reading_notes: tuple[Note, ...]) -> Fit:
    announce(fit.notes)
    return replace(fit, notes=reading_notes + fit.notes)
