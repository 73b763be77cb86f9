"""Measure the shift of each date as a whole, and in several places."""

import functools
from collections.abc import Iterator

import numpy as np

from changedet.core.arrays import Complex64, Float32
from changedet.core.geometry import NO_SHIFT, Box, Shape, Shift, cover_half
from changedet.core.sampling import PATCH, WHOLE_SCENE_PIXELS
from changedet.core.stack import Layer, Registration, Stack
from changedet.estimators.registration import interpolation
from changedet.estimators.registration.shift import (
    SMALLEST_SIDE,
    common_shift,
    own_shifts,
    repetition,
    whitened_spectra,
)

# Enough to meet each burst and swath of a Sentinel-1 scene. A long series gets fewer for each date.
PLACES = (12, 4)
MOST_PIXELS = 8_000_000
FEWEST_PLACES = 4
SMALL_PLACE = (32, 64)


def measure_dates(stack: Stack, finely: bool) -> Iterator[Registration]:
    reference, *later = stack.layers[0]
    boxes = sample_patches(stack)
    shape = boxes[0].shape
    if min(shape) < SMALLEST_SIDE or not later:
        yield from [Registration()] * len(later)
        return
    first = _power_in(boxes, reference, stack.grid.shape)
    spectra, repeats = whitened_spectra(first), repetition(first)

    @functools.lru_cache(maxsize=2)
    def reference_places(offset: Shape) -> tuple[list[Box], Complex64]:
        places, values = _places(first, boxes, (-offset[0], -offset[1]))
        return places, whitened_spectra(values)

    for layer in later:
        patches = _power_in(boxes, layer, stack.grid.shape)
        shift = common_shift(spectra, own := whitened_spectra(patches), shape)
        if shift and finely and reference.is_complex and layer.is_complex:
            shift = _complex_shift(reference, layer, boxes[:: 1 + len(boxes) // 16]) or shift
        offset = (shift or NO_SHIFT).whole
        places, theirs = reference_places(offset)
        if places[0].shape != shape:
            own = whitened_spectra(_places(patches, boxes, offset)[1])
        local = own_shifts(theirs, own, places[0].shape, repeats)
        totals = (
            (places[at], Shift(round(s.rows + offset[0], 2), round(s.columns + offset[1], 2)))
            for at, s in local.items()
        )
        apart = [(box, total) for box, total in totals if total.differs_from(shift or NO_SHIFT)]
        yield Registration(shift, _grouped(apart))


def _complex_shift(reference: Layer, layer: Layer, boxes: list[Box]) -> Shift | None:
    first, second = (
        interpolation.oversampled_power(np.array([each.read_complex(box) for box in boxes]))
        for each in (reference, layer)
    )
    double = common_shift(whitened_spectra(first), whitened_spectra(second), first.shape[1:])
    return double and Shift(round(double.rows / 2, 2), round(double.columns / 2, 2))


def power_of(layer: Layer, box: Box) -> Float32:
    layer.read_power(box, power := np.empty(box.shape, np.float32))
    return power


def _power_in(boxes: list[Box], layer: Layer, shape: Shape) -> Float32:
    """(patches, rows, cols)."""
    if not cover_half(boxes, shape):
        return np.array([power_of(layer, box) for box in boxes])
    whole = power_of(layer, Box.whole(shape))
    return np.array([whole[box.index] for box in boxes])


def name_of(layer: Layer) -> str:
    described = layer.describe()
    return f"{described['file']} band {described['band']}".removesuffix(" band 1")


def sample_patches(stack: Stack) -> list[Box]:
    """A small scene whole, or patches of one shape from all over a large one."""
    shape, pixels = stack.grid.shape, MOST_PIXELS // stack.dates
    count = max(pixels // (PATCH[0] * PATCH[1]), FEWEST_PLACES)
    # A whole scene is transformed three times over: as it is, and in places that overlap.
    affordable = max(pixels // 3, FEWEST_PLACES * PATCH[0] * PATCH[1])
    if shape[0] * shape[1] <= min(WHOLE_SCENE_PIXELS, affordable):
        return [Box.whole(shape)]
    height, width = map(min, PATCH, shape)
    across = min(-(-shape[1] // width), PLACES[1], int(count**0.5))
    down = min(-(-shape[0] // height), PLACES[0], count // across)
    tops, lefts = _starts(shape[0], height, down), _starts(shape[1], width, across)
    return [Box(top, left, top + height, left + width) for top in tops for left in lefts]


def _starts(length: int, size: int, count: int) -> list[int]:
    """Evenly spread multiples of ``size``, which touch few blocks of a file."""
    slots = -(-length // size)
    return [min(int((n + 0.5) * slots / count) * size, length - size) for n in range(count)]


def _places(patches: Float32, boxes: list[Box], offset: Shape) -> tuple[list[Box], Float32]:
    """The patches less ``offset`` at their top left, or if it is negative at their far sides.

    A scene that was read whole is then cut into small places.
    """
    top, left = (max(step, 0) for step in offset)
    rows, columns = (side - abs(step) for side, step in zip(boxes[0].shape, offset, strict=True))
    part = Box(top, left, top + rows, left + columns)
    if len(boxes) > 1:
        return [part.shifted(box.top, box.left) for box in boxes], patches[part.index]
    height, width = min(SMALL_PLACE[0], rows), min(SMALL_PLACE[1], columns)
    # They overlap by half, so that one lies within any strip that is off.
    tops = np.linspace(0, rows - height, 2 * rows // height - 1).astype(int).tolist()
    lefts = _starts(columns, width, -(-columns // width))
    places = [Box(y, x, y + height, x + width).shifted(top, left) for y in tops for x in lefts]
    return places, np.array([patches[0][place.index] for place in places])


def _grouped(places: list[tuple[Box, Shift]]) -> tuple[tuple[Box, Shift], ...]:
    """Places with much the same shift, as the box around them all."""
    groups: list[tuple[Box, Shift]] = []
    for box, shift in places:
        alike = next((at for at, (_, s) in enumerate(groups) if not s.differs_from(shift)), None)
        if alike is None:
            groups.append((box, shift))
        else:
            groups[alike] = groups[alike][0].joined(box), groups[alike][1]
    return tuple(groups)
