"""Open the images and masks of a run, and see what work they call for."""

from collections.abc import Sequence

from changedet.arrays import Float32, Images, Raster
from changedet.errors import InputError
from changedet.notes import announce
from changedet.pipeline.plan import LEAST_CACHE, Load
from changedet.pipeline.settings import Settings
from changedet.raster.grid import Grid
from changedet.raster.options import WriteOptions
from changedet.raster.output.creation import check_creation
from changedet.raster.runtime import gdal_runtime
from changedet.raster.scene import Scene, survey_scene
from changedet.raster.truth import Labels, open_labels
from changedet.windows.method import Method


def survey(images: Images, settings: Settings) -> tuple[Scene, Float32]:
    """Open the dates and say what was guessed. Also gives the patches that were looked at."""
    with gdal_runtime(LEAST_CACHE):
        check_creation(WriteOptions(settings.co, settings.cog))
        scene, patches = survey_scene(images, settings.reading)
    if settings.pairs == "all" and scene.dates < 3:
        raise InputError("--pairs all needs two dates after the event; give I, J and K")
    announce(scene.notes)
    return scene, patches


def load_of(scene: Scene, draws: bool = False) -> Load:
    bands = len(scene.bands)
    return Load(scene.grid.shape, scene.block_shape, bands * scene.dates, bands, draws)


def method_of(scene: Scene, settings: Settings) -> Method:
    return Method(settings.estimator, settings.window, scene.looks, scene.model)


def open_mask(
    source: Raster, grid: Grid, changed: Sequence[float] = (), ignore: Sequence[float] = ()
) -> Labels:
    """Open ``--truth`` or ``--stable``, and say what is doubtful about it."""
    with gdal_runtime(LEAST_CACHE):
        labels = open_labels(source, grid, changed, ignore)
    announce(labels.notes)
    return labels


def open_truth(source: Raster, grid: Grid, settings: Settings) -> Labels:
    return open_mask(source, grid, settings.truth_changed, settings.truth_ignore)
