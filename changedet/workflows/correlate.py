"""The correlation map alone."""

import functools
from pathlib import Path
from typing import Unpack, overload

import numpy as np

from changedet.core.arrays import FilePath, Float32, Images
from changedet.core.geometry import Box
from changedet.estimators.correlation.all_pairs import estimate_all_pairs
from changedet.estimators.correlation.estimate import estimate
from changedet.estimators.method import Method
from changedet.io.assemble import Scene
from changedet.workflows.inputs import load_of, method_of, survey
from changedet.workflows.maps import correlation_layer
from changedet.workflows.options.settings import (
    ESTIMATION,
    READING,
    RESOURCES,
    WRITING,
    Options,
    Settings,
)
from changedet.workflows.run import start_run


@overload
def correlate(images: Images, output: None = None, **options: Unpack[Options]) -> Float32: ...
@overload
def correlate(images: Images, output: FilePath, **options: Unpack[Options]) -> Path: ...
def correlate(
    images: Images, output: FilePath | None = None, **options: Unpack[Options]
) -> Float32 | Path:
    """Estimate the correlation between the first date and the later ones, at every pixel.

    Args:
        images: The dates in order: paths, ``(rows, cols)`` arrays or masked arrays, or one
            ``(dates, rows, cols)`` array.
        output: A GeoTIFF to write, tile by tile.
        **options: Those of ``changedet correlate``, with underscores.

    Returns:
        The path of ``output``, or without one the map: float32 ``(rows, cols)`` with NaN where
        it is undefined, or ``(bands, rows, cols)`` for several bands or ``pairs="all"``.

    >>> from changedet import simulate
    >>> images, _ = simulate(size=64, units="power", change="none", correlation=0.8)
    >>> r = correlate(images, window=7, units="power", looks=1)
    >>> r.shape, round(float(np.median(r)), 1)
    ((64, 64), 0.8)
    """
    settings = Settings.of(options, READING, ESTIMATION, WRITING, RESOURCES)
    scene, _ = survey(images, settings)
    method = method_of(scene, settings)
    layer = correlation_layer(method, scene.bands, settings.pairs)
    task = functools.partial(_correlate_tile, scene, method, settings.pairs)
    with start_run(settings, scene.grid, load_of(scene), scene.files) as run:
        return run.make_map(task, layer, output, "correlating")


def correlation_maps(stack: Float32, method: Method, pairs: str) -> Float32:
    """For a (bands, dates, rows, cols) stack: r of each band, then any r_after of each band."""
    if pairs == "all":
        return np.concatenate(np.stack([estimate_all_pairs(band, method) for band in stack], 1))
    return np.stack([estimate(band, method) for band in stack])


def _correlate_tile(scene: Scene, method: Method, pairs: str, box: Box) -> Float32:
    outer = box.grown(method.halo, scene.grid.shape)
    maps = correlation_maps(scene.read(outer), method, pairs)
    return np.ascontiguousarray(maps[box.within(outer).index])
