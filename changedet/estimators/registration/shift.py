"""Measure how far one date's content lies from the reference's, by phase correlation."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Complex64, Float32, Float64
from changedet.core.geometry import Shape, Shift

SMALLEST_SIDE = 24
REACH = 0.4
# The highest of some 10,000 unrelated lags stands about 4 deviations above the rest.
SIGNIFICANT = 7.0
WIDESPREAD = 5.5
# Twice the log-likelihood by which a fraction of a pixel must beat none, and aliasing beat none.
FRACTION_GAIN = 9.0
ALIASING_GAIN = 2.0
SMALLEST_FRACTION = 0.06

_LAGS = np.arange(-8, 9)
_FREQUENCIES = (np.arange(24) + 0.5) / 48
_BANDS = 4
_FRACTIONS = np.arange(-75, 76) / 100
# How steeply the spectrum falls: not aliased, as after a cubic spline, as after multilooking.
_SLOPES = np.array([40.0, 4.0, 2.0])


def whitened_spectra(patches: Float32) -> Complex64:
    """Of (patches, rows, cols) power. Speckle and sharp edges line up at one lag or not at all."""
    gaps = ~np.isfinite(patches)
    values = np.sqrt(np.sqrt(patches))
    values[gaps] = 0
    # Unclipped, one ship that has moved would outweigh all the ground. So would the few zeros
    # that an interpolation leaves where it overshoots.
    some = values[:, ::3, ::5]
    low, high = np.quantile(some[some > 0], (0.02, 0.98)).tolist() if some.any() else (0, 0)
    np.clip(values, low, high, out=values)
    values[gaps] = 0
    counts = np.maximum(gaps[0].size - gaps.sum(axis=(1, 2), keepdims=True), 1)
    values -= (values.sum(axis=(1, 2), keepdims=True) / counts).astype(np.float32)
    values[gaps] = 0
    values *= _taper(*patches.shape[1:])
    # The scale is divided out below. Without one, NumPy takes three times as long.
    spectra = np.fft.rfft2(values, norm="ortho")
    spectra *= 1 / (np.abs(spectra) + np.float32(1e-20))
    return spectra.astype(np.complex64, copy=False)


@functools.lru_cache(maxsize=4)
def _taper(rows: int, columns: int) -> Float32:
    down, across = (np.sqrt(np.hanning(side + 2)[1:-1]) for side in (rows, columns))
    return np.outer(down, across).astype(np.float32)


def common_shift(reference: Complex64, date: Complex64, shape: Shape) -> Shift | None:
    """One shift from the spectra of all the patches of this shape; None if nothing lines up."""
    return _peak(_near_zero(np.fft.irfft2((reference.conj() * date).sum(axis=0), shape)))


def repetition(patches: Float32) -> float:
    """The side of the squares of equal pixels that resampling to a finer grid leaves, or 1."""
    some = patches[:8, :64]
    pairs = (some[:, 1:], some[:, :-1]), (some[..., 1:], some[..., :-1])
    repeated = [np.mean((pixels == neighbours) & (pixels > 0)) for pixels, neighbours in pairs]
    return float(max((1 - repeated[0]) * (1 - repeated[1]), 0.001) ** -0.5)


def own_shifts(
    reference: Complex64, date: Complex64, shape: Shape, repeats: float
) -> dict[int, Shift]:
    """The patches that line up a pixel or more away from zero, by their numbers.

    Pixels that are ``repeats`` times as many a side as their values agree that much more by chance.
    """
    surfaces = _near_zero(np.fft.irfft2(reference.conj() * date, shape))
    highest = surfaces.max(axis=(1, 2))
    at_zero = surfaces[:, surfaces.shape[1] // 2, surfaces.shape[2] // 2]
    clear = (highest > SIGNIFICANT * surfaces.std(axis=(1, 2))) & (highest > 2 * at_zero)
    shifts = {at: _peak(surfaces[at]) for at in np.flatnonzero(clear).tolist()}
    return {
        at: shift
        for at, shift in shifts.items()
        if shift and _agreement(reference[at], date[at], shape, shift) > WIDESPREAD * repeats
    }


def _agreement(reference: Complex64, date: Complex64, shape: Shape, shift: Shift) -> float:
    """The peak as a sum over pixels, in units of the noise of those very terms.

    A few pixels, such as the corner of an area, can make a high peak but never a high ratio.
    """
    first, second = np.fft.irfft2(np.array([reference, date]), shape)
    terms = np.roll(first, shift.whole, axis=(0, 1)) * second
    return float(terms.sum() / np.linalg.norm(terms))


def _near_zero(surfaces: NDArray[Any]) -> Float32:
    """The lags within reach, with zero in the middle."""
    reach = [int(REACH * side) for side in surfaces.shape[-2:]]
    return np.roll(surfaces, reach, axis=(-2, -1))[..., : 2 * reach[0] + 1, : 2 * reach[1] + 1]


def _peak(near: Float32) -> Shift | None:
    row, column = np.add(np.unravel_index(near[1:-1, 1:-1].argmax(), np.subtract(near.shape, 2)), 1)
    noise = max(
        float(near.std()), _noise_around(near, row, column), _sparse_noise(near, row, column)
    )
    if not near[row, column] > SIGNIFICANT * noise:
        return None
    around = np.pad(near, _LAGS[-1])[row : row + _LAGS.size, column : column + _LAGS.size]
    noise = 1.48 * float(np.median(np.abs(near[::2, ::2]))) + 1e-9
    down = row - near.shape[0] // 2 + _fraction(around / noise)
    across = column - near.shape[1] // 2 + _fraction(around.T / noise)
    return Shift(round(float(down), 2) + 0.0, round(float(across), 2) + 0.0)


def _noise_around(near: Float32, row: int, column: int) -> float:
    """Where only a narrow part of a patch holds data, chance peaks crowd at the short lags."""
    top, left = max(row - 20, 0), max(column - 20, 0)
    near = near[top : row + 21, left : column + 21]
    down, across = np.abs(
        np.indices(near.shape) - np.reshape([row - top, column - left], (2, 1, 1))
    )
    distance = np.maximum(down, across)
    ring = (distance > 2) & (distance <= 8)
    lines = [(distance > 2) & (offset == 0) for offset in (down, across)]
    return max(float(np.sqrt(np.mean(np.square(near[part])))) for part in (ring, *lines))


def _sparse_noise(near: Float32, row: int, column: int) -> float:
    """The deviation of the lags that hold the noise, from the fourth moment of all but the peak.

    Where pixels are repeated, as by resampling to a finer grid, only the multiples of their size
    hold any. For noise that is spread evenly, this is its plain deviation.
    """
    squares = np.square(near, dtype=np.float64)
    squares[max(row - 2, 0) : row + 3, max(column - 2, 0) : column + 3] = 0
    return float(np.sqrt(np.vdot(squares, squares) / (3 * squares.sum() + 1e-30)))


def _fraction(around: NDArray[np.floating]) -> float:
    """The fraction of a row that best fits the phase of a peak, which is in units of its noise.

    How alike the dates are varies with frequency, so each band of frequencies has its own height.
    """
    middle = _LAGS[-1]
    weights = np.maximum(around[middle, middle - 1 : middle + 2], 0)
    profile = around[:, middle - 1 : middle + 2] @ (weights / np.linalg.norm(weights))
    gains = np.square(np.maximum(_templates() @ profile, 0)).sum(axis=-1)
    gains[1:] -= ALIASING_GAIN
    best = gains.max(axis=0)
    fraction = float(_FRACTIONS[best.argmax()])
    is_clear = best.max() - best[_FRACTIONS.size // 2] > FRACTION_GAIN
    return fraction if is_clear and abs(fraction) >= SMALLEST_FRACTION else 0.0


@functools.cache
def _templates() -> Float64:
    """(slopes, fractions, bands, lags): the peak that each shift would give in each band.

    What lies beyond half a cycle a pixel folds back, and bends the phase towards whole pixels.
    """
    aliases = _FREQUENCIES + np.arange(-12, 12)[:, None]
    power = np.abs(aliases) ** -_SLOPES[:, None, None]
    turns = np.exp(-2j * np.pi * aliases * _FRACTIONS[:, None, None])
    phase = np.angle(np.einsum("saf,daf->sdf", power, turns))
    waves = np.cos(phase[..., None] + 2 * np.pi * _FREQUENCIES[:, None] * _LAGS)
    bands = waves.reshape(*waves.shape[:2], _BANDS, -1, _LAGS.size).mean(axis=3)
    return np.asarray(bands / np.sqrt(_BANDS))
