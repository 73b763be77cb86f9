"""The grid of a new watch: the pixels of its first date, carried on over the user's area."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid, NamedGrid
from changedet.core.limits import MAX_SIDE
from changedet.core.notes import Note, listed
from changedet.io.band import Header
from changedet.io.catalogue.passes import Pass
from changedet.io.catalogue.target import choose_target
from changedet.io.grids.matching import covered, find_placement
from changedet.io.masks.area import crop_to_area, open_area
from changedet.io.options import AreaOptions

LARGEST_AREA, MOST_DATES_IN_AREA = 25_000_000, 64
"""An area of more pixels than this, and more than so many first dates, is a rough hint such as a
country's border. It only crops the first date."""


def grid_over_area(passes: Sequence[Pass], area: AreaOptions) -> Grid | None:
    """On the pixels of the first pass that meets the area. None if the first date is to set it."""
    if area.aoi is None and area.bounds is None:
        return None
    for found in passes:
        try:
            own = choose_target([found.headers], AreaOptions()).grid
            shared = crop_to_area(own, area)
        except InputError:  # Should no date meet the area, opening the first will say so.
            continue
        return _extended(own, area) or shared
    return None


def meeting_area(
    passes: Sequence[Pass], grid: Grid | None, area: AreaOptions
) -> tuple[list[Pass], list[Note]]:
    """The passes that reach the grid of the user's area, and a warning that names the others.

    A download often brings the neighbouring frames along, and they must not fail every run.
    """
    if grid is None or not grid.georeferenced or (area.aoi is None and area.bounds is None):
        return list(passes), []
    near: list[Pass] = []
    distant: list[str] = []
    for found in passes:
        if all(_misses(header, grid) for header in found.headers):
            distant += found.names
        else:
            near.append(found)
    if not distant:
        return near, []
    return near, [Note("warning", f"Leaving out {listed(distant)} for lying outside the area.")]


def _misses(header: Header, grid: Grid) -> bool:
    if not header.grid.georeferenced:  # Opening it will tell whether it fits.
        return False
    placement = find_placement(header, NamedGrid("the area", grid))
    return covered(placement, grid).is_empty


def share_on(grid: Grid, found: Pass, area: AreaOptions) -> float:
    """How much of a date, within the user's area, lies on the grid."""
    if all(header.grid == grid for header in found.headers):
        return 1.0
    try:
        own = choose_target([found.headers], area).grid
        placement = find_placement(NamedGrid("the grid", grid), NamedGrid(found.name, own))
    except InputError:  # None of the area is on this date.
        return 1.0
    return math.prod(covered(placement, own).shape) / math.prod(own.shape)


def _extended(own: Grid, area: AreaOptions) -> Grid | None:
    """The grid that holds all of the area, or None if that cannot be told or is out of reason."""
    if not own.georeferenced:
        return None
    most = max(LARGEST_AREA, MOST_DATES_IN_AREA * math.prod(own.shape))
    margin = min(2 * math.isqrt(most), MAX_SIDE // 4)
    wide = own.cropped(Box(-margin, -margin, own.shape[0] + margin, own.shape[1] + margin))
    try:
        masks = open_area(wide, replace(area, exclude=())).included
        box = functools.reduce(Box.overlap, (mask.marked() for mask in masks))
        if math.prod(box.shape) > most:
            return None
        fitted = crop_to_area(wide, area)
    except InputError:  # A mask with no georeferencing has only the first date's shape.
        return None
    # Cut from the date's own grid, so that such a mask given to another option still fits.
    date = fitted.parents[len(own.parents)]
    return own.cropped(Box.whole(fitted.shape).within(date))
