"""The correlation map alone."""

import functools
from pathlib import Path
from typing import Unpack, overload

import numpy as np

from changedet.core.arrays import FilePath, Float32, Images
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.estimators.correlation.all_pairs import estimate_all_pairs
from changedet.estimators.correlation.estimate import estimate
from changedet.estimators.method import Method
from changedet.workflows.inputs import load_of, method_of, open_images
from changedet.workflows.maps import correlation_layout
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.run import start_run


@overload
def correlate(images: Images, output: None = None, **options: Unpack[Options]) -> Float32: ...
@overload
def correlate(images: Images, output: FilePath, **options: Unpack[Options]) -> Path: ...
@commands.documented(commands.CORRELATE)
def correlate(
    images: Images, output: FilePath | None = None, **options: Unpack[Options]
) -> Float32 | Path:
    """Estimate the correlation between the first date and the later ones, at every pixel.

    Args:
        images: The dates in order: paths, ``(rows, cols)`` arrays or masked arrays, or one
            ``(dates, rows, cols)`` array.
        output: A GeoTIFF to write, tile by tile.

    Returns:
        The path of ``output``, or without one the map: float32 ``(rows, cols)`` with NaN where
        it is undefined, or ``(bands, rows, cols)`` for several bands or ``pairs="all"``.

    >>> from changedet import simulate
    >>> images, _ = simulate(size=64, units="power", change="none", correlation=0.8)
    >>> r = correlate(images, window=7, units="power", looks=1)
    >>> r.shape, round(float(np.median(r)), 1)
    ((64, 64), 0.8)
    """
    settings = Settings.of(options, commands.CORRELATE)
    stack, _ = open_images(images, settings)
    method = method_of(stack, settings)
    layout = correlation_layout(method, stack.bands, settings.pairs)
    task = functools.partial(_correlate_tile, stack, method, settings.pairs)
    with start_run(settings, stack.grid, load_of(stack, settings.window), stack.files) as run:
        return run.make_map(task, layout, output, "correlating")


def correlation_maps(power: Float32, method: Method, pairs: str) -> Float32:
    """For (bands, dates, rows, cols) power: r of each band, then any r_after of each band."""
    if pairs == "all":
        return np.concatenate(np.stack([estimate_all_pairs(band, method) for band in power], 1))
    return np.stack([estimate(band, method) for band in power])


def _correlate_tile(stack: Stack, method: Method, pairs: str, box: Box) -> Float32:
    outer = box.grown(method.halo, stack.grid.shape)
    maps = correlation_maps(stack.read(outer), method, pairs)
    return np.ascontiguousarray(maps[box.within(outer).index])
