"""The rate of an exponential variogram, ``sill (1 - exp(-rate h))``, by least squares.

The sum of squares is no likelihood, so its posterior is far too narrow or too wide as it stands.
The gradient's variance, which corrects it, comes from tiles of the image if there are enough,
and otherwise from Gaussian fields simulated at the estimate.

From Soubeyrand, Carpentier, Desassis and Chadoeuf (2009), Statistical Methodology 6(5).
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from changedet.core.arrays import Float64
from changedet.core.errors import InputError
from changedet.core.geometry import tiles
from changedet.core.notes import Note
from changedet.models.contrast import Expansion, Minimum, ParameterBounds, minimise
from changedet.models.fit import Fit, search_notes
from changedet.models.posterior import Posterior
from changedet.models.variogram.semivariances import (
    PixelPairs,
    observed_variability,
    simulated_variability,
)

DEFAULT_DISTANCE = 15.0
MIN_PIXELS = 25
_TILE = 64
_ENOUGH_TILES = 24
_HEAVY_TAILS = 5.0

# The support of the uniform prior. At its top, neighbours have a correlation of under 0.02.
RATES = np.linspace(0.002, 4, 2000)


@dataclass(frozen=True)
class LeastSquares:
    """``pixels / 2`` times the squared misfit of a sample variogram whose sill is 1."""

    distances: Float64
    semivariances: Float64
    pixels: int

    @classmethod
    def of(cls, pairs: PixelPairs, values: Float64) -> Self:
        semivariances = pairs.sums(values).sum(axis=0) / pairs.counts.sum(axis=0)
        return cls(pairs.distances, semivariances, int(pairs.valid.sum()))

    def minimum(self) -> Minimum:
        """The maximum a posteriori estimate: the best node of the prior, then Newton's steps."""
        start = Posterior.of(self.values, [RATES]).mode
        return minimise(self.contrast, start, ParameterBounds(RATES[:1], RATES[-1:]))

    def values(self, rates: Float64) -> Float64:
        """The contrast at each row of ``(points, 1)``."""
        return np.asarray(self.pixels / 2 * (self._misfit(rates) ** 2).sum(axis=1))

    def contrast(self, rate: Float64) -> Expansion:
        misfit, slopes = self._misfit(rate), self.slopes(rate.item())
        gradient = -slopes @ misfit
        hessian = slopes @ (slopes + self.distances * misfit)
        value = self.values(rate[None]).item()
        return Expansion(
            value, np.full(1, self.pixels * gradient), np.full((1, 1), self.pixels * hessian)
        )

    def slopes(self, rate: float) -> Float64:
        """The derivative of the model in the rate, at each distance."""
        return np.asarray(self.distances * np.exp(-rate * self.distances))

    def _misfit(self, rates: Float64) -> Float64:
        return np.asarray(self.semivariances + np.expm1(-rates * self.distances))


def fit_variogram(
    image: Float64,
    sill: float | None = None,
    max_distance: float | None = None,
    level: float = 0.95,
) -> Fit:
    """Fit the variogram's ``rate``, per pixel of distance.

    Args:
        image: ``(rows, cols)`` values, with NaN where invalid.
        sill: The field's variance. By default it is the sample's.
        max_distance: The largest distance to fit, in pixels. By default it is 15, or half the
            image's diagonal if that is less.
        level: The probability inside the interval.

    >>> from changedet.models.variogram.semivariances import sample_exponential_field
    >>> field = sample_exponential_field(1, (320, 320), 0.8, np.random.default_rng(0))[0]
    >>> round(fit_variogram(field).estimates["rate"], 1)
    0.8
    """
    values, variance = _centred_tiles(image)
    half_diagonal = math.hypot(image.shape[0] - 1, image.shape[1] - 1) / 2
    pairs = PixelPairs(np.isfinite(values), max_distance or min(half_diagonal, DEFAULT_DISTANCE))
    sill_is_fitted = sill is None
    sill = sill or _unbiased_sill(pairs, values, variance)
    values /= math.sqrt(sill)
    squares = LeastSquares.of(pairs, values)
    minimum = squares.minimum()
    rate = minimum.point.item()
    weights = squares.pixels * squares.slopes(rate)
    if len(values) >= _ENOUGH_TILES:
        variability = observed_variability(pairs, values, weights, sill_is_fitted)
    else:
        variability = simulated_variability(pairs, rate, weights, sill_is_fitted)
    # The expected Hessian, which unlike the observed one is always positive.
    hessian = float(weights @ squares.slopes(rate))
    has_error = minimum.converged and minimum.free[0]
    error = math.sqrt(variability) / hessian if has_error else math.nan
    details = {
        "sill": sill,
        "range": 1 / rate,
        "level": level,
        **_inference(squares, rate, error, level),
        "curvature": hessian / squares.pixels,
        "gradient_variance": variability / squares.pixels,
        "variogram": {
            "distance": pairs.distances.tolist(),
            "value": (sill * squares.semivariances).tolist(),
        },
    }
    notes = search_notes(["rate"], minimum) + _model_notes(squares, rate, error)
    return Fit(
        model="variogram",
        estimates={"rate": rate},
        stderr={"rate": error},
        converged=minimum.converged,
        samples=squares.pixels,
        details=details,
        notes=notes + _tail_notes(values),
    )


