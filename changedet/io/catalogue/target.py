"""The grid that a run works on, and any band of any date as it lies there."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from changedet.core.geometry import NOWHERE, Box, Shape
from changedet.core.grid import Grid, NamedGrid
from changedet.core.notes import Note
from changedet.io.band import Band, Header
from changedet.io.grids import matching
from changedet.io.grids.coordinates import lattice
from changedet.io.grids.placement import Crop, Placement, Warp
from changedet.io.masks.area import Area, crop_to_area, open_area
from changedet.io.options import AreaOptions
from changedet.io.probe.layer import ImageLayer

# Dates that share this much of an area differ only at their edges, which are cut off.
LEAST_SHARED_AREA = 0.75

MISALIGNED = (
    "Taking the nearest pixels, which keeps the speckle but may miss by half a pixel. That lowers "
    "correlation, so that unchanged ground may seem decorrelated; brightness is hardly affected. "
    "--coregister undoes a plain offset."
)
REORDERED = "Its pixels are only put in another order, so correlation is not affected."


@dataclass(frozen=True, eq=False)
class Target:
    """``area`` is the part of the grid that counts, unless all of it does."""

    grid: Grid
    area: Area | None = None
    notes: tuple[Note, ...] = ()
    files: tuple[Path, ...] = ()
    _placements: dict[Grid, tuple[Placement, Box]] = field(default_factory=dict)

    def place(self, band: Band) -> ImageLayer:
        """A band on this grid, yet to be probed."""
        placement, covers = self._placement(band.header)
        return ImageLayer(band, self.grid.shape, placement, covers, self.area)

    def moved(self, layer: ImageLayer) -> ImageLayer:
        """One slice from another target, on this one. What the probe has settled is kept."""
        placement, covers = self._placement(layer.header)
        shape = self.grid.shape
        return replace(layer, shape=shape, placement=placement, covers=covers, area=self.area)

    def _placement(self, header: Header) -> tuple[Placement, Box]:
        if header.grid not in self._placements:
            placement = matching.find_placement(header, NamedGrid("the scene", self.grid))
            self._placements[header.grid] = placement, matching.covered(placement, self.grid)
        return self._placements[header.grid]


def choose_target(
    dates: Sequence[Sequence[NamedGrid]], options: AreaOptions, keeps_area: bool = False
) -> Target:
    """The reference's pixels that the dates share, within the area.

    Args:
        dates: The headers of all the files of each date. The first located one is the reference.
        options: The area, and the grid of an earlier run if there was one.
        keeps_area: Whether dates that only graze the area leave it whole for the others. A
            catalogue gives every such date, whereas files are chosen by the user.
    """
    images = list(dict.fromkeys(image for files in dates for image in files))
    if options.grid is None:
        reference = max(images, key=lambda i: (i.grid.has_transform, i.grid.is_located))
        grid = _grown_to_slices(reference, next(files for files in dates if reference in files))
    else:
        reference = NamedGrid("the earlier dates", grid := options.grid)
    scene = NamedGrid(reference.name, grid)
    distinct = {image.grid: image for image in reversed(images)}
    placements = {key: matching.place_date(image, scene) for key, image in distinct.items()}
    reach = {key: matching.covered(placement, grid) for key, placement in placements.items()}
    extents = [_hull(reach[image.grid] for image in files) for files in dates]
    others = [at for at, files in enumerate(dates) if reference not in files]
    if others and all(extents[at].is_empty for at in others):
        raise matching.no_overlap(dates[others[0]][0], scene)
    notes = [note for image in images for note in matching.assumptions(image, reference)]
    near = [image for image in images if not reach[image.grid].is_empty]
    notes += _resampling_notes(near, placements, reference.name)
    if options.grid is None and others:
        common = _common_extent([extents[at] for at in others], grid.shape)
        crops = [p.extent for p in placements.values() if isinstance(p, Crop)]
        are_alike = _hull([Box.whole(grid.shape), *crops]) == common
        crs = grid.crs or next((i.grid.crs for i in images if i.grid.georeferenced), None)
        grid = replace(grid.cropped(common), crs=crs)
        share = 0.0  # Of the area, in what the dates have in common.
        if keeps_area and (options.aoi is not None or options.bounds is not None):
            whole = crop_to_area(_grown_to_slices(reference, list(distinct.values())), options)
            share = _share_of(whole, grid)
            if share < LEAST_SHARED_AREA:
                grid, share = whole, 1.0
        if not are_alike and share < 1:
            text = "The images cover different extents; using the {} x {} pixels they share."
            notes.append(Note("warning", text.format(*common.shape)))
    if options.grid is None:
        grid = crop_to_area(grid, options)
    area = open_area(grid, options)
    limiting = area if area.included or area.excluded else None
    return Target(grid, limiting, (*notes, *area.notes), area.files)


def _share_of(whole: Grid, other: Grid) -> float:
    """How much of one grid lies within another."""
    placement = matching.find_placement(NamedGrid("", other), NamedGrid("", whole))
    return math.prod(matching.covered(placement, whole).shape) / math.prod(whole.shape)


def _common_extent(extents: Sequence[Box], shape: Shape) -> Box:
    """What the dates share. One that covers under half of the grid does not cut it for the rest."""
    large = [box for box in extents if 2 * box.shape[0] * box.shape[1] >= shape[0] * shape[1]]
    common = functools.reduce(Box.overlap, large, _hull(extents))
    return _hull(extents) if common.is_empty else common


def _grown_to_slices(reference: NamedGrid, slices: Sequence[NamedGrid]) -> Grid:
    """The reference's grid, made large enough for the other slices of its date."""
    boxes = [Box.whole(reference.grid.shape)]
    for image in slices:
        placement = matching.place_date(image, reference)
        if isinstance(placement, Crop):
            boxes.append(placement.extent)
            continue
        outline = Warp(reference.grid, image.grid).positions(lattice(image.grid.shape, 33))
        if np.isfinite(outline).all():
            first, last = np.round([outline.min(axis=1), outline.max(axis=1)]).astype(int).tolist()
            boxes.append(Box(*first, *last))
    return reference.grid.cropped(_hull(boxes))


def _hull(boxes: Iterable[Box]) -> Box:
    return functools.reduce(Box.joined, boxes, NOWHERE)


def _resampling_notes(
    images: Sequence[NamedGrid], placements: dict[Grid, Placement], reference: str
) -> Iterator[Note]:
    """One warning for all the dates that fare alike."""
    groups = defaultdict(list)
    for image in images:
        if isinstance(warp := placements[image.grid], Warp):
            groups[REORDERED if matching.shares_centres(warp) else MISALIGNED].append((image, warp))
    for effect, ((image, warp), *others) in groups.items():
        more = f" Nor are {len(others)} more." if others else ""
        problem = f"{image.name} is not on the grid of {reference}: it {matching.difference(warp)}."
        yield Note("warning", f"{problem}{more} {effect}")
