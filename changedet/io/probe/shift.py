"""Measure how far one date's content lies from the reference's, by phase correlation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32, Float64

SMALLEST_SIDE = 24
MOST_PATCHES = 8
REACH = 0.4
# The highest of some 10,000 unrelated lags stands about 4 deviations above the rest.
SIGNIFICANT = 7.0


@dataclass(frozen=True)
class Shift:
    """What is at (row, column) in the reference is at (row + rows, column + columns) here."""

    rows: float
    columns: float

    @property
    def matters(self) -> bool:
        """Real change pulls an estimate about by half a pixel, so less than this is no proof."""
        return max(abs(self.rows), abs(self.columns)) >= 0.8


def measure_shifts(patches: Float32) -> list[Shift | None]:
    """For each later date of (dates, patches, rows, cols); None where nothing lines up."""
    shape = patches.shape[2:]
    if min(shape) < SMALLEST_SIDE:
        return [None] * (len(patches) - 1)
    filled = np.count_nonzero(patches[0] > 0, axis=(1, 2))
    fullest = np.argsort(-filled, kind="stable")[: 2 * MOST_PATCHES]
    chosen = fullest[::2] if filled[fullest].min() > filled.max() / 2 else fullest[:MOST_PATCHES]
    reference = np.conj(_whitened_spectra(patches[0][chosen]))
    return [
        _peak(np.fft.irfft2((reference * _whitened_spectra(date[chosen])).sum(axis=0), shape))
        for date in patches[1:]
    ]


def _whitened_spectra(patches: Float32) -> NDArray[np.complex64]:
    """Whitening leaves speckle and sharp edges, which line up at one lag or not at all."""
    valid = np.isfinite(patches)
    values = np.sqrt(np.sqrt(np.where(valid, patches, np.float32(0))))
    # Unclipped, one ship that has moved would outweigh all the ground.
    some = values[:, ::3, ::5]
    np.minimum(values, np.quantile(some[some > 0], 0.98) if some.any() else 0, out=values)
    counts = np.maximum(valid.sum(axis=(1, 2), keepdims=True), 1)
    values -= (values.sum(axis=(1, 2), keepdims=True) / counts).astype(np.float32)
    taper = np.outer(*(np.sqrt(np.hanning(side + 2)[1:-1]) for side in patches.shape[1:]))
    spectra = np.fft.rfft2(values * valid * taper.astype(np.float32))
    return np.asarray(spectra / (np.abs(spectra) + np.float32(1e-20)))


def _peak(surface: Float64) -> Shift | None:
    reach = [int(REACH * side) for side in surface.shape]
    near = np.roll(surface, reach, axis=(0, 1))[: 2 * reach[0] + 1, : 2 * reach[1] + 1]
    row, column = np.add(np.unravel_index(near[1:-1, 1:-1].argmax(), np.subtract(near.shape, 2)), 1)
    noise = max(near.std(), _noise_around(near, row, column))
    if not near[row, column] > SIGNIFICANT * noise:
        return None
    down = row - reach[0] + _fraction(near[row - 1 : row + 2, column], noise)
    across = column - reach[1] + _fraction(near[row, column - 1 : column + 2], noise)
    return Shift(round(float(down), 1) + 0.0, round(float(across), 1) + 0.0)


def _noise_around(near: Float64, row: int, column: int) -> float:
    """Where only a narrow part of a patch holds data, chance peaks crowd at the short lags."""
    down, across = np.abs(np.indices(near.shape) - np.reshape([row, column], (2, 1, 1)))
    distance = np.maximum(down, across)
    ring = (distance > 2) & (distance <= 8)
    lines = [(distance > 2) & (distance <= 20) & (offset == 0) for offset in (down, across)]
    return max(float(np.sqrt(np.mean(np.square(near[part])))) for part in (ring, *lines))


def _fraction(heights: Float64, noise: float) -> float:
    """A shift by a fraction of a pixel shares the peak with the neighbour on that side."""
    before, peak, after = heights
    if abs(after - before) < 3 * noise:
        return 0.0
    floor = max(min(before, after), 0.0)
    side = max(before, after) - floor
    return float(np.sign(after - before) * side / (side + peak - floor))
