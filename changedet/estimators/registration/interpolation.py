"""Move an image by a fraction of a pixel without smoothing its speckle.

A long windowed sinc passes nearly all frequencies, so it keeps the variance. Power goes through
its cube root, which is close to Gaussian (Wilson and Hilferty, 1931) and so keeps its distribution.
"""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Complex64, Float32
from changedet.core.geometry import Shift

RADIUS = 12
# For the kernel, and beyond it for the neighbours that show the centre of the spectrum.
HALO = 2 * RADIUS
# A correlation of neighbours under this shows no centre of the spectrum.
FLAT_SPECTRUM = 0.05
# The centre moves if small blocks show it this much more clearly than the whole image does.
MOVING = 0.08
BLOCK = (12, 64)

Centroid = tuple[float | None, float | None]
"""The centre of a complex image's spectrum, in cycles a pixel, down and across.

None where it moves, as the Doppler centroid does along each burst of Sentinel-1.
"""


def shift_power(power: Float32, fraction: Shift) -> Float32:
    """The power at each pixel plus ``fraction``, less a rim of HALO pixels."""
    roots = np.abs(shift_samples(np.cbrt(power), fraction))
    return np.asarray(roots * roots * roots, np.float32)


def shift_samples(
    values: NDArray[Any], fraction: Shift, centroid: Centroid = (0.0, 0.0)
) -> NDArray[Any]:
    """The same for any band-limited values. A gap stays as it is, and does not spread.

    The envelope moves and the carrier stays, for the samples tell it only to a whole cycle.
    """
    moved = values
    for axis, step in enumerate((fraction.rows, fraction.columns)):
        if step:
            centre = centroid[axis]
            turn = _local_turn(values, axis) if centre is None else np.exp(2j * np.pi * centre)
            gaps = np.isnan(moved)
            # The pixel itself stands in for those of its neighbours that are missing.
            missed = _convolved(gaps.astype(np.float32), step, axis) if gaps.any() else 0
            moved = _convolved(np.where(gaps, 0, moved), step, axis, turn) + missed * moved
    return moved[HALO:-HALO, HALO:-HALO]


def spectral_centroid(patches: Complex64) -> Centroid:
    """From the phase between neighbours."""
    return _centre(_turns(patches, 0)), _centre(_turns(patches, 1))


def oversampled_power(patches: Complex64) -> Float32:
    """Power at twice the sampling, which unlike that of the samples themselves is not aliased."""
    count, rows, columns = patches.shape
    centroid = spectral_centroid(patches)
    power = np.empty((count, 2 * rows, 2 * columns), np.float32)
    for patch, fine in zip(patches, power, strict=True):
        padded = np.pad(patch, HALO)
        for down, across in itertools.product((0, 1), repeat=2):
            samples = shift_samples(padded, Shift(down / 2, across / 2), centroid)
            fine[down::2, across::2] = np.square(np.abs(samples))
    return power


def _turns(values: Complex64, axis: int) -> Complex64:
    """The phase of each sample against the one before it, down or across. 0 beside a gap."""
    known = np.nan_to_num(values)
    phases = known / (np.abs(known) + np.float32(1e-30))
    return np.asarray(phases * np.roll(phases, 1, axis - 2).conj())


def _centre(turns: Complex64) -> float | None:
    sums, counts = turns, (turns != 0).astype(np.float64)
    for axis, side in enumerate(BLOCK, 1):
        starts = np.arange(0, turns.shape[axis], side)
        sums, counts = np.add.reduceat(sums, starts, axis), np.add.reduceat(counts, starts, axis)
    mean = sums.sum() / max(counts.sum(), 1)
    # By chance alone, the square of a sum of n phases is n.
    in_blocks = np.sum(np.abs(sums) ** 2 - counts) / max(np.sum(counts**2), 1)
    if in_blocks > (abs(mean) + MOVING) ** 2:
        return None
    return float(np.angle(mean) / (2 * np.pi)) if abs(mean) > FLAT_SPECTRUM else 0.0


def _local_turn(values: Complex64, axis: int) -> Complex64:
    """The carrier's phase from one sample to the next, around each pixel."""
    from scipy.ndimage import convolve1d

    box = np.ones(2 * RADIUS - 1)
    sums = convolve1d(convolve1d(_turns(values, axis), box, 0), box, 1)
    return np.asarray(np.divide(sums, np.abs(sums), out=np.ones_like(sums), where=sums != 0))


def _convolved(values: NDArray[Any], step: float, axis: int, turn: Any = 1) -> NDArray[Any]:
    """With the sinc for ``step``, on a carrier that turns so much with each sample."""
    from scipy.ndimage import convolve1d

    lags = np.arange(-RADIUS, RADIUS + 1)
    weights = np.sinc(lags + step) * np.maximum(1 - ((lags + step) / (RADIUS + 0.5)) ** 4, 0)
    weights /= weights.sum()
    if np.ndim(turn) == 0:
        return np.asarray(convolve1d(values, weights if turn == 1 else weights * turn**lags, axis))
    total, back = float(weights[RADIUS]) * values, turn.conj()
    for side, factor in ((1, turn), (-1, back)):
        carrier = factor
        for lag in side * lags[RADIUS + 1 :]:
            total += float(weights[RADIUS + lag]) * carrier * np.roll(values, lag, axis)
            carrier = carrier * factor
    return np.asarray(total)
