"""Where a low correlation can be believed to be a change.

Two other things lower r. Shared texture raises it as much as shared speckle does, so it is low on
featureless ground that has not changed at all. And on dark ground, noise drowns the speckle.
Texture cancels in a ratio, so only where the dates have ceased to agree does the *grain* of the
log-ratio, its roughness from pixel to pixel, rise.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection.features import Imaging
from changedet.detection.unchanged import FEWEST_PIXELS, bulk
from changedet.estimators.smoothing import local_mean, reach

_GRAIN_SIGMA, _DARK_SIGMA = 4.5, 2.0
_DARK_LEVELS = (0, 0.4, 0.5, 0.63, 0.8, 1)  # of the typical amplitude
TRUST_HALO = 1 + reach(_GRAIN_SIGMA)


@dataclass(frozen=True)
class Trust:
    """The grain of unchanged ground, and the least grain and amplitude of a believable fall."""

    usual_grain: float
    least_grain: float
    least_amplitude: float

    def too_dark(self, reference: Float32) -> Bool:
        """Where the reference date's amplitude is too low for r to be measured."""
        return local_mean(reference, _DARK_SIGMA) < np.float32(self.least_amplitude)

    def too_smooth(self, log_ratio: Float32) -> Bool:
        """Where the dates agree as well as they do on unchanged ground."""
        return ~(local_grain(log_ratio) > np.float32(self.least_grain))

    def roughening(self, grain: Float32) -> float:
        """How much noisier brightness is on the ground that these values of the grain come from."""
        if grain.size < FEWEST_PIXELS or self.usual_grain == 0:
            return 1.0
        return min(max(bulk(grain).centre / self.usual_grain, 1.0), 4.0)


def fit_trust(
    grain: Float32, reference: Float32, r: Float32, ground: Bool, acquisition: Imaging
) -> Trust:
    """From three planes ``(rows, cols)``, on ``ground`` that is mostly unchanged."""
    usual = bulk(grain[ground]).centre
    typical = float(np.median(reference[ground])) if ground.any() else 0.0
    drowned = _drowned_below(local_mean(reference, _DARK_SIGMA), r, typical)
    if acquisition.model == "power":
        return Trust(usual, 1.1 * usual, drowned)
    # Poisson noise hides most of the rise in grain, and the speckle under three counts a look.
    return Trust(usual, usual, max(min(math.sqrt(3 * acquisition.looks), 0.8 * typical), drowned))


def _drowned_below(amplitude: Float32, r: Float32, typical: float) -> float:
    """The amplitude up to which darkness itself lowers r, as the sensor's noise makes it do.

    Upper quartiles are compared, so that change on part of the dark ground does not count.
    """

    def coherence(low: float, high: float) -> float:
        values = r[(amplitude >= low * typical) & (amplitude < high * typical) & np.isfinite(r)]
        return float(np.quantile(values, 0.75)) if values.size >= FEWEST_PIXELS else 0.0

    intact, level = 0.9 * coherence(1, math.inf), 0.0
    for low, high in pairwise(_DARK_LEVELS):
        found = coherence(low, high)
        if found > intact:
            break
        level = high if found or low == 0 else level
    return level * typical


def local_grain(log_ratio: Float32) -> Float32:
    """The mean size of the mixed second difference, which slopes and straight edges escape."""
    grain = np.full(log_ratio.shape, np.nan, np.float32)
    grain[1:-1, 1:-1] = abs(np.diff(np.diff(log_ratio, 2, axis=0), 2, axis=1))
    return local_mean(grain, _GRAIN_SIGMA)
