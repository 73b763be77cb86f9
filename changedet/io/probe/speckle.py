"""What the values of one band look like, in figures that tell its units apart.

Speckle has a shape that depends on the units and hardly on the number of looks:

                    tail:                    log shape:
                    skewness / variation     log skewness / log deviation
    power                  2                          -1
    amplitude              1 to 1.2                   -2
    decibels               negative                   far below -2
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64

SIDE = 8
"""Of the cells in which speckle is measured, in pixels."""
MOST_CELLS = 2048
MOST_VALUES = 65_536
# Speckle is independent at a spacing where pixels differ this much, against those twice as far.
INDEPENDENT = 0.78
WIDEST_SPACING = 8


@dataclass(frozen=True)
class Ratio:
    """An estimate and its standard error."""

    value: float = math.nan
    error: float = math.inf

    @classmethod
    def of(cls, above: Float64, below: Float64) -> Self:
        """The ratio of two sums over cells."""
        if above.size < 8 or below.sum() <= 0:
            return cls()
        value = above.sum() / below.sum()
        return cls(float(value), float(np.linalg.norm(above - value * below) / below.sum()))

    @classmethod
    def pooled(cls, dates: Sequence[Self]) -> Self:
        """The dates share their texture, so averaging them does not shrink the error."""
        known = [(date.value, date.error) for date in dates if not math.isnan(date.value)]
        return cls(*map(float, np.mean(known, axis=0))) if known else cls()

    def is_below(self, bound: float, errors: float = 3) -> bool:
        return self.value + errors * self.error < bound


@dataclass(frozen=True)
class Speckle:
    """The second group is of all values but zeros; the third is typical of a small cell.

    The pixels of a cell lie ``spacing`` apart, so that their speckle is independent.
    """

    dtype: str = "float32"
    has_colours: bool = False

    count: int = 0
    whole: bool = True
    negative: float = 0.0
    low: float = 0.0
    median: float = 0.0
    high: float = 0.0
    largest: float = 0.0

    bright_mean: float = 0.0
    variation: float = 0.0
    deviation: float = 0.0
    skewness: Ratio = Ratio()
    log_deviation: float = 0.0
    log_shape: Ratio = Ratio()
    dark_tail: Ratio = Ratio()
    dark_log_shape: Ratio = Ratio()
    is_clipped: bool = False
    spacing: int = 1

    @property
    def is_smoothed(self) -> bool:
        """Whether neighbours share their speckle, as after a filter or resampling."""
        return self.spacing > 1

    @property
    def is_picture(self) -> bool:
        """Whether the values are 8-bit grey levels, even if they have since become floats."""
        eight_bits = self.whole and self.largest == 255 and "int16" not in self.dtype
        return self.dtype == "uint8" or eight_bits

    @property
    def is_smooth(self) -> bool:
        """Whether there are values but no speckle, as in angles and masks."""
        is_flat = self.variation < 0.03 * self.spacing and self.log_deviation < 0.002 * self.spacing
        return self.low > 0 and is_flat


def measure(
    patches: Float32,
    dtype: str = "float32",
    has_colours: bool = False,
    most_cells: int = MOST_CELLS,
) -> Speckle:
    """The statistics that tell the units of some values apart.

    Args:
        patches: (patches, rows, cols), with NaN. Zeros may yet prove to be fill.
        dtype: The type that the values were stored in.
        has_colours: Whether they came from a palette, or from equal red, green and blue.
        most_cells: About how many cells are measured. Up to twice as many may be.
    """
    values = patches[np.isfinite(patches) & (patches != 0)]
    if not values.size:
        return Speckle(dtype, has_colours)
    ordered = np.sort(values[:: -(-values.size // MOST_VALUES)])
    low, median, high = (float(ordered[int(q * ordered.size)]) for q in (0.001, 0.5, 0.999))
    spacing = _independent_spacing(patches)
    cells = _cells(patches[:, ::spacing, ::spacing], values, most_cells)
    mean, variance, third = _cumulants(cells)
    # Dark water is mostly noise and rounding, so variation is judged on the brighter half.
    bright = (mean >= np.median(mean)) & (mean > 0)
    scale = mean if (mean > 0).all() and low > 0 else np.ones_like(mean)
    plain = _without_edges(variance / np.square(scale))
    largest = float(values.max())
    unclipped = cells[((cells > 0) & (cells < largest)).all(axis=1)]
    _, log_variance, log_third = _cumulants(np.log(unclipped), tilted=True)
    log_plain = _without_edges(log_variance)
    dark = plain & ~bright & (mean > 0)
    level = unclipped.mean(axis=1)
    log_dark = log_plain & (level <= _typical(level))
    return Speckle(
        dtype,
        has_colours,
        count=values.size,
        whole=bool((np.floor(values) == values).all()),
        negative=np.count_nonzero(values < 0) / values.size,
        low=low,
        median=median,
        high=high,
        largest=largest,
        bright_mean=_typical(mean[bright]),
        variation=_typical(np.sqrt(variance[bright]) / mean[bright]),
        deviation=_typical(np.sqrt(variance)),
        skewness=Ratio.of((third / scale**3)[plain], (variance**1.5 / scale**3)[plain]),
        log_deviation=_typical(np.sqrt(log_variance)),
        log_shape=Ratio.of(log_third[log_plain], np.square(log_variance[log_plain])),
        dark_tail=Ratio.of(third[dark] / mean[dark] ** 3, (variance[dark] / mean[dark] ** 2) ** 2),
        dark_log_shape=Ratio.of(log_third[log_dark], np.square(log_variance[log_dark])),
        is_clipped=bool(np.count_nonzero(cells == cells.min()) > 2 + cells.size / 2000),
        spacing=spacing,
    )


def _independent_spacing(patches: Float32) -> int:
    """How far apart to take pixels. Within a shorter distance the shape of speckle is distorted."""
    widest = min(WIDEST_SPACING, min(patches.shape[1:]) // SIDE, math.isqrt(patches[0].size // 512))
    some = patches[:: 1 + len(patches) // 4, :128, :256]

    def difference(lag: int) -> float:
        across = some[:, ::4, lag:] - some[:, ::4, :-lag]
        down = some[:, lag:, ::4] - some[:, :-lag, ::4]
        steps = np.abs(np.concatenate([across.ravel(), down.ravel()]))
        steps = steps[np.isfinite(steps)]
        # A quantile is not swayed by edges, and this one not by repeated pixels or some fill.
        return float(np.quantile(steps, 0.6)) if steps.size else 0.0

    with np.errstate(invalid="ignore", over="ignore"):
        for spacing in range(1, widest):
            near, far = difference(spacing), difference(2 * spacing)
            if near >= INDEPENDENT * far and (far or not difference(widest)):
                return spacing
    return max(widest, 1)


def _cells(patches: Float32, values: Float32, most: int) -> Float64:
    """(cells, pixels) of the cells that are clear of fill. Failing that, runs of the values."""
    count, rows, columns = patches.shape
    whole = patches[:, : rows - rows % SIDE, : columns - columns % SIDE]
    shape = (count * (rows // SIDE), SIDE, columns // SIDE, SIDE)
    cells = whole.reshape(shape).swapaxes(1, 2).reshape(-1, SIDE, SIDE)
    cells = cells[:: 1 + 2 * (len(cells) // (2 * most))]
    usable = np.isfinite(cells).all(axis=(1, 2))
    # A row or column of zeros is the edge of fill, unless the counts are so low that it is usual.
    if (zero := cells == 0).any():
        usable &= ~(zero.all(axis=1).any(axis=1) | zero.all(axis=2).any(axis=1))
    if np.count_nonzero(usable) >= 4:
        return np.asarray(cells[usable], np.float64).reshape(-1, SIDE**2)
    size = min(SIDE**2, values.size)
    return values[: values.size - values.size % size].reshape(-1, size).astype(np.float64)


def _cumulants(cells: Float64, tilted: bool = False) -> tuple[Float64, Float64, Float64]:
    """Each cell's mean, and its unbiased second and third cumulants about a level or a plane."""
    design, solver, square_norm, cube_norm = _regression(cells.shape[1], tilted)
    residuals = (cells @ solver.T) @ design.T
    np.subtract(cells, residuals, out=residuals)
    second = np.einsum("cp,cp->c", residuals, residuals) / square_norm
    third = np.einsum("cp,cp,cp->c", residuals, residuals, residuals) / cube_norm
    varies = (cells != cells[:, :1]).any(axis=1)
    return cells.mean(axis=1), np.where(varies, second, 0), third


@functools.cache
def _regression(size: int, tilted: bool) -> tuple[Float64, Float64, float, float]:
    """For cells of this size: the design, its inverse, and the divisors that undo the bias."""
    design = np.column_stack([np.ones(size), *(np.divmod(np.arange(size), SIDE) if tilted else ())])
    solver = np.linalg.pinv(design)
    leftover = np.eye(size) - design @ solver
    return design, solver, max(np.trace(leftover), 1), max(np.sum(leftover**3), 1)


def _without_edges(variance: Float64) -> Bool:
    return np.asarray((variance > 0) & (variance <= 2 * _typical(variance[variance > 0])))


def _typical(values: Float64) -> float:
    return float(np.median(values)) if values.size else 0.0
