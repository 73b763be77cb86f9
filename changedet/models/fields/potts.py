"""The Potts model of an image of colours, fitted by composite likelihood.

``P(x)`` is proportional to ``exp(theta @ t(x))``. The statistics ``t`` are the pixels of each
colour but the first, and the pairs of 4-neighbours with equal colours, whose parameter is ``beta``.
A pixel on the image's edge simply has fewer neighbours. From Johnson (2011), "CLL Crash Course".
"""

import itertools
import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Int64
from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.models.contrast import Minimum, ParameterBounds, minimise
from changedet.models.counting import distinct_neighbourhoods
from changedet.models.fields.conditionals import Conditionals
from changedet.models.fit import Fit, named, standard_errors

ClassImage = NDArray[np.integer[Any]]
WindowShape = Literal["pixels", "pairs"]

MAX_COLOURS = 200
_MAX_FILLINGS = 2**24
# Odds of e^20 are past what any image can show, so a search that gets there has no end.
_LARGEST_TERM = 20.0
# A standard error of over 100.
_NO_INFORMATION = 1e-4
SEPARABLE = Note(
    "warning",
    "the fit did not converge: the labels follow from their neighbours without exception, "
    "or are too few, so no finite estimate exists",
)


def fit_potts(labels: ClassImage, windows: WindowShape = "pixels") -> Fit:
    """Fit ``beta``, and a term ``colour_<label>`` for each label but the smallest.

    Labels with no finite estimate, such as one colour or a few clean shapes, give a fit with
    ``converged`` false and a note that says why.

    Args:
        labels: ``(rows, cols)``. Windows that hold or touch a negative label are left out.
        windows: Single pixels (the pseudo-likelihood), or horizontal pairs that do not overlap.

    >>> noise = np.random.default_rng(0).integers(0, 2, (200, 200))
    >>> abs(fit_potts(noise).estimates["beta"]) < 0.02
    True
    >>> fit_potts(np.arange(400).reshape(20, 20) // 200).converged  # two clean halves
    False
    """
    colours, image = number_colours(labels)
    if colours.size < 2:
        note = Note("warning", "the labels have fewer than two colours, so beta has no estimate")
        return Fit("potts", {"beta": math.nan}, {"beta": math.nan}, False, 0, notes=(note,))
    conditionals = potts_conditionals(image, colours.size, windows)
    minimum = maximise_likelihood(conditionals)
    covariance = minimum.sandwich(conditionals.variability(minimum.point))
    names = [*(f"colour_{colour}" for colour in colours[1:]), "beta"]
    return Fit(
        model="potts",
        estimates=named(names, minimum.point),
        stderr=named(names, standard_errors(covariance)),
        converged=minimum.converged,
        samples=int(conditionals.counts.sum()),
        details={
            "windows": windows,
            "colours": colours.tolist(),
            "statistics": named(names, canonical_statistics(image, colours.size)[1:]),
            "log_likelihood": -minimum.expansion.value,
        },
        notes=() if minimum.converged else (SEPARABLE,),
    )


def number_colours(labels: ClassImage) -> tuple[Int64, Int64]:
    """The labels in use, in order, and the image of their ranks with -1 for a negative label."""
    colours = np.unique(labels).astype(np.int64)
    colours = colours[colours >= 0]
    if colours.size > MAX_COLOURS:
        raise InputError(
            f"{colours.size} different values are too many for a map of classes "
            f"(at most {MAX_COLOURS}). Classify or threshold the image first."
        )
    return colours, np.searchsorted(colours, labels, side="right") - 1


def canonical_statistics(image: Int64, colours: int) -> Int64:
    """The pixels of each colour ``0 .. colours - 1``, then the equal pairs of neighbours.

    >>> canonical_statistics(np.array([[0, 0], [2, 0]]), colours=3)
    array([3, 0, 1, 2])
    """
    known = image >= 0
    across = np.count_nonzero((image[:, 1:] == image[:, :-1]) & known[:, 1:])
    down = np.count_nonzero((image[1:] == image[:-1]) & known[1:])
    return np.append(np.bincount(image[known], minlength=colours), across + down)


def potts_conditionals(image: Int64, colours: int, windows: WindowShape) -> Conditionals:
    """The composite likelihood of an image of colours ``0 .. colours - 1``."""
    width = {"pixels": 1, "pairs": 2}[windows]
    digits, counts, layout = window_neighbourhoods(image, colours, width)
    if len(digits) * colours**width > _MAX_FILLINGS:
        raise InputError(
            f"{colours} colours in {len(digits)} different neighbourhoods would take too long. "
            "Merge classes, or fit a part of the image."
        )
    fillings = np.array(list(itertools.product(range(colours), repeat=width)))
    agreement = np.zeros((len(digits), len(fillings)), np.int8)
    agreement += (fillings[:, 1:] == fillings[:, :-1]).sum(axis=1, dtype=np.int8)
    # Each neighbour touches one pixel: those above, those below, then the left and right ones.
    touched = [*range(width), *range(width), 0, width - 1]
    for neighbour, pixel in zip(digits[:, width:].T, touched, strict=True):
        agreement += neighbour[:, None] == fillings[:, pixel]
    terms = np.eye(colours)[fillings].sum(axis=1)[:, 1:]
    observed = digits[:, :width] @ colours ** np.arange(width)[::-1]
    return Conditionals(terms, agreement, observed, counts, layout)


def window_neighbourhoods(image: Int64, colours: int, width: int) -> tuple[Int64, Int64, Int64]:
    """Count windows by their own colours, then those above, below, left and right.

    A window is ``width`` pixels of one row. The colour ``colours`` stands for a neighbour beyond
    the edge. The result is that of `distinct_neighbourhoods`.
    """
    rows, columns = image.shape[0], image.shape[1] // width
    padded = np.pad(image.astype(np.int16), 1, constant_values=colours)
    offsets = [(row, column) for row in (1, 0, 2) for column in range(1, width + 1)]
    planes = [
        padded[row : row + rows, column::width][:, :columns]
        for row, column in [*offsets, (1, 0), (1, width + 1)]
    ]
    return distinct_neighbourhoods(planes, colours + 1)


def maximise_likelihood(conditionals: Conditionals) -> Minimum:
    """Search from independence. A likelihood that rises without end has not converged."""
    limit = np.full(conditionals.terms.shape[1] + 1, _LARGEST_TERM)
    found = minimise(conditionals.contrast, np.zeros_like(limit), ParameterBounds(-limit, limit))
    finite = found.free.all() and np.linalg.eigvalsh(found.expansion.hessian)[0] > _NO_INFORMATION
    return Minimum(found.point, found.expansion, found.free, found.converged and bool(finite))
