"""The pairs of dates in a sample of series, gathered into histograms by lag.

The likelihood is then evaluated once for each cell, so its cost hardly grows with the sample.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from changedet.core.arrays import Float64, Int64, Model
from changedet.core.errors import InputError
from changedet.models.counting import distinct_codes
from changedet.models.pairs import log_density, log_mass

# Power is binned at this relative width. A cell stands at its mean, so the error is second order.
_BIN_WIDTH = 0.01
# Cells times the terms of their series; a fit of this size takes about half a minute.
_MAX_TERMS = 2e7
_MAX_COUNT = 10**6


class SeriesParameters(NamedTuple):
    """Dates with one ``scale``, and a correlation of ``rho ** lag`` between their intensities."""

    scale: float
    rho: float
    looks: float


class _Histogram(NamedTuple):
    """The cells ``(cells,)`` of one lag, and the cell of each of its pairs ``(pairs, n)``."""

    low: Float64
    high: Float64
    counts: Int64
    cell: Int64


@dataclass(frozen=True)
class LagPairs:
    """The weighted pairwise log-likelihood of ``n`` series.

    For power, ``log f(x, y) = log f(g, g) - (x + y - 2 g) / (scale (1 - r))`` with
    ``g = sqrt(x y)``. So cells need hold only ``g``, and ``x + y - 2 g``, which is the squared
    difference of the amplitudes, just adds up.

    Attributes:
        model: Whether the values are counts or linear power.
        lags, weights: ``(lags,)``: the lags that are used, and the weight of each.
        low, high, counts: ``(cells,)``: the two values of each cell, and its number of pairs.
        lag_index: ``(cells,)``: the place of each cell's lag in ``lags``.
        cell: For each lag, ``(pairs, n)``: the cell in which each pair falls.
        differences: ``(lags, n)``: the sums of those squared differences. They are 0 for counts.
        total_differences: ``(lags,)``: the same over all the series.
    """

    model: Model
    lags: Int64
    weights: Float64
    low: Float64
    high: Float64
    counts: Int64
    lag_index: Int64
    cell: list[Int64]
    differences: Float64
    total_differences: Float64

    @classmethod
    def of(cls, sample: Float64, model: Model, weights: Float64) -> Self:
        """Gather a ``(dates, n)`` sample. ``weights`` are those of the lags 1, 2, ..."""
        lags = np.flatnonzero(weights) + 1
        histogram_of = _count_histogram if model == "counts" else _power_histogram
        histograms = [histogram_of(sample[:-lag], sample[lag:]) for lag in lags]
        low, high, counts, cell = zip(*histograms, strict=True)
        # The cells of all lags get one numbering.
        sizes = np.array([part.size for part in counts])
        for index, start in zip(cell, np.cumsum(sizes) - sizes, strict=True):
            index += start

        differences = np.zeros((lags.size, sample.shape[1]))
        if model == "power":
            amplitudes = np.sqrt(sample)
            for row, lag in enumerate(lags):
                differences[row] = ((amplitudes[:-lag] - amplitudes[lag:]) ** 2).sum(axis=0)
        else:
            terms = sum(np.minimum(part, 20 * np.sqrt(part)).sum() for part in low)
            if terms > _MAX_TERMS:
                raise _too_large(sample.max())
        return cls(
            model=model,
            lags=lags,
            weights=weights[lags - 1],
            low=np.concatenate(low),
            high=np.concatenate(high),
            counts=np.concatenate(counts),
            lag_index=np.repeat(np.arange(lags.size), sizes),
            cell=list(cell),
            differences=differences,
            total_differences=differences.sum(axis=1),
        )

    def total(self, parameters: SeriesParameters) -> float:
        """The log-likelihood of the sample."""
        of_cells, of_differences = self._terms(parameters)
        return float(self.counts @ of_cells + self.total_differences @ of_differences)

    def each(self, parameters: SeriesParameters) -> Float64:
        """The log-likelihood of each series, ``(n,)``."""
        of_cells, of_differences = self._terms(parameters)
        return np.asarray(
            sum(of_cells[cell].sum(axis=0) for cell in self.cell)
            + of_differences @ self.differences
        )

    def _terms(self, parameters: SeriesParameters) -> tuple[Float64, Float64]:
        """The weighted log-likelihood of each cell, and the factor of each lag's differences."""
        scale, rho, looks = parameters
        r = rho**self.lags
        law = log_mass if self.model == "counts" else log_density
        of_cells = law(self.low, self.high, scale, scale, r[self.lag_index], looks)
        return self.weights[self.lag_index] * of_cells, -self.weights / (scale * (1 - r))


def _count_histogram(first: Float64, second: Float64) -> _Histogram:
    # With one scale the order within a pair does not matter.
    low, high = np.minimum(first, second), np.maximum(first, second)
    base = high.max() + 1
    if base > _MAX_COUNT:
        raise _too_large(base - 1)
    codes, counts, cell = distinct_codes((low * base + high).astype(np.int64))
    return _Histogram(codes // base, codes % base, counts, cell)


def _power_histogram(first: Float64, second: Float64) -> _Histogram:
    geometric = np.sqrt(first * second)
    bins = np.log(geometric / geometric.min()) / _BIN_WIDTH
    _, counts, cell = distinct_codes(bins.astype(np.int64))
    means = np.bincount(cell.ravel(), geometric.ravel()) / counts
    return _Histogram(means, means, counts, cell)


def _too_large(largest: float) -> InputError:
    return InputError(
        f"counts up to {largest:.0f} are too large to fit in reasonable time. "
        "Use --units power, which is the same model at high flux."
    )
