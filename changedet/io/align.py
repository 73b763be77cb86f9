"""Lay one grid on another, or say exactly why they differ."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from rasterio.crs import CRS
from rasterio.warp import transform as reproject_points

from changedet.core.arrays import Float64
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.io.gdal import GDAL_ERRORS, gdal_call
from changedet.io.paths import as_argument

# In pixels, at any corner. A transform printed with few digits is off by less.
ROUNDING = 0.03
GCP_TOLERANCE = 0.5


@dataclass(frozen=True)
class Placed:
    """A grid and the name of its file."""

    name: str
    grid: Grid


def intersect(images: Sequence[Placed]) -> tuple[Grid, list[Box], list[Note]]:
    """The grid that all the images share, and where it lies in each of them."""
    reference = max(images, key=lambda image: (image.grid.has_transform, bool(image.grid.gcps)))
    footprints = [footprint(image, reference) for image in images]
    common = Box.whole(reference.grid.shape)
    for image, box in zip(images, footprints, strict=True):
        common = common.overlap(box)
        if common.is_empty:
            raise InputError(f"{image.name} has no pixel in common with all the other images.")
    notes = [note for image in images for note in assumptions(image, reference)]
    if any(box != common for box in footprints):
        rows, columns = common.shape
        text = (
            f"The images cover different extents; using the {rows} x {columns} pixels they share."
        )
        notes.append(Note("warning", text))
    crs = reference.grid.crs or next((i.grid.crs for i in images if i.grid.georeferenced), None)
    grid = replace(reference.grid.cropped(common), crs=crs)
    return grid, [common.within(box) for box in footprints], notes


def footprint(image: Placed, reference: Placed) -> Box:
    """The box that ``image`` covers in the pixels of ``reference``. It may reach outside."""
    if image.grid.has_transform and reference.grid.has_transform:
        return _footprint_by_transform(image, reference)
    if image.grid.shape != reference.grid.shape:
        raise InputError(
            f"{image.name} is {_size(image.grid)} pixels but {reference.name} is "
            f"{_size(reference.grid)}. Without map coordinates the shapes must match: "
            "coregister and crop them first."
        )
    if image.grid.gcps or reference.grid.gcps:
        _compare_control_points(image, reference)
    return Box.whole(reference.grid.shape)


def assumptions(image: Placed, reference: Placed) -> list[Note]:
    """A warning when an image is laid on the reference on trust."""
    if _is_located(reference.grid) and not _is_located(image.grid):
        missing = "georeferencing"
    elif bool(reference.grid.crs) != bool(image.grid.crs) and _is_located(reference.grid):
        missing = "CRS"
        image, reference = (reference, image) if image.grid.crs else (image, reference)
    else:
        return []
    return [Note("warning", f"{image.name} has no {missing}; taking that of {reference.name}.")]


def _is_located(grid: Grid) -> bool:
    return grid.has_transform or bool(grid.gcps)


def _footprint_by_transform(image: Placed, reference: Placed) -> Box:
    rows, columns = image.grid.shape
    corners = np.array([[0, 0, rows, rows], [0, columns, 0, columns]], float)
    ground = np.array(image.grid.locate(*corners))
    placed = reference.grid.pixels(ground)
    if not _same_crs(image.grid, reference.grid, ground):
        difference = f"is in {_crs_name(image.grid.crs)}, not {_crs_name(reference.grid.crs)}"
        raise _mismatch(image, reference, difference)
    (top, left), (bottom, right) = placed.min(axis=1), placed.max(axis=1)
    height, width = reference.grid.shape
    if min(bottom, right, height - top, width - left) < 0.5:
        raise InputError(
            f"{image.name} does not overlap {reference.name}: their centres are "
            f"{_distance(reference.grid, placed.mean(axis=1))} apart. Give images of one place."
        )
    offsets = placed - corners
    if np.ptp(offsets, axis=1).max() > ROUNDING:
        raise _mismatch(image, reference, _pixel_difference(image.grid, reference.grid))
    whole = np.round(offsets[:, :1])
    if np.abs(offsets - whole).max() > ROUNDING:
        down, across = offsets[:, 0] + 0.0
        difference = f"is offset by {down:.2f} rows and {across:.2f} columns, a fraction of a pixel"
        raise _mismatch(image, reference, difference)
    return Box.whole(image.grid.shape).shifted(int(whole[0, 0]), int(whole[1, 0]))


def _same_crs(grid: Grid, reference: Grid, ground: Float64) -> bool:
    """Whether both give the corners the same coordinates, however they are spelled."""
    if grid.crs is None or reference.crs is None or grid.crs == reference.crs:
        return True
    moved = _reprojected(ground, grid.crs, reference.crs)
    if moved is None:
        return False
    return bool(np.abs(reference.pixels(moved) - reference.pixels(ground)).max() < ROUNDING)


def _reprojected(ground: Float64, source: CRS | None, target: CRS | None) -> Float64 | None:
    if source is None or target is None or source == target:
        return ground
    try:
        with gdal_call():
            moved = np.array(reproject_points(source, target, *ground))
    except GDAL_ERRORS:
        return None
    return moved if np.isfinite(moved).all() else None


def _compare_control_points(image: Placed, reference: Placed) -> None:
    if not (_is_located(image.grid) and _is_located(reference.grid)):
        return
    if not (image.grid.gcps and reference.grid.gcps):
        raw, mapped = (image, reference) if image.grid.gcps else (reference, image)
        raise InputError(
            f"{raw.name} has only control points, but {mapped.name} is on a map grid. "
            "Terrain-correct both alike, or resample with gdalwarp -tps."
        )
    if image.grid.gcps == reference.grid.gcps:
        return
    theirs, ours = (np.array(sorted(each.grid.gcps))[:, :4] for each in (image, reference))
    ground = _reprojected(theirs[:, 2:].T, image.grid.crs, reference.grid.crs)
    distance = np.inf
    if ground is not None:
        design = np.column_stack([ours[:, 2:], np.ones(len(ours))])
        to_pixels = np.linalg.lstsq(design, ours[:, :2], rcond=None)[0]
        misfit, own_misfit = (
            np.column_stack([xy, np.ones(len(xy))]) @ to_pixels - points[:, :2]
            for xy, points in ((ground.T, theirs), (ours[:, 2:], ours))
        )
        if theirs.shape == ours.shape:
            distance = np.abs(misfit - own_misfit).max()
        else:  # Other points: all that can be asked is that they fit about as well.
            distance = np.abs(misfit).max() - 2 * np.abs(own_misfit).max()
    if distance > GCP_TOLERANCE:
        raise InputError(
            f"The control points of {image.name} and {reference.name} differ by up to "
            f"{distance:.1f} pixels, so the images are not coregistered.\nCoregister them, or "
            "put each on one grid with gdalwarp -tps -r near -t_srs CRS -tr X Y -tap."
        )


def _mismatch(image: Placed, reference: Placed, difference: str) -> InputError:
    problem = f"{image.name} is not on the grid of {reference.name}: it {difference}."
    grid = reference.grid
    a, b, c, d, e, f = grid.transform[:6]
    if b or d or a < 0 or e > 0:
        return InputError(f"{problem}\nPut both on one north-up grid with gdalwarp -r near.")
    right, bottom = grid.locate(*grid.shape)
    command = ["gdalwarp", "-r", "near", *(["-t_srs", grid.crs.to_string()] if grid.crs else [])]
    command += ["-te", *(f"{value:.15g}" for value in (c, bottom, right, f))]
    name = as_argument(image.name)
    command += ["-ts", str(grid.shape[1]), str(grid.shape[0]), name, "aligned.tif"]
    return InputError(f"{problem}\nResample it: {shlex.join(command)}")


def _pixel_size(grid: Grid) -> Float64:
    a, b, _, d, e, _ = grid.transform[:6]
    return np.array([np.hypot(a, d), np.hypot(b, e)])


def _pixel_difference(grid: Grid, reference: Grid) -> str:
    sizes = _pixel_size(grid), _pixel_size(reference)
    if np.allclose(*sizes, rtol=1e-9, atol=0):
        return "is flipped or rotated"
    return "has pixels of {:.9g} x {:.9g}, not {:.9g} x {:.9g}".format(*sizes[0], *sizes[1])


def _distance(grid: Grid, centre: Float64) -> str:
    pixels = float(np.hypot(*(centre - np.divide(grid.shape, 2))))
    areas = grid.row_areas(Box(0, 0, 1, 1))
    if areas is None:
        return f"{pixels:,.0f} pixels"
    return f"about {pixels * np.sqrt(areas[0]) / 1000:,.1f} km"


def _crs_name(crs: CRS) -> str:
    name: str = crs.to_string()
    return name.split('"')[1] if '"' in name else name


def _size(grid: Grid) -> str:
    return f"{grid.shape[0]} x {grid.shape[1]}"
