"""Whether neighbouring pixels are independent, as the estimators in a window assume.

Pixels that are correlated differ less than those far apart. Texture and edges also make the
difference grow with distance, but steadily, while speckle's correlation ends within a few pixels.
So the growth over the far lags is continued back, and only a dip below that line is counted.
Differences use no model of the variance, so overdispersion cannot pass for dependence.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from changedet.core.arrays import Float32, Float64, Model
from changedet.core.geometry import tiles
from changedet.models.fit import named
from changedet.models.sinar.process import (
    ALPHAS,
    OFFSETS,
    PixelOffset,
    offset_views,
    solve_yule_walker,
)

# Distances in pixels: speckle is taken to be uncorrelated between these two.
_NEAR = 3.5
_FAR = 7.5
_BLOCK = (32, 32)
_MIN_PAIRS = 400
_MAX_PIXELS = 2**19
# A correlation must pass both of these to count: a size that matters, and standard errors.
# The corners of small fields lift the diagonals, so those need more.
_NEGLIGIBLE = (0.05, 0.05, 0.15, 0.15)
_SIGNIFICANT = 3.0
# The values of 1 - r at which the measure of difference is calibrated.
_RATIOS = np.geomspace(0.005, 2, 60)


@dataclass(frozen=True)
class Dependence:
    """The correlation of neighbours, and what it costs a window.

    Attributes:
        independent: None, and the figures NaN, where there is too little data to tell.
        up, left: The speckle's correlation with the pixel above, and with the one to the left.
        stderr: The larger of their standard errors.
        window: The side of a window, in pixels.
        samples: How many independent samples a full window is worth.
        sinar: For counts, the alphas of SINAR(1,1), by Yule-Walker on these correlations.
    """

    independent: bool | None
    up: float
    left: float
    stderr: float
    window: int
    samples: float
    sinar: dict[str, float] | None = None

    @property
    def verdict(self) -> str:
        """One sentence for the user."""
        if self.independent is None:
            return "too few varied pixels to tell whether neighbours are independent"
        size = f"a {self.window}x{self.window} window holds"
        if self.independent:
            return f"neighbours are independent: {size} {self.samples:.0f} samples"
        return (
            f"neighbours are correlated ({self.up:.2f} with the pixel above, {self.left:.2f} with "
            f"the one to the left): {size} about {self.samples:.1f} independent samples"
        )

    def describe(self) -> dict[str, Any]:
        """The same, ready for JSON."""
        known = self.independent is not None
        correlation = {"up": self.up, "left": self.left, "stderr": self.stderr}
        return {
            "independent": self.independent,
            "verdict": self.verdict,
            "neighbour_correlation": correlation if known else None,
            "sinar": self.sinar,
            "window": self.window,
            "independent_samples": self.samples if known else None,
        }


class _Correlogram(NamedTuple):
    """In one direction: the correlations at the lags 1, 2, ..., and the first's standard error."""

    correlations: Float64
    stderr: float


def spatial_dependence(
    patches: Sequence[Float32 | Float64], model: Model, window: int
) -> Dependence:
    """Measure how far neighbouring pixels share their speckle.

    Args:
        patches: ``(rows, cols)`` samples of a scene, with NaN where invalid.
        model: Whether they are counts or linear power.
        window: The side, in pixels, of the window whose independent samples are to be counted.

    >>> speckle = np.random.default_rng(0).exponential(size=(200, 200))
    >>> spatial_dependence([speckle], "power", window=5).verdict
    'neighbours are independent: a 5x5 window holds 25 samples'
    >>> spatial_dependence([speckle.repeat(2, axis=1)], "power", window=5).independent
    False
    """
    blocks = _blocks(patches)
    # Only SINAR needs the diagonals.
    offsets = OFFSETS if model == "counts" else OFFSETS[:2]
    correlograms = [_correlogram(blocks, model, offset) for offset in offsets]
    nearest, independent = {}, True
    for offset, found, negligible in zip(offsets, correlograms, _NEGLIGIBLE, strict=False):
        if not np.isfinite(found.correlations).all():
            return Dependence(None, math.nan, math.nan, math.nan, window, math.nan)
        nearest[offset] = found.correlations[0]
        if nearest[offset] >= max(negligible, _SIGNIFICANT * found.stderr):
            independent = False

    (up, up_error), (left, left_error) = correlograms[:2]
    redundancy = _redundancy(up, window) * _redundancy(left, window)
    sinar = None
    if model == "counts":
        sinar = named(ALPHAS, np.maximum(solve_yule_walker(nearest), 0))
        # The product above takes each diagonal to correlate as its two sides do together.
        beyond_product = sum(max(nearest[o] - up[0] * left[0], 0) for o in OFFSETS[2:])
        redundancy += 2 * (1 - 1 / window) ** 2 * beyond_product
    error = max(up_error, left_error)
    samples = float(window**2 / (1 if independent else redundancy))
    return Dependence(independent, float(up[0]), float(left[0]), error, window, samples, sinar)


