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


class Parameters(NamedTuple):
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
    ``g = sqrt(x y)``. So cells need hold only ``g``, and the *gaps* ``x + y - 2 g`` just add up.
    """

    model: Model
    lags: Int64
    weights: Float64
    low: Float64
    high: Float64
    counts: Int64
    lag_index: Int64
    """``(cells,)``, like the three above: the place of each cell's lag in ``lags``."""
    cell: list[Int64]
    """For each lag, ``(pairs, n)``: the cell in which each pair falls."""
    gaps: Float64
    """``(lags, n)``, and ``(lags,)`` below: zero for counts."""
    total_gaps: Float64

    @classmethod
    def of(cls, sample: Float64, model: Model, weights: Float64) -> Self:
        """Gather a ``(dates, n)`` sample. ``weights`` are those of the lags 1, 2, ..."""
        lags = np.flatnonzero(weights) + 1
        gather = _count_histogram if model == "counts" else _power_histogram
        low, high, counts, cell = zip(*(gather(sample[:-k], sample[k:]) for k in lags), strict=True)
        sizes = np.array([part.size for part in counts])
        for index, start in zip(cell, np.cumsum(sizes) - sizes, strict=True):
            index += start
        gaps = np.zeros((lags.size, sample.shape[1]))
        if model == "power":
            roots = np.sqrt(sample)
            gaps = np.array([((roots[:-k] - roots[k:]) ** 2).sum(axis=0) for k in lags])
        elif sum(np.minimum(part, 20 * np.sqrt(part)).sum() for part in low) > _MAX_TERMS:
            raise _too_large(sample.max())
        cells = (np.concatenate(low), np.concatenate(high), np.concatenate(counts))
        lag_index = np.repeat(np.arange(lags.size), sizes)
        return cls(model, lags, weights[lags - 1], *cells, lag_index, list(cell), gaps, gaps.sum(1))

    def total(self, series: Parameters) -> float:
        """The log-likelihood of the sample."""
        of_cells, of_gaps = self._terms(series)
        return float(self.counts @ of_cells + self.total_gaps @ of_gaps)

    def each(self, series: Parameters) -> Float64:
        """The log-likelihood of each series, ``(n,)``."""
        of_cells, of_gaps = self._terms(series)
        return np.asarray(
            sum(of_cells[cell].sum(axis=0) for cell in self.cell) + of_gaps @ self.gaps
        )

    def _terms(self, series: Parameters) -> tuple[Float64, Float64]:
        scale, rho, looks = series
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
