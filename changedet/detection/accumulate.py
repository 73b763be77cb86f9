"""Add up the evidence over the dates: each pixel's run of dates that depart the same way.

This is the cumulative sum of Page (Biometrika 41, 1954), in the form for several channels of
Pignatiello and Runger (Journal of Quality Technology 22, 1990). A run goes on while its mean
exceeds half the least change that counts, and its first date is the onset. The mean of ``n``
dates against a level from ``m`` has ``(1/n + 1/m) / 2`` of a pair's variance, which is how a
clearing of 2 dB comes to stand out.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Shape
from changedet.core.jit.decorators import inlined, kernel
from changedet.core.jit.lanes import (
    WIDTH,
    Lanes,
    at_least,
    at_most,
    get,
    is_known,
    like,
    put,
    sqrt,
    where,
)
from changedet.detection.baseline import Departure, precision_of
from changedet.detection.parameters import Parameters

CONTRAST_WEIGHT = 0.1
"""Of a contrast's square beside the brightness's. A contrast has twice the speckle."""
LONGEST_RUN = 250
"""Dates. Older ones fade from the mean, since the state cannot hold a count over 255."""


class Accumulator(NamedTuple):
    """Each pixel's run. The dates of all tracks add to it.

    Attributes:
        change: ``(channels, rows, cols)``, the mean change in dB; NaN before any date.
        smoothed: The mean of the smoothed changes, by which the run is followed.
        dates: ``(rows, cols)``, the number of dates in the run.
        level_dates: ``(rows, cols)``, the mean number of dates that their usual levels rested on.
        onset: ``(rows, cols)``, the number of its first date, counted from 1.
    """

    change: Float32
    smoothed: Float32
    dates: Float32
    level_dates: Float32
    onset: NDArray[np.uint16]

    def each_map(self, function: Callable[[Any], Any]) -> "Accumulator":
        """The runs with a function applied to each of their maps."""
        return Accumulator._make(map(function, self))

    @property
    def strength(self) -> Float32:
        """The size of each run in dB, as that of a pair which is equally far from chance."""
        size = np.sqrt(inner_product(self.smoothed, self.smoothed))
        return np.multiply(size, precision_of(self.dates, self.level_dates), out=size)


def inner_product(first: Float32, second: Float32) -> Float32:
    """Of two ``(channels, rows, cols)`` changes. What is not known counts as 0."""
    first_flat, second_flat = _flat(first), _flat(second)
    product = np.empty(first_flat.shape[-1], np.float32)
    _inner_product(first_flat, second_flat, product)
    return _shaped(product, first.shape[1:])


def run_of(departure: Departure, level_dates: Float32, number: int) -> Accumulator:
    """The runs that the date with this ``number`` begins, against levels from so many dates."""
    is_seen = ~np.isnan(departure.change[0])
    dates = is_seen.astype(np.float32)
    onset = is_seen * np.uint16(number)
    return Accumulator(departure.change, departure.smoothed, dates, level_dates, onset)


def accumulate(
    run: Accumulator,
    latest: Accumulator,
    spread: Float32,
    parameters: Parameters,
    fixed_onset: bool = False,
) -> Accumulator:
    """Add a date to each run, or begin a new run with it.

    Args:
        run: Up to the date before.
        latest: The ``run_of`` the date.
        spread: ``(rows, cols)``, the standard deviation of the date's smoothed brightness.
        parameters: The engine's constants.
        fixed_onset: Never begin again.
    """
    earlier, date = run.each_map(_flat), latest.each_map(_flat)
    flat = earlier.each_map(np.empty_like)
    allowance = np.float32(parameters.least_db / 2)
    _add_date(earlier, date, _flat(spread), allowance, fixed_onset, flat)

    runs = flat.each_map(lambda values: _shaped(values, spread.shape))
    # A run of one date has just begun. Numbers only grow, so the larger is the later onset.
    np.maximum(run.onset, (runs.dates == 1) * latest.onset, out=runs.onset)
    return runs


def strongest(
    earlier: Accumulator, run: Accumulator, spread: Float32, parameters: Parameters
) -> Accumulator:
    """Each pixel's run, unless an ``earlier`` one was both clear and stronger.

    So a flood that has drained by the last date is still found.
    """
    clear = np.float32(parameters.clear_run_sigmas) * spread
    strength = earlier.strength
    is_kept = (strength > clear) & (strength > run.strength)
    if not is_kept.any():
        return run
    merged = run.each_map(np.copy)
    for name, values in merged._asdict().items():
        np.copyto(values, getattr(earlier, name), where=is_kept)
    return merged


def supports(departure: Departure, run: Accumulator) -> Bool:
    """Where a date lies nearer to the mean of its run than to no change."""
    agreement = inner_product(departure.smoothed, run.smoothed)
    return np.asarray(2 * agreement > inner_product(run.smoothed, run.smoothed))


def ended(runs: Accumulator, where: Bool) -> Accumulator:
    """The runs, with none at these ``(rows, cols)`` pixels."""
    keep = (~where).astype(np.float32)
    return runs._replace(
        change=runs.change * keep, smoothed=runs.smoothed * keep, dates=runs.dates * keep
    )


def _flat(maps: NDArray[Any]) -> NDArray[Any]:
    """``(..., rows, cols)`` as ``(..., pixels)``, filled up to whole vectors for the kernels."""
    flat = np.ascontiguousarray(maps).reshape(*maps.shape[:-2], -1)
    if lacking := -flat.shape[-1] % WIDTH:
        flat = np.concatenate([flat, np.zeros((*flat.shape[:-1], lacking), flat.dtype)], axis=-1)
    return flat


def _shaped(flat: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """The inverse of ``_flat``."""
    return flat[..., : math.prod(shape)].reshape(*flat.shape[:-1], *shape)


@kernel
def _add_date(
    run: Accumulator,
    latest: Accumulator,
    spread: Float32,
    allowance: np.float32,
    fixed_onset: bool,
    out: Accumulator,
) -> None:
    """All of ``accumulate`` but the onset, on flat maps."""
    for pixel in range(0, len(spread), WIDTH):
        earlier_dates, seen = get(run.dates, pixel), get(latest.dates, pixel)
        dates = at_most(earlier_dates + seen, LONGEST_RUN)
        rate = seen / at_least(dates, 1)

        goes_on = earlier_dates > 0
        if not fixed_onset:
            run_square = agreement = extended_square = date_square = like(rate, 0)
            for channel in range(len(run.smoothed)):
                old = get(run.smoothed, (channel, pixel))
                new = get(latest.smoothed, (channel, pixel))
                extended = _running_mean(old, new, rate)
                run_square += _product(channel, old, old)
                agreement += _product(channel, extended, old)
                extended_square += _product(channel, extended, extended)
                date_square += _product(channel, new, new)
            size = sqrt(run_square)
            goes_on &= (size > allowance) & (agreement > allowance * size)
            # A sudden change must not be diluted by a run that chance began just before it.
            chance = get(spread, pixel)
            goes_on &= date_square <= dates * extended_square + chance * chance

        begins = ~goes_on & (seen > 0)
        rate = where(begins, 1, rate)
        put(out.dates, pixel, where(begins, 1, dates))
        old, new = get(run.level_dates, pixel), get(latest.level_dates, pixel)
        put(out.level_dates, pixel, _running_mean(old, new, rate))
        for channel in range(len(run.smoothed)):
            at = (channel, pixel)
            put(out.change, at, _running_mean(get(run.change, at), get(latest.change, at), rate))
            old, new = get(run.smoothed, at), get(latest.smoothed, at)
            put(out.smoothed, at, _running_mean(old, new, rate))


@kernel
def _inner_product(first: Float32, second: Float32, out: Float32) -> None:
    for pixel in range(0, len(out), WIDTH):
        total = _product(0, get(first, (0, pixel)), get(second, (0, pixel)))
        for channel in range(1, len(first)):
            total += _product(channel, get(first, (channel, pixel)), get(second, (channel, pixel)))
        put(out, pixel, total)


@inlined
def _running_mean(old: Lanes, new: Lanes, rate: Lanes) -> Lanes:
    """Either value may be unknown. A ``rate`` of 1 begins anew."""
    moved = where(is_known(new), old + rate * (new - old), old)
    return where(is_known(old) & (rate < 1), moved, new)


@inlined
def _product(channel: int, first: Lanes, second: Lanes) -> Lanes:
    product = (CONTRAST_WEIGHT if channel else 1.0) * first * second
    return where(is_known(product), product, 0)
