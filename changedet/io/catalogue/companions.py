"""Join the layers that belong to one image: its two complex parts, and its producer's masks."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from changedet.core.arrays import Bool
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.notes import Note, listed
from changedet.core.stack import Reader
from changedet.io.grids import matching
from changedet.io.grids.matching import NamedGrid
from changedet.io.grids.placement import Placement
from changedet.io.products.images import Image
from changedet.io.products.names import polarisation_in, without_channel, without_part
from changedet.io.readers.derived import Computed, Surface, complex_band, masked_band


def with_parts_joined(images: Sequence[Image]) -> list[Image]:
    """Each real part that has its imaginary part becomes one complex image."""

    def whole(part: Image) -> tuple[object, ...]:
        return *acquisition_of(part), part.label.polarisation, part.label.between

    waiting: dict[tuple[object, ...], list[Image]] = defaultdict(list)
    for image in images:
        if image.label.part == "imaginary" and not image.band.is_complex:
            waiting[whole(image)].append(image)
    joined, used = [], set()
    for image in images:
        if image.label.part == "real" and (partners := waiting.get(whole(image))):
            used.add(partner := partners.pop(0))
            name = without_part(image.band.name).strip("_ ")
            band = complex_band(image.band, partner.band, name)
            image = replace(image.reading_also(partner), band=band).labelled(part=None)
        joined.append(image)
    return [image for image in joined if image not in used]


def acquisition_of(layer: Image) -> tuple[object, ...]:
    """What layers have in common if they differ only in their part and their polarisation."""
    source = layer.source
    folder, group = os.path.dirname(source.file_name), os.path.dirname(source.variable)
    stem, name = (
        re.sub(r"[\W_]", "", without_channel(text)) for text in (source.stem, layer.band.name)
    )
    return folder, stem, group, name, source.grid.shape, layer.label.time


def with_masks(images: Sequence[Image], layers: Sequence[Image], notes: list[Note]) -> list[Image]:
    """Hide what the masks among ``layers`` flag, and add to ``notes`` which were applied."""
    masks = [layer for layer in layers if layer.label.usable]
    by_time = defaultdict(list)
    for mask in masks:
        by_time[None if mask.label.is_static else mask.label.time].append(mask)
    with_images = {layer.argument for layer in layers if layer.label.is_image}
    masked, applied = [], set()
    for image in images:
        time = image.label.time
        timely = by_time[None] + by_time[time] if time else by_time[None]
        for mask in _masks_of(image, timely, with_images):
            if (shown := _shown_by(mask, image)) is not None:
                image = replace(image.reading_also(mask), band=masked_band(image.band, shown))
                applied.add(mask)
        masked.append(image)
    alone = [mask for mask in masks if mask.argument not in with_images]
    if used := [mask.argument for mask in alone if mask in applied]:
        text = f"Leaving out the layover and shadow that are marked in {listed(used)}."
        notes.append(Note("guess", text))
    if unused := [mask.argument for mask in alone if mask not in applied]:
        text = f"Not applying the mask {listed(unused)}: no image has its date and its place."
        notes.append(Note("guess", text))
    return masked


def _masks_of(image: Image, timely: Sequence[Image], with_images: set[str]) -> list[Image]:
    """Of the masks of an image's time, those of its file, burst, track and polarisation."""
    masks = []
    for mask in () if image.label.usable else timely:
        if mask.argument in with_images and mask.argument != image.argument:
            continue
        pairs = (
            (mask.label.frame, image.label.frame),
            (mask.label.orbit, image.label.orbit),
            (polarisation_in(mask.band.name), image.label.polarisation),
        )
        if not any(its and ours and its != ours for its, ours in pairs):
            masks.append(mask)
    # A neighbouring slice's mask calls all but its own pixels invalid.
    on_grid = [mask for mask in masks if mask.source.grid == image.source.grid]
    return [mask for mask in masks if not on_grid or mask in on_grid or mask.label.frame]


def _shown_by(mask: Image, image: Image) -> Reader | None:
    """Where a mask leaves the image's pixels, which is also outside it. None if it lies apart."""
    usable = partial(np.isin, test_elements=mask.label.usable or ())
    shown, grid = Computed(usable, bool, mask.band.values), image.source.grid
    if mask.source.grid == grid:
        return shown
    try:
        own = NamedGrid(mask.name, mask.source.grid)
        placement = matching.find_placement(own, NamedGrid(image.name, grid))
    except InputError:
        return None
    if matching.covered(placement, grid).is_empty:
        return None
    return Surface(partial(_placed, shown, placement), grid.shape, np.dtype(bool))


def _placed(shown: Reader, placement: Placement, box: Box) -> Bool:
    return placement.read(shown, box) | placement.outside(box)
