"""Decide what the values of each date are: the user first, then the file, then the values."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from changedet.core.errors import InputError
from changedet.io.options import ReadOptions
from changedet.io.probe.guess import (
    MOST_DECIBELS,
    STRETCHED,
    UnitsChoice,
    guess_alone,
    guess_units,
    in_decibels,
)
from changedet.io.probe.layer import ImageLayer
from changedet.io.probe.speckle import Speckle

LINEAR = ("power", "amplitude")
# Even where nothing is coherent, a window's estimate is about this. Most backscatter is lower.
LEAST_COHERENCE = 0.15


def decide_units(
    layers: Sequence[ImageLayer],
    speckles: Sequence[Speckle],
    options: ReadOptions,
    earlier: UnitsChoice | None = None,
    co_polarised: UnitsChoice | None = None,
) -> list[UnitsChoice]:
    """A choice for each date of one band.

    What an ``earlier`` run chose replaces any guess. Between power and amplitude, a guess follows
    the ``co_polarised`` band, which is farther from the noise.
    """
    dates = list(zip(layers, speckles, strict=True))
    top = max(speckle.high for speckle in speckles)
    stated = [_stated(layer, speckle, options, top) or earlier for layer, speckle in dates]
    choices = []
    for (layer, speckle), choice in zip(dates, guess_units(speckles, stated), strict=True):
        is_open = choice.basis == "values" and choice.units in LINEAR and not speckle.whole
        if co_polarised and is_open and co_polarised.units in LINEAR and not speckle.negative:
            choice = replace(co_polarised, scale=1.0) if choice.reason != STRETCHED else choice
        _check_plausible(layer, choice, speckle)
        gain = layer.band.label.gain
        if isinstance(gain, float) and (layer.band.is_complex or choice.units == "amplitude"):
            choice = replace(choice, scale=math.sqrt(gain))
        choices.append(choice)
    return choices


def _stated(
    layer: ImageLayer, speckle: Speckle, options: ReadOptions, top: float
) -> UnitsChoice | None:
    if layer.band.is_complex:
        if options.units in ("counts", "coherence") or options.db_range:
            what, flag = ("dB", "--db-range") if options.db_range else (options.units, "--units")
            raise InputError(f"{layer.name} is complex, so it cannot be {what}. Drop {flag}.")
        return UnitsChoice("power", "complex samples", "type")
    if options.db_range:
        return _unstretched(layer, speckle, options, top)
    named = layer.band.label.units
    if options.units != "auto":
        choice = UnitsChoice(options.units, "--units", "option")
    elif named and named.units == "coherence":
        full = _full_coherence(speckle, top)
        if named.by_name and not (full and speckle.median > LEAST_COHERENCE * full):
            return None
        choice = UnitsChoice(named.units, named.reason, "tag")
    elif named and not (named.by_name and _is_converted(named.units, speckle)):
        choice = UnitsChoice(named.units, named.reason, "tag")
    else:
        return None
    if choice.units == "coherence":
        return _as_coherence(choice, layer, speckle, top)
    return in_decibels(choice, speckle) if choice.units == "db" and speckle.negative else choice


def _full_coherence(speckle: Speckle, top: float) -> int | None:
    """The value that stands for a coherence of 1, or None if the values cannot be coherence."""
    if speckle.negative > 0.01:
        return None
    if top <= 1.05:
        return 1
    return next((full for full in (100, 255, 1000, 10_000) if speckle.whole and top <= full), None)


def _as_coherence(
    choice: UnitsChoice, layer: ImageLayer, speckle: Speckle, top: float
) -> UnitsChoice:
    full = _full_coherence(speckle, top)
    if full is None:
        raise InputError(
            f"{layer.name} has values from {speckle.low:g} to {speckle.high:g}, so it cannot be "
            f"coherence ({choice.reason}), which runs from 0 to 1. Give its real --units."
        )
    if full == 1:
        return choice
    return UnitsChoice(
        "coherence", f"whole numbers, of which {full} is taken for 1", scale=1 / full
    )


def _is_converted(named: str, speckle: Speckle) -> bool:
    """Whether the values are plainly not in the units that the file's name gives."""
    guess = guess_alone(speckle)
    rescaled = guess.reason == STRETCHED or (speckle.whole and named == "power")
    return speckle.count > 0 and (rescaled or (guess.units == "db") != (named == "db"))


def _unstretched(
    layer: ImageLayer, speckle: Speckle, options: ReadOptions, top: float
) -> UnitsChoice:
    """``top`` is near the largest value of any date, which tells the range that floats fill."""
    if options.units not in ("auto", "db") or options.db_range is None:
        raise InputError(f"--db-range says that the values are dB. Drop --units {options.units}.")
    band = layer.band
    if band.palette is not None:
        full = 255
    elif band.is_integer and not band.is_scaled:
        full = int(np.iinfo(band.dtype).max)
    else:
        full = 1 if top < 3 else 255 if top <= 255 else 65_535
    if speckle.negative > 0.5 or (speckle.count and not 0.02 < top / full < 3):
        raise InputError(
            f"{layer.name} has values around {speckle.median:g}, which are not stretched to "
            f"0-{full:,}. Drop --db-range."
        )
    low, high = options.db_range
    return UnitsChoice("db", "--db-range", "option", scale=(high - low) / full, offset=low)


def _check_plausible(layer: ImageLayer, choice: UnitsChoice, speckle: Speckle) -> None:
    if layer.band.label.part and 0.4 < speckle.negative < 0.6 and choice.basis != "option":
        raise InputError(
            f"{layer.name} is the {layer.band.label.part} part of complex samples. "
            "Give the other part too."
        )
    median = speckle.median * choice.scale + choice.offset
    if choice.units == "db" and abs(median) > MOST_DECIBELS:
        raise InputError(
            f"{layer.name} has values around {speckle.median:g}, too large for decibels.\n"
            "If they are stretched, give --db-range LOW HIGH; else give --units."
        )
    linear = 0 < median < 1 and not speckle.negative and speckle.variation > 0.1
    if choice.units == "db" and choice.basis in ("tag", "earlier") and linear and not choice.offset:
        raise InputError(
            f"{layer.name} has small positive values, not like decibels ({choice.reason}). "
            "Say which is right with --units power, --units db or --db-range."
        )
    # Noise removal can leave most of the sea a little below zero, but not far below.
    most_negative = 0.7 if speckle.median < -0.5 else 0.99
    if choice.units in LINEAR and speckle.negative > most_negative:
        raise InputError(
            f"{layer.name} is {speckle.negative:.0%} negative, so it cannot be {choice.units} "
            f"({choice.reason}). For decibels give --units db; for a fill value, --nodata."
        )