def _blocks(patches: Sequence[Float32 | Float64]) -> Float64:
    """A spread-out choice of the blocks that vary, padded with NaN: ``(blocks, rows, cols)``."""
    views = []
    for patch in patches:
        for box in tiles(patch.shape, _BLOCK):
            view = patch[box.index]
            if np.fmax.reduce(view, axis=None) > np.fmin.reduce(view, axis=None):
                views.append(view)
    stride = 1 + len(views) * math.prod(_BLOCK) // (_MAX_PIXELS + 1)
    views = views[::stride]
    blocks = np.full((len(views), *_BLOCK), np.nan)
    for block, view in zip(blocks, views, strict=True):
        block[: view.shape[0], : view.shape[1]] = np.maximum(view, 0)
    return blocks


def _correlogram(blocks: Float64, model: Model, step: PixelOffset) -> _Correlogram:
    """The speckle's correlation at the near multiples of ``step``, or NaN from too few pairs."""
    near = int(_NEAR / math.hypot(*step))
    lags = range(1, int(_FAR / math.hypot(*step)) + 1)
    differences = [_differences(blocks, model, (lag * step[0], lag * step[1])) for lag in lags]
    pairs = np.array([np.isfinite(part).sum(axis=1) for part in differences])  # (lags, blocks)
    far = differences[near][np.isfinite(differences[near])]
    if pairs.sum(axis=1).min() < _MIN_PAIRS or not far.any():
        return _Correlogram(np.full(near, np.nan), math.nan)

    # Differences saturate, so that a strong edge or a bright target cannot outweigh the speckle.
    knee = (4 if model == "power" else 20) * np.median(far[far > 0])
    sums = np.array([np.nansum(part / (part + knee), axis=1) for part in differences])
    means = sums.sum(axis=1) / pairs.sum(axis=1)

    # A straight line through the far lags gives what each near one would be without correlation.
    line = np.vander(lags[:near], 2) @ np.linalg.pinv(np.vander(lags[near:], 2))
    uncorrelated = np.maximum(line @ means[near:], means[near] / 4)
    shares = means[:near] / uncorrelated

    # Correlation shrinks every difference by 1 - r, so look up the shrinking that leaves as much.
    shrunk = np.outer(np.append(_RATIOS, 1), far[:: 1 + far.size // 10_000])
    response = np.mean(shrunk / (shrunk + knee), axis=1)
    ratios = np.interp(shares, response[:-1] / response[-1], _RATIOS)

    # The standard error comes from how far each block moves the first share.
    excess = (sums - means[:, None] * pairs) / pairs.sum(axis=1, keepdims=True)
    influence = (excess[0] - shares[0] * line[0] @ excess[near:]) / uncorrelated[0]
    # A few blocks say little of their own spread, so never go below that of independent pixels.
    least_error = 4.5 / math.sqrt(pairs[-1].sum())
    error = max(2 * math.sqrt(influence @ influence), least_error)
    # Smooth texture bends the line below the truth, and speckle is never anticorrelated.
    return _Correlogram(np.maximum(1 - ratios, 0), error)


def _differences(blocks: Float64, model: Model, offset: PixelOffset) -> Float64:
    """Squared differences ``(blocks, pairs)`` that scale with ``1 - r``.

    For power they do so exactly, whatever the looks and the local mean.
    """
    x, y = offset_views(np.moveaxis(blocks, 0, -1), offset)
    if model == "counts":
        squares = (np.sqrt(x + 3 / 8) - np.sqrt(y + 3 / 8)) ** 2
    else:
        # Two zeros say nothing; one is as far from its neighbour as can be.
        with np.errstate(invalid="ignore", divide="ignore"):
            squares = np.minimum((x - y) ** 2 / (x * y), 1e30)
    return np.asarray(squares.reshape(x.shape[0] * x.shape[1], -1 if x.size else 0).T)


def _redundancy(correlations: Float64, window: int) -> float:
    """How much correlation along one side inflates the variance of a window's mean."""
    lasting = np.minimum.accumulate(correlations)
    lags = np.arange(1, lasting.size + 1)
    pairs_at_lag = np.maximum(1 - lags / window, 0)
    return float(1 + 2 * lasting @ pairs_at_lag)
