"""The change of brightness in each pixel, net of the scene's calibration offset."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32, Model
from changedet.detection.features import amplitudes_of
from changedet.detection.unchanged import bulk, quiet_ground
from changedet.estimators.smoothing import local_mean

_SIGMA = 2.5
_HALF_A_COUNT = math.sqrt(0.5)  # as an amplitude


@dataclass(frozen=True)
class Balance:
    """How to compare the dates of one band.

    Attributes:
        offset_db: How much brighter unchanged ground is on the later dates.
        floor: An amplitude that is added in power to both sides of the ratio, like a sensor's
            noise. It keeps zeros finite and the ripples of dark water small.
    """

    offset_db: float
    floor: float

    @property
    def gain(self) -> float:
        """The offset as a ratio of amplitudes."""
        return float(10 ** (self.offset_db / 20))

    def log_ratio(self, before: Float32, after: Float32) -> Float32:
        """After over before in dB."""
        ratio = _over_floor(after, self.floor * self.gain)
        ratio /= _over_floor(before, self.floor)
        np.log10(ratio, out=ratio)
        ratio *= 10
        return ratio

    def lit(self, before: Float32, after: Float32) -> Bool:
        """Where either date is above the floor. Elsewhere the ratio has no spread to measure."""
        return (before > self.floor) | (after > self.floor * self.gain)


def fit_balance(
    amplitudes: tuple[Float32, Float32], stable: Bool | None, model: Model, noise_floor: float
) -> Balance:
    """Measure one band's offset on unchanged ground, and set its floor."""
    before, after = (local_mean(amplitude, _SIGMA) for amplitude in amplitudes)
    bright = (before > noise_floor * _typical(before)) & (after > noise_floor * _typical(after))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = 20 * np.log10(after / before)
    ground = quiet_ground(ratio, bright) if stable is None else stable & bright
    offset_db = bulk(ratio[ground]).centre
    typical = (_typical(before) + _typical(after) / 10 ** (offset_db / 20)) / 2
    floor = max(noise_floor * typical, _HALF_A_COUNT if model == "counts" else 0.0)
    return Balance(offset_db, floor or 1.0)


def brightness_fields(planes: Float32, balances: Sequence[Balance]) -> list[Float32]:
    """The mean change of the bands in dB, then each band's change against the others.

    The mean gathers what the bands agree on. The contrasts catch what would cancel in it, as when
    VV rises while VH falls. Two bands have a single contrast.
    """
    pairs = zip(balances, amplitudes_of(planes), strict=True)
    ratios = [balance.log_ratio(*amplitudes) for balance, amplitudes in pairs]
    if len(ratios) == 1:
        return ratios
    total = sum(ratios[1:], ratios[0])
    contrasted = ratios[:1] if len(ratios) == 2 else ratios
    contrasts = [ratio - (total - ratio) / (len(ratios) - 1) for ratio in contrasted]
    return [total / np.float32(len(ratios)), *contrasts]


def _over_floor(amplitude: Float32, floor: float) -> Float32:
    """One plus the power in units of the floor's, capped so that it cannot overflow."""
    scaled = np.minimum(amplitude, np.float32(1e9 * floor))
    scaled /= np.float32(floor)
    scaled *= scaled
    scaled += 1
    return scaled


def _typical(amplitude: Float32) -> float:
    """The mean, with the brightest points held down."""
    thinned = amplitude.ravel()[:: 7 if amplitude.size > 50_000 else 1]
    values = thinned[np.isfinite(thinned)]
    return float(np.minimum(values, np.quantile(values, 0.95)).mean()) if values.size else 0.0
