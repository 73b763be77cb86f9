"""A series of dates with one scale and correlation ``rho ** lag``, by pairwise likelihood.

    maximise  sum over series, sum over dates k < l,  of  w_(l-k) log f(x_k, x_l; rho^(l-k))

with f the law of ``pairs``. From Chatelain, Lambert-Lacroix and Tourneret (2009), Statistics and
Computing 19(3).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float64, Int64, Model
from changedet.core.errors import InputError
from changedet.core.limits import MAX_FITTED_LOOKS
from changedet.core.notes import Note
from changedet.models.contrast import ParameterBounds, by_differences, minimise
from changedet.models.fit import Fit, named, require_counts, search_notes, standard_errors
from changedet.models.series.likelihood import LagPairs, SeriesParameters

MIN_SERIES = 10
_LEAST_LOOKS = 0.02
_MAX_RHO = 0.999
_STEP = 1e-4
# With fewer groups than this, their spread is too noisy to stand for the sample's.
_MIN_GROUPS = 30
_UNEQUAL_DB = 1.0


def fit_series(
    sample: Float64,
    model: Model,
    looks: float | None = None,
    max_lag: int | None = None,
    weights: Sequence[float] | None = None,
    groups: Int64 | None = None,
) -> Fit:
    """Fit ``scale``, ``rho`` and ``looks`` to many series of the same dates.

    Args:
        sample: ``(dates, n)`` counts or linear power. Series with a NaN are left out.
        model: Which of the two the values are.
        looks: Holds the looks at this value. By default they are fitted.
        max_lag: Leaves out the pairs that are more dates apart.
        weights: Those of the pairs at the lags 1, 2, ...; equal by default.
        groups: ``(n,)`` numbers of groups, such as blocks of neighbouring pixels. The standard
            errors allow for dependence within each.
    """
    usable, notes = _usable(sample, model)
    sample = sample[:, usable]
    by_lag = _lag_weights(len(sample), max_lag, weights)
    search = _Search(LagPairs.of(sample, model, by_lag), looks)
    moments = moment_estimate(sample, model, looks)
    contrast = by_differences(lambda point: -search.pairs.total(search.parameters(point)), _STEP)
    minimum = minimise(contrast, search.start(sample.mean(), moments), search.bounds())
    scores = search.scores(minimum.point)
    if groups is not None:
        scores = _by_group(scores, groups[usable])
    covariance = search.natural(minimum.point, minimum.sandwich(scores.T @ scores))
    estimates = search.parameters(minimum.point)._asdict()
    if minimum.point[1] <= _STEP:
        estimates["rho"] = 0.0
    notes += search_notes(SeriesParameters._fields[: minimum.point.size], minimum)
    return Fit(
        model="series",
        estimates=estimates,
        stderr=named(SeriesParameters._fields, standard_errors(covariance)),
        converged=minimum.converged,
        samples=sample.shape[1],
        details={
            "values": model,
            "dates": len(sample),
            "looks_fitted": looks is None,
            "weights": by_lag.tolist(),
            "moments": moments._asdict(),
            "log_likelihood": -minimum.expansion.value,
        },
        notes=notes + _level_notes(sample),
    )


def moment_estimate(sample: Float64, model: Model, looks: float | None) -> SeriesParameters:
    """Match the mean, the covariance at lag 1 and, if ``looks`` is unknown, the variance.

    All is NaN for counts that vary no more than Poisson's, and ``rho`` may fall outside [0, 1].
    """
    mean = float(sample.mean())
    centred = sample - mean
    if looks is None:
        variance = float(np.mean(centred**2)) - (mean if model == "counts" else 0)
        looks = mean**2 / variance if variance > 0 else math.nan
    covariance = float(np.mean(centred[1:] * centred[:-1]))
    return SeriesParameters(mean / looks, covariance * looks / mean**2, looks)


@dataclass(frozen=True)
class _Search:
    """The search runs in ``log(mean), -log(1 - rho), log(looks)``, which are nearly independent."""

    pairs: LagPairs
    looks: float | None

    def parameters(self, point: Float64) -> SeriesParameters:
        looks = self.looks or math.exp(point[2])
        return SeriesParameters(math.exp(point[0]) / looks, -math.expm1(-point[1]), float(looks))

    def start(self, mean: float, moments: SeriesParameters) -> Float64:
        rho = np.clip(np.nan_to_num(moments.rho), 0.1, 0.9)
        looks = np.fmin(moments.looks, 50)
        return self._fitted(math.log(mean), -math.log1p(-rho), math.log(looks))

    def bounds(self) -> ParameterBounds:
        # One step above zero, so that differences never ask for a negative correlation.
        lower = self._fitted(-200, _STEP, math.log(_LEAST_LOOKS))
        upper = self._fitted(200, -math.log1p(-_MAX_RHO), math.log(MAX_FITTED_LOOKS))
        return ParameterBounds(lower, upper)

    def scores(self, point: Float64) -> Float64:
        """The gradient of each series' log-likelihood, ``(n, p)``."""
        changes = []
        for move in _STEP * np.eye(point.size):
            ahead = self.pairs.each(self.parameters(point + move))
            behind = self.pairs.each(self.parameters(point - move))
            changes.append(ahead - behind)
        return np.column_stack(changes) / (2 * _STEP)

    def natural(self, point: Float64, covariance: Float64) -> Float64:
        """Carry a covariance over to ``scale, rho, looks``. What was held fixed has none."""
        scale, rho, looks = self.parameters(point)
        slopes = np.array([[scale, 0, -scale], [0, 1 - rho, 0], [0, 0, looks]])[:, : point.size]
        return np.asarray(slopes @ np.nan_to_num(covariance) @ slopes.T)

    def _fitted(self, *coordinates: float) -> Float64:
        return np.array(coordinates[: 2 if self.looks else 3])


