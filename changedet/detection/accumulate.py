"""Add up the evidence over the dates: each pixel's run of dates that depart the same way.

This is the cumulative sum of Page (Biometrika 41, 1954), in the form for several channels of
Pignatiello and Runger (Journal of Quality Technology 22, 1990). A run goes on while its mean
exceeds half the least change that counts, and its first date is the onset. The mean of ``n``
dates against a level from ``m`` has ``(1/n + 1/m) / 2`` of a pair's variance, which is how a
clearing of 2 dB comes to stand out.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Float32
from changedet.core.jit.decorators import kernel
from changedet.detection.baseline import Departure, precision_of
from changedet.detection.parameters import Parameters

CONTRAST_WEIGHT = 0.1
"""Of a contrast's square beside the brightness's. A contrast has twice the speckle."""
DOUBT_SIGMAS = 2.0
"""A date counts half for the usual level where its run is this significant."""
MOST_DATES = 250


@dataclass(frozen=True)
class Accumulator:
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

    def where(self, chosen: Bool, other: "Accumulator") -> "Accumulator":
        """These runs at the ``(rows, cols)`` pixels that are chosen, and the other's elsewhere."""
        if not chosen.any():
            return other
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Accumulator(*(np.where(chosen, own, theirs) for own, theirs in pairs))

    @property
    def size(self) -> Float32:
        """Of each run's smoothed change, in dB."""
        return np.sqrt(inner_product(self.smoothed, self.smoothed))

    @property
    def precision(self) -> Float32:
        """How many times less speckle each run has than a pair."""
        return precision_of(self.dates, self.level_dates)

    @property
    def strength(self) -> Float32:
        """The size of each run in dB, as that of a pair which is equally far from chance."""
        return self.size * self.precision


def inner_product(first: Float32, second: Float32) -> Float32:
    """Of two ``(channels, rows, cols)`` changes. What is not known counts as 0."""
    product = np.zeros(first.shape[1:], np.float32)
    _add_products(np.ascontiguousarray(first), np.ascontiguousarray(second), product)
    return product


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
        fixed_onset: Never begin again. An onset that the data choose upsets a false-alarm rate.
    """
    dates = np.minimum(run.dates + latest.dates, np.float32(MOST_DATES))
    rate = latest.dates / np.maximum(dates, 1)
    goes_on = run.dates > 0
    if not fixed_onset:
        extended = _with_date(run.smoothed, latest.smoothed, rate)
        allowance = np.float32(parameters.least_db / 2)
        size = run.size
        holds = (size > allowance) & (inner_product(extended, run.smoothed) > allowance * size)
        # A sudden change must not be diluted by a run that chance began just before it.
        alone = inner_product(latest.smoothed, latest.smoothed)
        together = dates * inner_product(extended, extended)
        goes_on &= holds & (alone <= together + spread**2)

    begins = ~goes_on & (latest.dates > 0)
    rate = np.maximum(rate, begins)
    return Accumulator(
        change=_with_date(run.change, latest.change, rate),
        smoothed=_with_date(run.smoothed, latest.smoothed, rate),
        dates=dates + begins * (1 - dates),
        level_dates=run.level_dates + rate * (latest.level_dates - run.level_dates),
        onset=np.maximum(run.onset, begins * latest.onset),
    )


def strongest(
    earlier: Accumulator, run: Accumulator, spread: Float32, parameters: Parameters
) -> Accumulator:
    """Each pixel's run, unless an ``earlier`` one was both clear and stronger.

    So a flood that has drained by the last date is still found.
    """
    clear = np.float32(parameters.outlier_sigmas + 1) * spread
    return earlier.where(earlier.strength > np.maximum(run.strength, clear), run)


def supports(departure: Departure, run: Accumulator) -> Bool:
    """Where a date lies nearer to the mean of its run than to no change."""
    agreement = inner_product(departure.smoothed, run.smoothed)
    return np.asarray(2 * agreement > inner_product(run.smoothed, run.smoothed))


def trust_of(run: Accumulator, spread: Float32) -> Float32:
    """From 0 to 1, how surely each pixel is unchanged.

    A change that is not yet significant must not be learnt as the usual level.
    """
    squared = np.square(run.strength / (np.float32(DOUBT_SIGMAS) * spread))
    return np.asarray(1 / (1 + squared * squared))


def _with_date(mean: Float32, values: Float32, rate: Float32) -> Float32:
    """A running mean of ``(channels, rows, cols)``, which a ``rate`` of 1 begins anew."""
    updated = mean.copy()
    _update_mean(updated, np.ascontiguousarray(values), rate)
    return updated


@kernel
def _update_mean(mean: Float32, values: Float32, rate: Float32) -> None:
    for channel in range(mean.shape[0]):
        for row in range(mean.shape[1]):
            for column in range(mean.shape[2]):
                old, new = mean[channel, row, column], values[channel, row, column]
                share = rate[row, column]
                moved = old if math.isnan(new) else old + share * (new - old)
                mean[channel, row, column] = new if math.isnan(old) | (share == 1) else moved


@kernel
def _add_products(first: Float32, second: Float32, total: Float32) -> None:
    for channel in range(first.shape[0]):
        weight = np.float32(CONTRAST_WEIGHT if channel else 1)
        for row in range(first.shape[1]):
            for column in range(first.shape[2]):
                product = weight * first[channel, row, column] * second[channel, row, column]
                total[row, column] += np.float32(0) if math.isnan(product) else product
