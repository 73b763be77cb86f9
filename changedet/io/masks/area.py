"""Where a run works: inside ``--aoi`` and ``--bounds``, and outside every ``--exclude``."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from changedet.core.arrays import Bool
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.io.grids.placement import remember_last
from changedet.io.masks.labels import Labels, bounding_box, open_area_mask
from changedet.io.options import AreaOptions


@dataclass(frozen=True, eq=False)
class Area:
    """Picklable, and safe to read from several threads."""

    included: tuple[Labels, ...]
    excluded: tuple[Labels, ...] = ()

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(note for mask in self.included + self.excluded for note in mask.notes)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(file for mask in self.included + self.excluded for file in mask.files)

    @remember_last
    def inside(self, box: Box) -> Bool:
        """Read-only (rows, cols)."""
        inside = np.ones(box.shape, np.bool_)
        for mask in self.included:
            inside &= mask.read(box) == 1
        for mask in self.excluded if inside.any() else ():
            inside &= mask.read(box) != 1
        inside.flags.writeable = False
        return inside


def crop_to_area(grid: Grid, options: AreaOptions) -> Grid:
    """The smallest part of the grid that holds the area. Exclusions do not cut it."""
    area = Area(_included(grid, options))
    if not area.included:
        return grid
    box = Box.whole(grid.shape)
    for mask in area.included:
        box = box.overlap(mask.marked())
    if (box := bounding_box(area.inside, box)).is_empty:
        raise _nothing_left(replace(options, exclude=()))
    return grid.cropped(box)


def open_area(grid: Grid, options: AreaOptions) -> Area:
    """Place ``--aoi``, ``--bounds`` and ``--exclude`` on a grid. They must leave some pixel."""
    excluded = tuple(open_area_mask(mask, grid, must_touch=False) for mask in options.exclude)
    area = Area(_included(grid, options), excluded)
    if excluded and not any(area.inside(box).any() for box in tiles(grid.shape, (512, 2048))):
        raise _nothing_left(options)
    return area


def _included(grid: Grid, options: AreaOptions) -> tuple[Labels, ...]:
    masks = [] if options.aoi is None else [open_area_mask(options.aoi, grid, must_touch=True)]
    if options.bounds is not None:
        from changedet.io.vector.masks import bounds_as_labels

        masks.append(bounds_as_labels(options.bounds, grid))
    return tuple(masks)


def _nothing_left(options: AreaOptions) -> InputError:
    given = {"--aoi": options.aoi is not None, "--bounds": options.bounds}
    inside = " and ".join(flag for flag, is_given in given.items() if is_given)
    places = [f"inside {inside}"] * bool(inside) + ["outside --exclude"] * bool(options.exclude)
    return InputError(
        f"No pixel of the images has its centre {' and '.join(places)}. Check the area in a GIS."
    )