def _centred_tiles(image: Float64) -> tuple[Float64, float]:
    """The tiles with data, ``(tiles, rows, cols)`` less their common mean, and the variance."""
    valid = image[np.isfinite(image)]
    if valid.size < MIN_PIXELS:
        raise InputError(f"only {valid.size} values are valid; a variogram needs {MIN_PIXELS}.")
    if not np.ptp(valid):
        raise InputError("the values are constant, so there is nothing to fit.")
    centred = image - valid.mean()
    stack = _tiles(centred, _TILE)
    if len(stack) < _ENOUGH_TILES:
        smaller = _tiles(centred, _TILE // 2)
        if len(smaller) >= _ENOUGH_TILES:
            stack = smaller
    return stack, float(valid.var())


def _tiles(image: Float64, largest: int) -> Float64:
    """Equal tiles of at most ``largest`` pixels a side, without those that hold no data."""
    rows, columns = (math.ceil(side / math.ceil(side / largest)) for side in image.shape)
    padding = ((0, -image.shape[0] % rows), (0, -image.shape[1] % columns))
    padded = np.pad(image, padding, constant_values=np.nan)
    stack = np.array([padded[box.index] for box in tiles(padded.shape, (rows, columns))])
    return np.asarray(stack[np.isfinite(stack).any(axis=(1, 2))])


def _unbiased_sill(pairs: PixelPairs, values: Float64, variance: float) -> float:
    """The sample's variance, plus that of its mean, which matters in a small correlated image."""
    first = LeastSquares.of(pairs, values / math.sqrt(variance))
    correlations = np.exp(-first.minimum().point * pairs.distances)
    of_mean = (first.pixels + pairs.counts.sum(axis=0) @ correlations) / first.pixels**2
    return float(variance * (1 + of_mean))


def _inference(squares: LeastSquares, rate: float, error: float, level: float) -> dict[str, object]:
    """The confidence interval, and what the posterior says on a grid that resolves it."""
    if not error > 0:
        return {"intervals": {"rate": None}, "posterior": None}
    slopes = squares.slopes(rate)
    reach = 10 * max(error, 1 / math.sqrt(squares.pixels * slopes @ slopes))
    axis = np.linspace(max(rate - reach, RATES[0]), min(rate + reach, RATES[-1]), RATES.size)
    posterior = Posterior.of(squares.values, [axis])
    # The standard error grows about as the root of the rate, so that of the root is steady.
    root = math.sqrt(rate)
    half = NormalDist().inv_cdf((1 + level) / 2) * error / (2 * root)
    return {
        "intervals": {"rate": (max(root - half, 0.0) ** 2, (root + half) ** 2)},
        "posterior": {
            "curvature": posterior.curvature().item() / squares.pixels,
            "raw_interval": posterior.interval(level),
            "rescaled_interval": posterior.rescaled(error**2).interval(level),
        },
    }


def _tail_notes(values: Float64) -> tuple[Note, ...]:
    kurtosis = np.nanmean(values**4) / np.nanmean(values**2) ** 2
    if len(values) >= _ENOUGH_TILES or kurtosis < _HEAVY_TAILS:
        return ()
    text = "the values have heavy tails, and the standard error of so small an image assumes none"
    return (Note("warning", text),)


def _model_notes(squares: LeastSquares, rate: float, error: float) -> tuple[Note, ...]:
    if rate == RATES[-1]:
        return (Note("warning", "neighbours show no correlation: the rate is at least this"),)
    seen, modelled = 1 - squares.semivariances[0], math.exp(-rate * squares.distances[0])
    if abs(seen - modelled) > 0.1 + 2 * error * squares.slopes(rate)[0]:
        text = f"the nearest pixels have a correlation of {seen:.2f}, the model {modelled:.2f}"
        fix = "choose uniform ground with --mask, or a shorter --max-distance"
        return (Note("warning", f"{text}: {fix}"),)
    return ()
