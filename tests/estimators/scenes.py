"""Small seeded scenes, drawn without the package's simulator."""

import numpy as np


def speckle(shape, looks=1.0, r=0.6, flux=None, dates=3, seed=0):
    """Power of mean 1, or counts of mean ``flux``, with correlation r to the first date."""
    random = np.random.default_rng(seed)
    first = random.gamma(looks, size=shape)
    mixing = r * first / (1 - r)
    later = [(1 - r) * random.gamma(looks + random.poisson(mixing)) for _ in range(dates - 1)]
    power = np.array([first, *later]) / looks
    return (power if flux is None else random.poisson(power * flux)).astype(np.float32)


def model_of(flux):
    return "power" if flux is None else "counts"
