"""SINAR(1,1) fitted to an image of counts, with standard errors and checks of the model."""

import math
from dataclasses import replace

import numpy as np

from changedet.core.arrays import Float64
from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.models.contrast import ParameterBounds, minimise, sandwich
from changedet.models.fit import Fit, named, require_counts, search_notes, standard_errors
from changedet.models.sinar.likelihood import Transitions
from changedet.models.sinar.process import ALPHAS, SinarMethod, yule_walker

MIN_PIXELS = 16
_MAX_ALPHA = 0.999
_MIN_INNOVATION = 1e-6
_OVERDISPERSED = 1.2


def fit_sinar(image: Float64, method: SinarMethod = "cml", diagonal: bool = True) -> Fit:
    """Fit the shares that a count takes from its neighbours, and the mean of its innovation.

    Args:
        image: ``(rows, cols)`` counts, with NaN where one is missing.
        method: Conditional maximum likelihood, or Yule and Walker's moments.
        diagonal: Whether the neighbour above and to the left has a share too.
    """
    planes = _with_neighbours(image, diagonal)
    names = [*ALPHAS[: len(planes) - 1], "lambda"]
    moments = yule_walker(image, diagonal)
    estimator = _by_likelihood if method == "cml" else _by_moments
    fit = estimator(planes, moments, names)
    theta = np.array(list(fit.estimates.values()))
    dispersion = _dispersion(planes, theta)
    return replace(
        fit,
        details={"method": method, "dispersion": dispersion} | fit.details,
        notes=fit.notes + _model_notes(theta, dispersion, fit.samples, method),
    )


def _with_neighbours(image: Float64, diagonal: bool) -> Float64:
    """``(3 or 4, pixels)``: each count whose parents are known, then those parents."""
    require_counts(image[np.isfinite(image)], "For power, use 'fit variogram'.")
    own, above, left = image[1:, 1:], image[:-1, 1:], image[1:, :-1]
    views = [own, above, left, image[:-1, :-1]] if diagonal else [own, above, left]
    complete = np.all([np.isfinite(view) for view in views], axis=0)
    if complete.sum() < MIN_PIXELS:
        raise InputError(
            f"only {complete.sum()} counts have known neighbours above and to the left; "
            f"the fit needs {MIN_PIXELS}."
        )
    planes = np.array([view[complete] for view in views])
    if not np.ptp(planes[0]):
        raise InputError("the counts are constant, so there is nothing to fit.")
    return planes


def _by_likelihood(planes: Float64, moments: Float64, names: list[str]) -> Fit:
    transitions = Transitions.of(planes)
    alphas = np.clip(moments[:-1], 0.01, 0.9)
    alphas *= min(1, 0.95 / alphas.sum())
    start = np.append(alphas, planes[0].mean() * (1 - alphas.sum()))
    lower = np.append(np.zeros(alphas.size), _MIN_INNOVATION)
    upper = np.append(np.full(alphas.size, _MAX_ALPHA), np.inf)
    minimum = minimise(transitions.contrast, start, ParameterBounds(lower, upper))
    if math.isinf(minimum.expansion.value):
        raise InputError(
            f"a count of {planes[0].max():.0f} is all but impossible beside a mean of "
            f"{planes[0].mean():.3g}. Mask the outliers, or use --method yule-walker."
        )
    covariance = minimum.sandwich(transitions.variability(minimum.point))
    return Fit(
        model="sinar",
        estimates=named(names, minimum.point),
        stderr=named(names, standard_errors(covariance)),
        converged=minimum.converged,
        samples=planes.shape[1],
        details={
            "on_boundary": [names[index] for index in np.flatnonzero(~minimum.free)],
            "yule_walker": named(names, moments),
            "log_likelihood": -minimum.expansion.value,
        },
        notes=search_notes(names, minimum),
    )


def _by_moments(planes: Float64, moments: Float64, names: list[str]) -> Fit:
    """Yule-Walker is least squares on the parents but for the edges, and shares its sandwich."""
    design = np.vstack([planes[1:], np.ones(planes.shape[1])])
    scores = design * (planes[0] - moments @ design)
    errors = standard_errors(sandwich(design @ design.T, scores @ scores.T))
    notes = tuple(
        Note("warning", f"{name} is negative, which the model does not allow")
        for name, value in zip(names, moments, strict=True)
        if value < 0
    )
    return Fit(
        model="sinar",
        estimates=named(names, moments),
        stderr=named(names, errors),
        converged=True,
        samples=planes.shape[1],
        notes=notes,
    )


def _dispersion(planes: Float64, theta: Float64) -> float:
    """The variance of counts given their parents, over the model's. It should be near 1."""
    alphas = theta[:-1]
    residuals = planes[0] - alphas @ planes[1:] - theta[-1]
    expected = (alphas * (1 - alphas)) @ planes[1:].mean(axis=1) + theta[-1]
    return float(np.mean(residuals**2) / expected) if expected > 0 else math.nan


def _model_notes(
    theta: Float64, dispersion: float, pixels: int, method: SinarMethod
) -> tuple[Note, ...]:
    notes = []
    if theta[:-1].sum() >= 1:
        notes.append("the alphas add up to 1 or more: the counts have a trend, or texture")
    if method == "cml" and dispersion > _OVERDISPERSED + 3 * math.sqrt(2 / pixels):
        notes.append(
            f"the counts vary {dispersion:.1f} times more than the model allows, as speckle does. "
            "That biases these alphas, but not those of --method yule-walker"
        )
    return tuple(Note("warning", text) for text in notes)
