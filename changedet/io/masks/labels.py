"""A mask on the grid of a scene, from a raster on any grid or from polygons."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from changedet.core.arrays import Bool, Int8, Stored, box_around
from changedet.core.errors import InputError
from changedet.core.geometry import NOWHERE, Box, tiles
from changedet.core.grid import Grid, NamedGrid
from changedet.core.notes import Note
from changedet.io import paths
from changedet.io.band import Band
from changedet.io.grids import matching
from changedet.io.grids.placement import Crop, Placement, Warp
from changedet.io.masks.values import classify, listed_values, values_by_code
from changedet.io.paths import is_path
from changedet.io.readers.derived import Computed
from changedet.io.readers.opening import open_bands
from changedet.io.tables import is_table
from changedet.io.vector.geo_interface import is_geometry

MOST_VALUES = 1000
SCAN_PIXELS = 1 << 22

_ONLY_VECTOR = re.compile(r"\.(shp|geojson[ls]?|json|km[lz]|fgb|gml|tab|dxf)$", re.IGNORECASE)

Vector = TypeVar("Vector")


class Labels(Protocol):
    """Picklable, and safe to read from several threads."""

    @property
    def notes(self) -> tuple[Note, ...]: ...

    @property
    def files(self) -> tuple[Path, ...]: ...

    def read(self, box: Box) -> Int8:
        """(rows, cols) labels: 1 yes, 0 no, -1 ignore."""

    def marked(self) -> Box:
        """A box of the grid that holds every yes, and little more."""


@dataclass(frozen=True)
class RasterLabels:
    """``yes`` and ``ignored`` are stored codes."""

    band: Band
    grid: Grid
    placement: Placement
    yes: tuple[float, ...] = ()
    ignored: tuple[float, ...] = ()
    notes: tuple[Note, ...] = ()

    @property
    def files(self) -> tuple[Path, ...]:
        return self.band.files

    def codes(self, box: Box) -> tuple[Stored, Bool]:
        """(rows, cols) stored values, and where they are masked, NaN or absent."""
        codes = self.placement.read(self.band.values, box)
        missing = self.placement.outside(box)
        if self.band.mask is not None:
            missing |= self.placement.read(self.band.mask, box) == 0
        if codes.dtype.kind == "f":
            missing |= ~np.isfinite(codes)
        return codes, missing

    @property
    def unplaced(self) -> "RasterLabels":
        """The same labels on the raster's own grid."""
        return replace(self, placement=Crop(Box.whole(self.band.grid.shape)))

    def read(self, box: Box) -> Int8:
        codes, missing = self.codes(box)
        labels = _is_among(codes, self.yes).view(np.int8)
        if self.ignored:
            missing |= _is_among(codes, self.ignored)
        labels[missing] = -1
        return labels

    def marked(self) -> Box:
        box = bounding_box(lambda part: self.unplaced.read(part) == 1, self.part_on_grid)
        if isinstance(self.placement, Crop):
            return box.shifted(self.placement.extent.top, self.placement.extent.left)
        if box.is_empty:
            return NOWHERE
        near = matching.covered(Warp(self.band.grid.cropped(box), self.grid), self.grid)
        return near.grown(2, self.grid.shape)

    @property
    def part_on_grid(self) -> Box:
        """The raster's own pixels that the grid may need."""
        if isinstance(self.placement, Crop):
            return matching.covered(self.placement, self.grid).within(self.placement.extent)
        # The pixels of a coarse raster reach the grid even where their centres do not.
        own = self.band.grid
        centre = self.placement.positions(np.reshape(self.grid.shape, (2, 1)) / 2)[:, 0]
        row, column = np.nan_to_num(centre).clip(0, np.subtract(own.shape, 1)).astype(int).tolist()
        box = matching.covered(Warp(self.grid, own), own)
        return (Box(row, column, row + 1, column + 1) if box.is_empty else box).grown(2, own.shape)


def open_labels(
    source: Any, grid: Grid, changed: Sequence[float] = (), ignore: Sequence[float] = ()
) -> Labels:
    """Open a mask such as ``--stable`` as labels on a grid: 1 yes, 0 no, -1 ignore.

    Args:
        source: A raster on any grid, an array of the grid's shape, a vector file or geometries.
        changed: The values of a raster that mean yes, if they are not 1 or 255.
        ignore: Those to leave out, beside -1 and nodata.

    >>> open_labels(np.array([[0, 255, -1]]), Grid((1, 3))).read(Box(0, 0, 1, 3))
    array([[ 0,  1, -1]], dtype=int8)
    """
    return understood(_open(source, grid, must_touch=True), changed, ignore)


def understood(labels: Labels, changed: Sequence[float], ignore: Sequence[float]) -> Labels:
    """Settle which values of a raster mean yes, and which are ignored. Polygons have no values."""
    if not isinstance(labels, RasterLabels):
        if changed or ignore:
            raise InputError("The truth holds polygons: drop --truth-changed and --truth-ignore.")
        return labels
    grid = labels.grid
    notes = list(labels.notes)
    if matching.covered(labels.placement, grid).shape != grid.shape:
        text = f"{labels.band.name} covers only part of the images; the rest is ignored."
        notes.append(Note("warning", text))
    values = values_by_code(labels.band, _distinct_codes(labels))
    yes, ignored, remarks = classify(labels.band, values, set(changed), set(ignore))
    return replace(labels, yes=yes, ignored=ignored, notes=(*notes, *remarks))


