"""Warn of dates that do not line up, or with ``--coregister`` move them."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from changedet.core.arrays import Bool
from changedet.core.geometry import NO_SHIFT, Box, Shift
from changedet.core.notes import Note
from changedet.core.stack import Layer, Registration, Stack
from changedet.estimators.registration import interpolation
from changedet.estimators.registration.layer import ShiftedLayer
from changedet.estimators.registration.places import (
    measure_dates,
    name_of,
    sample_patches,
)

MOST_NOTES = 3


def check_registration(
    stack: Stack, coregister: bool, inside: Callable[[Box], Bool] | None = None
) -> Stack:
    """The stack with each date's shift against the first, as its first band shows it.

    Args:
        coregister: Whether the shifts are also removed.
        inside: Which pixels of a box are in the area, if only those may be read.
    """
    found = [Registration(), *measure_dates(stack, coregister)]
    if coregister:
        found = [replace(each, removed=_removable(each.shift, stack)) for each in found]

    def moved(layer: Layer, date: int) -> Layer:
        if found[date].removed == NO_SHIFT:
            return layer
        shifted = ShiftedLayer(layer, stack.grid.shape, found[date].removed, inside=inside)
        if not layer.is_complex:
            return shifted
        samples = np.array([layer.read_complex(box) for box in sample_patches(stack)])
        return replace(shifted, centroid=interpolation.spectral_centroid(samples))

    dates = zip(stack.acquisitions, found, strict=True)
    acquisitions = tuple(replace(date, registration=own) for date, own in dates)
    notes = (*stack.notes, *_notes(stack, found, coregister))
    return replace(stack.with_layers(moved), acquisitions=acquisitions, notes=notes)


def _removable(shift: Shift | None, stack: Stack) -> Shift:
    """No fraction of a photon can be moved, and an interpolated matrix may not be a covariance."""
    if shift and (stack.model == "counts" or stack.matrix):
        return Shift(*map(float, shift.whole))
    return shift or NO_SHIFT


def _notes(stack: Stack, found: list[Registration], coregister: bool) -> Iterator[Note]:
    reference, *names = (name_of(layer) for layer in stack.layers[0])
    done, whole, unknown, local = [], [], [], []
    for name, registration in zip(names, found[1:], strict=True):
        shift, taken = registration.shift, registration.removed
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
