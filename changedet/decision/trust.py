"""Where a low correlation can be believed to be a change.

Two other things lower r. Shared texture raises it as much as shared speckle does, so it is low on
featureless ground that has not changed at all. And on dark ground, noise drowns the speckle.
Texture cancels in a ratio, so only where the dates have ceased to agree does the *grain* of the
log-ratio, its roughness from pixel to pixel, rise.
"""

import math
from dataclasses import dataclass

import numpy as np

from changedet.arrays import Bool, Float32
from changedet.decision.features import Acquisition
from changedet.decision.unchanged import FEWEST_PIXELS, bulk
from changedet.windows.smoothing import local_mean, reach

_GRAIN_SIGMA, _DARK_SIGMA = 4.5, 2.0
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


def fit_trust(grain: Float32, amplitude: Float32, acquisition: Acquisition) -> Trust:
    """From values of the grain and of the reference's amplitude, mostly of unchanged ground."""
    usual = bulk(grain).centre
    typical = float(np.median(amplitude)) if amplitude.size else 0.0
    if acquisition.model == "power":
        return Trust(usual, 1.15 * usual, 0.4 * typical)
    # Poisson noise hides most of the rise in grain, and the speckle under three counts a look.
    return Trust(usual, usual, min(math.sqrt(3 * acquisition.looks), 0.8 * typical))


def local_grain(log_ratio: Float32) -> Float32:
    """The mean size of the mixed second difference, which slopes and straight edges escape."""
    grain = np.full(log_ratio.shape, np.nan, np.float32)
    grain[1:-1, 1:-1] = abs(np.diff(np.diff(log_ratio, 2, axis=0), 2, axis=1))
    return local_mean(grain, _GRAIN_SIGMA)