def open_area_mask(source: Any, grid: Grid, must_touch: bool) -> Labels:
    """Open ``--aoi`` or ``--exclude``. In a raster, every value but 0, -1 and nodata is a yes."""
    labels = _open(source, grid, must_touch)
    if not isinstance(labels, RasterLabels):
        return labels
    raster, notes = labels.band, labels.notes
    values = values_by_code(raster, _distinct_codes(labels))
    values.pop(raster.nodata, None)  # type: ignore[arg-type]
    marks = {code: value for code, value in values.items() if value not in (0, -1)}
    if len(set(marks.values())) > 1:
        listed = listed_values(raster, set(marks.values()))
        notes += (Note("guess", f"In {raster.name}, all of the values {listed} mark the area."),)
    elif not marks and raster.nodata:
        text = f"marks no pixel of the images; its {raster.nodata:g} is tagged as nodata."
        notes += (Note("guess", f"{raster.name} {text}"),)
    return replace(labels, yes=tuple(marks), notes=notes)


def files_of(name: str) -> tuple[Path, ...]:
    """The files that hold a raster or vectors, with their headers and sidecars."""

    def of_vector(name: str) -> tuple[Path, ...]:
        from changedet.io.vector.reader import open_vector

        with open_vector(name) as vector:
            return vector.files

    opened = raster_or(of_vector, name)
    return opened.files if isinstance(opened, Band) else opened


def bounding_box(read: Callable[[Box], Bool], within: Box) -> Box:
    """The smallest box around the pixels that ``read`` marks. It may be empty."""
    found = NOWHERE
    for part in _parts(within):
        box = box_around(read(part))
        if not box.is_empty:
            found = found.joined(box.shifted(part.top, part.left))
    return found


def _parts(box: Box) -> Iterator[Box]:
    if not box.is_empty:
        rows = max(SCAN_PIXELS // box.shape[1] // 256, 1) * 256
        for part in tiles(box.shape, (rows, SCAN_PIXELS // 256)):
            yield part.shifted(box.top, box.left)


def _open(source: Any, grid: Grid, must_touch: bool) -> Labels:
    """Polygons, or a raster whose values are still to be understood."""

    def polygons(vector: Any) -> Labels:
        from changedet.io.vector.masks import open_polygon_labels

        return open_polygon_labels(vector, grid, must_touch)

    opened = raster_or(polygons, source)
    if not isinstance(opened, Band):
        return opened
    return place_raster(opened, grid, must_touch)


def place_raster(opened: Band, grid: Grid, must_touch: bool) -> RasterLabels:
    """A raster of one band on a grid. With ``must_touch``, one off the scene is refused."""
    mask, scene = opened.header, NamedGrid("the scene", grid)
    placement = matching.find_placement(mask, scene)
    notes = matching.assumptions(mask, scene) if opened.files else []
    if matching.covered(placement, grid).is_empty:
        if must_touch:
            raise matching.no_overlap(mask, scene)
        notes.append(Note("warning", f"{opened.name} does not overlap the images."))
    return RasterLabels(opened, grid, placement, notes=tuple(notes))


def raster_or(open_vector: Callable[[Any], Vector], source: Any) -> Band | Vector:
    """Open a raster, or else call ``open_vector``.

    A GeoPackage, a zip or a folder may be either.
    """
    if is_geometry(source):
        return open_vector(source)
    name = paths.base_name(os.fspath(source)) if is_path(source) else ""
    if _ONLY_VECTOR.search(name):
        return open_vector(os.fspath(source))
    try:
        bands = open_bands(source, "the mask")
    except InputError as error:
        if not is_path(source) or paths.RASTER.search(name):
            raise
        from changedet.io.vector.reader import NotVectorError

        try:
            return open_vector(os.fspath(source))
        except NotVectorError:
            if re.search(r"(?i)\.(gpkg|gdb|sqlite)\b", name):
                raise
            if is_table(source):
                raise InputError(
                    f"{name} is a table, but no raster, and it has no WKT column of polygons. "
                    "Give a raster or a vector file; only --truth takes a table of points."
                ) from None
            text = str(error).replace("is not a raster", "is neither a raster nor a vector file")
            raise InputError(text) from None
    return _only_band(bands)


def _only_band(bands: list[Band]) -> Band:
    """The band of a raster mask. A colour is packed into one number."""
    first = next((band for band in bands if band.colour != "alpha"), bands[0])
    header = first.header
    if first.variable_number or first.is_complex or not (header.band_count == 1 or header.is_rgb):
        raise InputError(
            f"{header.file_name} is not a mask of one real band. "
            "Extract one with gdal_translate -b."
        )
    if not header.is_rgb:
        return first
    return replace(first, values=Computed(_packed, np.int64, *(b.values for b in bands[:3])))


def _packed(red: Stored, green: Stored, blue: Stored) -> Stored:
    return np.asarray(red.astype(np.int64) << 16 | green.astype(np.int64) << 8 | blue)


def _is_among(codes: Stored, wanted: tuple[float, ...]) -> Stored:
    return codes == wanted[0] if len(wanted) == 1 else np.isin(codes, wanted)


def _distinct_codes(labels: RasterLabels) -> list[float]:
    """Reads the whole mask, so that a stray value is refused before the work and not after."""
    band, found = labels.band, set[float]()
    for part in _parts(labels.part_on_grid):
        codes, missing = labels.unplaced.codes(part)
        codes = codes[~missing] if missing.any() else codes
        if codes.size:
            low, high = codes.min(), codes.max()
            between = np.unique(codes[(codes != low) & (codes != high)])
            found.update([low.item(), high.item(), *between[: MOST_VALUES + 1].tolist()])
        if len(found) > MOST_VALUES:
            raise InputError(
                f"{band.name} holds over {MOST_VALUES} different values, so it is not a mask. "
                "Give a raster of 0 and 1."
            )
    return sorted(found)
