"""Join the bands that belong to one image: its two complex parts, and its producer's masks."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

import numpy as np

from changedet.core.arrays import Bool
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.notes import Note, listed
from changedet.core.stack import Reader
from changedet.io.band import Band
from changedet.io.grids import matching
from changedet.io.grids.placement import Placement
from changedet.io.products.names import has_clock, polarisation_in, without_channel, without_part
from changedet.io.readers.derived import Computed, Surface, complex_band, masked_band

_ROUNDING = timedelta(seconds=2)


def with_parts_joined(images: Sequence[Band]) -> list[Band]:
    """Each real part that has its imaginary part becomes one complex image."""

    def whole(part: Band) -> tuple[object, ...]:
        return *acquisition_of(part), part.label.polarisation, part.label.between

    waiting: dict[tuple[object, ...], list[Band]] = defaultdict(list)
    for image in images:
        if image.label.part == "imaginary" and not image.is_complex:
            waiting[whole(image)].append(image)
    joined, used = [], set()
    for image in images:
        if image.label.part == "real" and (partners := waiting.get(whole(image))):
            used.add(partner := partners.pop(0))
            description = without_part(image.description).strip("_ ")
            image = replace(complex_band(image, partner), description=description)
        joined.append(image)
    return [image for image in joined if image not in used]


def acquisition_of(band: Band) -> tuple[object, ...]:
    """What bands have in common if they differ only in their part and their polarisation."""
    header = band.header
    folder, group = os.path.dirname(header.file_name), os.path.dirname(header.variable)
    stem, name = (
        re.sub(r"[\W_]", "", without_channel(text)) for text in (header.stem, band.description)
    )
    return folder, stem, group, name, header.grid.shape, band.label.time


def with_masks(images: Sequence[Band], bands: Sequence[Band], notes: list[Note]) -> list[Band]:
    """Hide what the masks among ``bands`` flag, and add to ``notes`` which were applied."""
    masks = [band for band in bands if band.label.usable]
    by_day = defaultdict(list)
    for mask in masks:
        time = None if mask.label.is_static else mask.label.time
        by_day[time and time.date()].append(mask)
    with_images = {band.argument for band in bands if band.label.is_image}
    masked, applied = [], set()
    for image in images:
        time = image.label.time
        timely = by_day[None] + (_of_time(by_day[time.date()], image, time) if time else [])
        for mask in _masks_of(image, timely, with_images):
            if (shown := _shown_by(mask, image)) is not None:
                image = masked_band(image.reading_also(mask), shown)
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


def _of_time(masks: Sequence[Band], image: Band, time: datetime) -> list[Band]:
    """Of the masks of an image's day, those of its time.

    The tags of one may be more exact than the name of the other. Their grids must then agree.
    """
    exact, near = [], []
    for mask in masks:
        own = mask.label.time or time
        is_vague = not (has_clock(own) and has_clock(time))
        if own == time:
            exact.append(mask)
        elif (is_vague or abs(own - time) <= _ROUNDING) and mask.grid == image.grid:
            near.append(mask)
    return exact or near


def _masks_of(image: Band, timely: Sequence[Band], with_images: set[str]) -> list[Band]:
    """Of the masks of an image's time, those of its file, burst, track and polarisation."""
    masks = []
    for mask in () if image.label.usable else timely:
        if mask.argument in with_images and mask.argument != image.argument:
            continue
        pairs = (
            (mask.label.frame, image.label.frame),
            (mask.label.orbit, image.label.orbit),
            (polarisation_in(mask.description), image.label.polarisation),
        )
        if not any(its and ours and its != ours for its, ours in pairs):
            masks.append(mask)
    # A neighbouring slice's mask calls all but its own pixels invalid.
    on_grid = [mask for mask in masks if mask.grid == image.grid]
    return [mask for mask in masks if not on_grid or mask in on_grid or mask.label.frame]


def _shown_by(mask: Band, image: Band) -> Reader | None:
    """Where a mask leaves the image's pixels, which is also outside it. None if it lies apart."""
    assert mask.label.usable is not None
    shown, grid = Computed(mask.label.usable, bool, mask.values), image.grid
    if mask.grid == grid:
        return shown
    try:
        placement = matching.find_placement(mask.header, image.header)
    except InputError:
        return None
    if matching.covered(placement, grid).is_empty:
        return None
    return Surface(partial(_placed, shown, placement), grid.shape, np.dtype(bool))


def _placed(shown: Reader, placement: Placement, box: Box) -> Bool:
    return placement.read(shown, box) | placement.outside(box)
