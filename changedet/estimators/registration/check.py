"""Warn of dates that do not line up, or with ``--coregister`` move them."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from changedet.core.arrays import Bool
from changedet.core.geometry import Box
from changedet.core.notes import Note
from changedet.core.stack import Layer, Stack
from changedet.estimators.registration import interpolation
from changedet.estimators.registration.layer import RegisteredLayer
from changedet.estimators.registration.places import (
    Registration,
    measure_dates,
    name_of,
    sample_patches,
)
from changedet.estimators.registration.shift import (
    NO_SHIFT,
    Shift,
)

MOST_NOTES = 3


def check_registration(
    stack: Stack, coregister: bool, inside: Callable[[Box], Bool] | None = None
) -> Stack:
    """The stack with each date's shift against the first, as its first band shows it."""
    found = [Registration(), *measure_dates(stack, coregister)]
    removed = [(each.shift if coregister else None) or NO_SHIFT for each in found]
    # No fraction of a photon can be moved, and an interpolated matrix may not be a covariance.
    if stack.model == "counts" or stack.matrix:
        removed = [Shift(*map(float, shift.whole)) for shift in removed]
    boxes, shape = sample_patches(stack), stack.grid.shape

    def registered(layer: Layer, date: int) -> RegisteredLayer:
        wrapped = RegisteredLayer(layer, shape, found[date], removed[date], inside=inside)
        if layer.is_complex and removed[date] != NO_SHIFT:
            samples = np.array([layer.read_complex(box) for box in boxes])
            return replace(wrapped, centroid=interpolation.spectral_centroid(samples))
        return wrapped

    layers = tuple(tuple(map(registered, band, range(stack.dates))) for band in stack.layers)
    if matrix := stack.matrix:
        terms = (tuple(map(registered, term, range(stack.dates))) for term in matrix.cross_terms)
        stack = replace(stack, matrix=replace(matrix, cross_terms=tuple(terms)))
    notes = tuple(_notes(stack, found, removed, coregister))
    return replace(stack, layers=layers, notes=stack.notes + notes)


def _notes(
    stack: Stack, found: list[Registration], removed: list[Shift], coregister: bool
) -> Iterator[Note]:
    reference, *names = (name_of(layer) for layer in stack.layers[0])
    done, whole, unknown, local = [], [], [], []
    for name, registration, taken in zip(names, found[1:], removed[1:], strict=True):
        shift = registration.shift
        if taken != NO_SHIFT:
            done.append(f"Removed a shift of {taken} from {name}.")
        elif shift is None and coregister:
            unknown.append(f"Nothing in {name} lines up with {reference}, so it was not moved.")
        elif shift and shift.differs_from(NO_SHIFT):
            whole.append(
                f"The content of {name} is shifted by {shift} against {reference}, "
                "which destroys correlation. --coregister removes the shift."
            )
        if registration.places:
            (box, own), *others = registration.places
            local.append(
                f"Part of {name} is shifted by {own} against {reference}, in rows {box.top} to "
                f"{box.bottom} and columns {box.left} to {box.right}"
                f"{', and other parts by other amounts' if others else ''}. It will seem "
                "decorrelated. Coregister it in your SAR processor, or leave it out with --exclude."
            )
    for texts in (done, whole, unknown, local):
        more = f" The same holds for {len(texts) - 1} more dates, as inspect shows."
        for text in texts if len(texts) <= MOST_NOTES else [texts[0] + more]:
            yield Note("guess" if texts is done else "warning", text)