def _lag_weights(dates: int, max_lag: int | None, weights: Sequence[float] | None) -> Float64:
    """The weights of the lags that ``dates`` dates have, with the largest scaled to 1."""
    given = np.ones(dates) if weights is None else np.array(weights, np.float64)
    used = given[: dates - 1][:max_lag]
    if not used.any():
        raise InputError(f"--weights leaves no pair among {dates} dates. Give lag 1 a weight.")
    return np.asarray(used / used.max())


def _usable(sample: Float64, model: Model) -> tuple[Int64, tuple[Note, ...]]:
    """The series that the model can take."""
    if len(sample) < 2:
        raise InputError("a series needs at least two dates: give more files, or more columns.")
    usable = np.isfinite(sample).all(axis=0)
    notes: tuple[Note, ...] = ()
    if model == "counts":
        require_counts(sample[:, usable], "Use --units power.")
    elif (sample[:, usable] < 0).any():
        raise InputError("power cannot be negative. If the values are decibels, use --units db.")
    elif (zeros := usable & (sample == 0).any(axis=0)).any():
        usable &= ~zeros
        notes = (Note("warning", f"left out {zeros.sum()} series that hold a power of zero"),)
    if usable.sum() < MIN_SERIES:
        raise InputError(f"only {usable.sum()} series are complete; the fit needs {MIN_SERIES}.")
    if not np.ptp(sample[:, usable], axis=1).any():
        raise InputError("every date is constant, so there is nothing to fit.")
    return np.flatnonzero(usable), notes


def _by_group(scores: Float64, groups: Int64) -> Float64:
    """The sums of ``(n, p)`` scores within each group, if there are enough groups."""
    if np.unique(groups).size < _MIN_GROUPS:
        return scores
    return np.column_stack([np.bincount(groups, score) for score in scores.T])


def _level_notes(sample: Float64) -> tuple[Note, ...]:
    """Warn where the dates plainly do not share one scale."""
    means = sample.mean(axis=1)
    bright, dark = means.argmax(), means.argmin()
    noise = np.std(sample[bright] - sample[dark]) / math.sqrt(sample.shape[1])
    if means[bright] - 5 * noise <= means[dark] * 10 ** (_UNEQUAL_DB / 10):
        return ()
    text = f"dates {bright + 1} and {dark + 1} have means of {means[bright]:.3g} and "
    return (Note("warning", f"{text}{means[dark]:.3g}; the model's one scale will lower rho"),)
