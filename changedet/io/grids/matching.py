"""How one grid lies on another: where they overlap, and whether their pixels are the same."""

import numpy as np

from changedet.core.arrays import Float64
from changedet.core.errors import InputError
from changedet.core.geometry import NOWHERE, Box
from changedet.core.grid import WGS84, Grid, NamedGrid
from changedet.core.notes import Note
from changedet.io.grids import coordinates
from changedet.io.grids.coordinates import centre_of, crs_name, crs_of, lattice
from changedet.io.grids.placement import TIE, Crop, Placement, Warp, is_inside

# In pixels, at any corner. A transform printed with few digits is off by less.
ROUNDING = 0.03
SENSOR_TOLERANCE = 0.5


def find_placement(raster: NamedGrid, target: NamedGrid) -> Placement:
    """How to read ``raster`` on the grid of ``target``."""
    source, grid = raster.grid, target.grid
    if source == grid:
        return Crop(Box.whole(grid.shape))
    if not (_can_locate(source) and _can_locate(grid)):
        return Crop(extent_by_shape(raster, target))
    warp = Warp(source, grid)
    pixels = lattice(grid.shape, 5)
    offsets = pixels - warp.positions(pixels)
    whole = np.round(offsets[:, :1])
    if np.abs(offsets - whole).max() <= ROUNDING:
        return Crop(Box.whole(source.shape).shifted(int(whole[0, 0]), int(whole[1, 0])))
    return warp


def place_date(image: NamedGrid, scene: NamedGrid) -> Placement:
    """Control points and RPCs ignore terrain, so they must agree and cannot guide resampling."""
    placement = find_placement(image, scene)
    raw, mapped = (scene, image) if image.grid.has_transform else (image, scene)
    if raw.grid.has_transform or not (image.grid.is_located and scene.grid.is_located):
        return placement
    model = "control points" if raw.grid.gcps else "RPCs"
    if mapped.grid.has_transform:
        raise InputError(
            f"{raw.name} has only {model}, but {mapped.name} is on a map grid. "
            "Terrain-correct both alike."
        )
    if covered(placement, scene.grid).is_empty:
        raise no_overlap(image, scene)
    extent = extent_by_shape(image, scene)
    if placement != Crop(extent):
        pixels = lattice(image.grid.shape, 9)
        placed = Warp(scene.grid.cropped(extent), image.grid).positions(pixels)
        distance = np.abs(placed - pixels).max()
        # Of other points, all that can be asked is that they fit about as well.
        leeway = 2 * _misfit(scene.grid) if len(image.grid.gcps) != len(scene.grid.gcps) else 0
        if not distance <= SENSOR_TOLERANCE + leeway:
            raise InputError(
                f"The {model} of {image.name} and {scene.name} differ by up to {distance:.1f} "
                "pixels, so the images are not coregistered.\nCoregister or terrain-correct them."
            )
    return Crop(extent)


def covered(placement: Placement, grid: Grid) -> Box:
    """A box of ``grid`` that holds all of its pixels in the raster. It may be empty."""
    whole = Box.whole(grid.shape)
    if isinstance(placement, Crop):
        return NOWHERE if (box := whole.overlap(placement.extent)).is_empty else box
    ours, theirs = lattice(grid.shape, 65, inset=0.5), lattice(placement.source.shape, 65)
    ours = ours[:, is_inside(placement.positions(ours) + TIE, placement.source.shape)]
    placed = Warp(grid, placement.source).positions(theirs)
    # Far outside its zone a projection gives nonsense, which does not lead back.
    placed = placed[:, (np.abs(placement.positions(placed) - theirs) < 10).all(axis=0)]
    if not (ours.size or is_inside(placed, grid.shape).any()):
        return NOWHERE
    points = np.hstack([placed, ours - 0.5, ours + 0.5])
    first, last = (np.ceil(end - 0.5 - TIE) for end in (points.min(axis=1), points.max(axis=1)))
    return whole.overlap(Box(int(first[0]), int(first[1]), int(last[0]), int(last[1])))


