"""The two-state Markov field (the autologistic model), fitted by pseudo-likelihood.

Given the rest, a pixel is 1 with log odds ``intercept + interaction * (neighbours that are 1)``.
Away from the edges this is a Potts model with two colours and ``beta = interaction / 2``.
From Soubeyrand, Carpentier, Desassis and Chadoeuf (2009), Statistical Methodology 6(5).
"""

import numpy as np

from changedet.core.arrays import Int64
from changedet.core.errors import InputError
from changedet.models.fields.conditionals import Conditionals
from changedet.models.fields.potts import (
    SEPARABLE,
    ClassImage,
    maximise_likelihood,
    number_colours,
    window_neighbourhoods,
)
from changedet.models.fit import Fit, named, standard_errors
from changedet.models.posterior import Posterior

NAMES = ("intercept", "interaction")
# The posterior's grid, in its own standard deviations from the estimate.
_NODES = np.linspace(-8, 8, 97)


def fit_markov(labels: ClassImage, level: float = 0.95) -> Fit:
    """Fit ``(rows, cols)`` labels with two values, the larger being 1. Negative ones are ignored.

    The intervals hold the probability ``level`` of the posterior under a flat prior, once it has
    been rescaled to the sandwich.
    """
    colours, image = number_colours(labels)
    if colours.size != 2:
        raise InputError(f"a two-state field has two values, not {colours.size}. Use 'fit potts'.")
    conditionals = markov_conditionals(image)
    minimum = maximise_likelihood(conditionals)
    covariance = minimum.sandwich(conditionals.variability(minimum.point))
    errors = standard_errors(covariance)
    intervals = dict.fromkeys(NAMES, (np.nan, np.nan))
    if np.isfinite(errors).all():
        spreads = standard_errors(minimum.sandwich(minimum.expansion.hessian))
        axes = minimum.point[:, None] + spreads[:, None] * _NODES
        posterior = Posterior.of(conditionals.values, list(axes))
        for index, name in enumerate(NAMES):
            rescaled = posterior.marginal(index).rescaled(variance=errors[index] ** 2)
            intervals[name] = rescaled.interval(level)
    return Fit(
        model="markov",
        estimates=named(NAMES, minimum.point),
        stderr=named(NAMES, errors),
        converged=minimum.converged,
        samples=int(conditionals.counts.sum()),
        details={"level": level, "intervals": intervals, "covariance": covariance.tolist()},
        notes=() if minimum.converged else (SEPARABLE,),
    )


def markov_conditionals(image: Int64) -> Conditionals:
    """The pseudo-likelihood of an image of 0 and 1."""
    digits, counts, layout = window_neighbourhoods(image, colours=2, width=1)
    interaction = np.outer((digits[:, 1:] == 1).sum(axis=1), [0, 1]).astype(np.int8)
    return Conditionals(np.array([[0.0], [1.0]]), interaction, digits[:, 0], counts, layout)
