"""The correlation map alone."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any, Unpack, overload

import numpy as np

from changedet.core.arrays import FilePath, Float32, Images
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.stack import Stack
from changedet.estimators.method import Method
from changedet.io.xarray_output import to_dataset
from changedet.workflows.estimation import check_estimator, coherence_maps, correlation_maps
from changedet.workflows.inputs import load_of, method_of, open_images
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.outputs.layouts import correlation_layout
from changedet.workflows.run import start_run


@overload
def correlate(images: Images, output: None = None, **options: Unpack[Options]) -> Float32: ...
@overload
def correlate(images: Images, *, xarray: bool, **options: Unpack[Options]) -> Any: ...
@overload
def correlate(images: Images, output: FilePath, **options: Unpack[Options]) -> Path: ...
@commands.documented(commands.CORRELATE)
def correlate(
    images: Images,
    output: FilePath | None = None,
    *,
    xarray: bool = False,
    **options: Unpack[Options],
) -> Any:
    """Estimate the correlation between the first date and the later ones, at every pixel.

    With ``estimator="coherence"`` the dates must be complex, and the map holds their coherence.

    Args:
        images: The dates in order: paths, ``(rows, cols)`` arrays or masked arrays, or one
            ``(dates, rows, cols)`` array.
        output: A GeoTIFF to write, tile by tile.
        xarray: Return the map as an ``xarray.DataArray``, with its coordinates and CRS.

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
    if xarray and output is not None:
        raise InputError("xarray=True returns the map instead of writing it; leave out the output")
    stack, _ = open_images(images, settings)
    check_estimator(stack, settings)
    method = method_of(stack, settings)
    layout = correlation_layout(method, stack.bands, settings.pairs)
    task = functools.partial(_correlate_tile, stack, method, settings.pairs)
    load = load_of(stack, 2 * method.halo + 1, all_pairs=settings.pairs == "all")
    with start_run(settings, stack.grid, load, stack.files) as run:
        result = run.make_map(task, layout, output, "correlating")
    if isinstance(result, Path) or not xarray:
        return result
    maps = {"correlation": (result, layout.descriptions, layout.tags)}
    return to_dataset(maps, stack.grid)["correlation"]


def _correlate_tile(stack: Stack, method: Method, pairs: str, box: Box) -> Float32:
    outer = box.grown(method.halo, stack.grid.shape)
    if method.estimator == "coherence":
        maps = coherence_maps(stack.read_complex(outer), method.window, outer)
    else:
        maps = correlation_maps(stack.read(outer, shared_gaps=False), method, pairs)
    return np.ascontiguousarray(maps[box.within(outer).index])