def no_overlap(raster: NamedGrid, target: NamedGrid) -> InputError:
    from pyproj import Geod

    grids = raster.grid, target.grid
    ends = [coordinates.to_ground(grid, centre_of(grid), WGS84)[:, 0] for grid in grids]
    if all(map(crs_of, grids)) and np.isfinite(ends).all():
        distance = f"about {Geod(ellps='WGS84').inv(*ends[0], *ends[1])[2] / 1000:,.1f} km"
    else:
        apart = Warp(target.grid, raster.grid).positions(centre_of(raster.grid))
        if np.isnan(apart).any():
            return InputError(
                f"Nothing converts the CRS of {raster.name} to that of {target.name}. "
                "Check both with gdalinfo."
            )
        distance = f"{np.linalg.norm(apart - centre_of(target.grid)):,.0f} pixels"
    return InputError(
        f"{raster.name} does not overlap {target.name}: their centres are {distance} apart. "
        "Give rasters of one place."
    )


def assumptions(raster: NamedGrid, target: NamedGrid) -> list[Note]:
    """A warning when a raster is laid on the other on trust."""
    if target.grid.is_located and not raster.grid.is_located:
        missing = "georeferencing"
    elif bool(crs_of(target.grid)) != bool(crs_of(raster.grid)) and target.grid.is_located:
        missing = "CRS"
        raster, target = (target, raster) if crs_of(raster.grid) else (raster, target)
    else:
        return []
    return [Note("warning", f"{raster.name} has no {missing}; taking that of {target.name}.")]


def difference(warp: Warp) -> str:
    """How the source's grid differs from the target's, to follow "it"."""
    source, target = warp.source, warp.target
    if source.crs and target.crs and not coordinates.same_crs(source.crs, target.crs):
        return f"is in {crs_name(source.crs)}, not {crs_name(target.crs)}"
    sizes = _pixel_size(source), _pixel_size(target)
    if not np.allclose(*sizes, rtol=1e-7, atol=0):
        return "has pixels of {:.9g} x {:.9g}, not {:.9g} x {:.9g}".format(*sizes[0], *sizes[1])
    if not np.allclose(source.transform.column_vectors[:2], target.transform.column_vectors[:2]):
        return "is flipped or rotated"
    corner = warp.positions(np.zeros((2, 1)))[:, 0]
    down, across = np.round(corner) - corner + 0.0
    return f"is offset by {down:.2f} rows and {across:.2f} columns"


def shares_centres(warp: Warp) -> bool:
    """Whether the pixels are the same ones in another order, as when a raster is flipped."""
    pixels = np.floor(lattice(warp.target.shape, 7, inset=0.5)) + 0.5
    one_size = np.allclose(np.sort(_pixel_size(warp.source)), np.sort(_pixel_size(warp.target)))
    return bool(one_size and np.abs(warp.positions(pixels) % 1 - 0.5).max() <= ROUNDING)


def _can_locate(grid: Grid) -> bool:
    return grid.is_located and bool(np.isfinite(coordinates.to_ground(grid, centre_of(grid))).all())


def extent_by_shape(raster: NamedGrid, target: NamedGrid) -> Box:
    """A raster that cannot be located must fill the grid, or one that the grid was cut from."""
    extents = (*target.grid.parents, Box.whole(target.grid.shape))
    for extent in extents:
        if extent.shape == raster.grid.shape:
            return extent
    ours, theirs = ("{} x {}".format(*shape) for shape in (extents[0].shape, raster.grid.shape))
    raise InputError(
        f"{raster.name} is {theirs} pixels but {target.name} is {ours}. Without map coordinates "
        "the shapes must match: coregister and crop them first."
    )


def _misfit(grid: Grid) -> float:
    """Pixels by which terrain and curvature take the control points off an affine transform."""
    if not grid.gcps:
        return 0.0
    points = np.array(grid.gcps)
    design = np.column_stack([points[:, 2:4], np.ones(len(points))])
    fitted = design @ np.linalg.lstsq(design, points[:, :2], rcond=None)[0]
    return float(np.abs(fitted - points[:, :2]).max())


def _pixel_size(grid: Grid) -> Float64:
    a, b, _, d, e, _ = grid.transform[:6]
    return np.array([np.hypot(a, d), np.hypot(b, e)])
