"""Open the images and masks of a run, and see what work they call for."""

from dataclasses import replace

from changedet.core.arrays import Float32, Images, Raster
from changedet.core.errors import InputError
from changedet.core.grid import Grid
from changedet.core.notes import announce
from changedet.core.stack import Stack
from changedet.estimators.method import Method
from changedet.execution.plan import LEAST_CACHE, Load
from changedet.io.catalogue.assemble import probe_stack
from changedet.io.gdal import gdal_runtime
from changedet.io.masks.labels import Labels, open_labels
from changedet.io.masks.truth import open_truth_labels
from changedet.io.publish.creation import WriteOptions, check_creation
from changedet.io.terrain import Terrain, open_terrain
from changedet.workflows.options.settings import Settings
from changedet.workflows.searched_area import with_searched_area


def open_images(images: Images, settings: Settings, by_time: bool = False) -> tuple[Stack, Float32]:
    """Open the dates and say what was guessed. Also gives the patches that were looked at.

    With ``by_time`` or an event, the images must have dates, and are sorted by them.
    """
    settings = with_searched_area(settings, images)
    reading = replace(settings.reading, by_time=True) if by_time else settings.reading
    with gdal_runtime(LEAST_CACHE):
        check_creation(WriteOptions(settings.co, settings.cog))
        stack, patches = probe_stack(images, reading)
    if settings.pairs == "all" and stack.dates < 3:
        raise InputError("--pairs all needs two dates after the event; give I, J and K")
    announce(stack.notes)
    return stack, patches


def load_of(stack: Stack, window: int, draws: bool = False, all_pairs: bool = False) -> Load:
    bands, dates = len(stack.bands), stack.dates
    pairs = bands * (dates * (dates - 1) // 2 if all_pairs else dates - 1)
    planes = bands + (stack.matrix.size**2 if stack.matrix else 0)
    load = Load(stack.grid.shape, stack.block_shape, planes * dates, bands, draws, window // 2)
    return replace(load, pairs=pairs, cube_cache=stack.cache_bytes)


def method_of(stack: Stack, settings: Settings) -> Method:
    return Method(settings.estimator, settings.window, stack.looks, stack.model)


def open_mask(source: Raster, grid: Grid) -> Labels:
    """Open ``--stable``, and say what is doubtful about it."""
    with gdal_runtime(LEAST_CACHE):
        labels = open_labels(source, grid)
    announce(labels.notes)
    return labels


def open_dem(grid: Grid, settings: Settings) -> Terrain | None:
    """Open ``--dem`` if it is given, and say what is doubtful about it."""
    if settings.dem is None:
        return None
    if not settings.seeks_floods:
        raise InputError("--dem leaves slopes out of a flood; add --kind flooded, or leave it out")
    with gdal_runtime(LEAST_CACHE):
        terrain = open_terrain(settings.dem, grid)
    announce(terrain.notes)
    return terrain


def open_truth(source: Raster, grid: Grid, settings: Settings) -> Labels:
    """Open ``--truth``, and say what is doubtful about it."""
    with gdal_runtime(LEAST_CACHE):
        labels = open_truth_labels(source, grid, settings.truth_changed, settings.truth_ignore)
    announce(labels.notes)
    return labels
