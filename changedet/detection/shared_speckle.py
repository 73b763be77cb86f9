"""Whether two dates share their speckle, so that a series has any correlation to lose.

Multilooked dates are alike too, but through the texture of the ground, which an event changes
only together with the brightness.
"""

import numpy as np

from changedet.core.arrays import Complex64, Float32
from changedet.detection.parameters import TRACKING_SMOOTHING
from changedet.estimators.coherence.estimate import coherence
from changedet.estimators.smoothing import local_mean

SQUARE = 32
"""Pixels. Each square of this side is one vote."""
LEAST_SHARE = 0.05
"""Of the squares that must be alike: a town among forests is enough."""
LEAST_COHERENCE, COHERENCE_WINDOW = 0.4, 9
LEAST_CORRELATION, COPY_CORRELATION = 0.3, 0.995
"""Of the fine detail in dB. One look at a coherence of 0.7 has 0.34."""
ONE_LOOK_DB, TEN_LOOKS_DB = 4.0, 1.2
"""A little under the standard deviation of the fine detail of such speckle."""
CLOSE_CORRELATION, SPECKLE_SKEWNESS = 0.55, -0.14
"""Four looks at a coherence of 0.85 have 0.7 and -0.22. Real texture reached one or the other."""


def is_coherent(pairs: Complex64) -> bool:
    """Whether enough of ``(patches, 2, rows, cols)`` complex samples is coherent."""
    maps = np.stack([coherence(pair, COHERENCE_WINDOW) for pair in pairs])
    by_square = _square_means(maps)
    return bool(by_square.size and np.mean(by_square > LEAST_COHERENCE) >= LEAST_SHARE)


def shares_speckle(pairs: Float32) -> bool:
    """Whether the fine detail that ``(patches, 2, rows, cols)`` power has in common is speckle.

    It is if it is as strong as the speckle of one look, which no texture is. With more looks, it
    must be close, and skewed as speckle is in dB: to dark pixels, where texture has bright ones.
    """
    decibels = 10 * np.log10(np.where((pairs > 0).all(axis=1, keepdims=True), pairs, np.nan))
    first, second = _fine_detail(decibels[:, 0]), _fine_detail(decibels[:, 1])
    variance = np.maximum(_square_means(first * first + second * second) / 2, 1e-6)
    correlation = _square_means(first * second) / variance
    skewness = _square_means(first * second * (first + second)) / (2 * variance**1.5)

    is_alike = (correlation > LEAST_CORRELATION) & (correlation < COPY_CORRELATION)
    if not is_alike.any() or is_alike.mean() < LEAST_SHARE:
        return False
    strength = np.sqrt(np.median(variance[is_alike]))
    is_skewed = np.median(skewness[is_alike]) < SPECKLE_SKEWNESS
    is_close = np.median(correlation[is_alike]) > CLOSE_CORRELATION
    return bool(strength > (TEN_LOOKS_DB if is_skewed and is_close else ONE_LOOK_DB))


def _fine_detail(patches: Float32) -> Float32:
    return np.stack([patch - local_mean(patch, TRACKING_SMOOTHING) for patch in patches])


def _square_means(patches: Float32) -> Float32:
    """The mean of each square that is at least half valid, in one row."""
    count, rows, columns = patches.shape
    height, width = min(rows, SQUARE), min(columns, SQUARE)
    down, across = rows // height, columns // width
    squares = patches[:, : down * height, : across * width]
    squares = squares.reshape(count, down, height, across, width).swapaxes(2, 3)
    squares = squares.reshape(-1, height * width)
    return np.asarray(np.nanmean(squares[np.isnan(squares).mean(axis=1) <= 0.5], axis=1))
