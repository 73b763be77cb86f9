"""The paper's rule on a finished map."""

import functools
from pathlib import Path
from typing import Unpack, overload

import numpy as np

from changedet.core.arrays import FilePath, Raster, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.detection.classes import NODATA
from changedet.workflows.maps import change_layout
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.run import start_run
from changedet.workflows.stored_map import StoredMap


@overload
def threshold(correlation: Raster, output: None = None, **options: Unpack[Options]) -> UInt8: ...
@overload
def threshold(correlation: Raster, output: FilePath, **options: Unpack[Options]) -> Path: ...
@commands.documented(commands.THRESHOLD)
def threshold(
    correlation: Raster, output: FilePath | None = None, **options: Unpack[Options]
) -> UInt8 | Path:
    """Mark change where the correlation is below ``threshold``.

    Args:
        correlation: A map from `correlate`: a path or a ``(rows, cols)`` array.
        output: A GeoTIFF to write, tile by tile.

    Returns:
        The path of ``output``, or without one the mask: 0 unchanged, 1 changed, 255 nodata.

    >>> threshold(np.array([[0.2, 0.5, np.nan]]), threshold=0.5)
    array([[  1,   0, 255]], dtype=uint8)
    """
    settings = Settings.of(options, commands.THRESHOLD)
    if settings.threshold is None:
        raise InputError("give the correlation below which a pixel has changed, as threshold=T")
    stored = StoredMap.open(correlation, settings)
    if stored.is_score:
        raise InputError(f"{stored.first.source.name} is a score; give a map of correlation")
    task = functools.partial(_threshold_tile, stored, settings.threshold)
    layout = change_layout(threshold=settings.threshold)
    with start_run(settings, stored.first.grid, stored.load, stored.first.files) as run:
        return run.make_map(task, layout, output, "thresholding")


def _threshold_tile(stored: StoredMap, level: float, box: Box) -> UInt8:
    r = stored.read(box)
    if (abs(r) > 1.001).any():
        raise InputError(
            f"{stored.first.source.name} holds {r.flat[np.nanargmax(abs(r))]:g}, which is no "
            "correlation; give a map from `changedet correlate`"
        )
    return np.where(np.isnan(r), np.uint8(NODATA), r < np.float32(level))
