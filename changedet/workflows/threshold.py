"""A mask from one threshold on a finished map."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack, overload

import numpy as np

from changedet.core.arrays import FilePath, Raster, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.notes import logger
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
    """Mark change where a map is beyond ``threshold``.

    That is below it for correlation or coherence, and above it for ``score.tif``. For
    ``ratio.tif`` it is that many dB either way, or only darker if ``threshold`` is negative.

    Args:
        correlation: The path of a map from `correlate` or `detect`, or a ``(rows, cols)`` array
            of correlation.
        output: A GeoTIFF to write, tile by tile.

    Returns:
        The path of ``output``, or without one the mask: 0 unchanged, 1 changed, 255 nodata.

    >>> threshold(np.array([[0.2, 0.5, np.nan]]), threshold=0.5)
    array([[  1,   0, 255]], dtype=uint8)
    """
    level = _number(options.pop("threshold", None))
    settings = Settings.of(options, commands.THRESHOLD)
    stored = StoredMap.open(correlation, settings)
    unchanged = _unchanged_range(stored, level, settings)
    task: Callable[[Box], UInt8] = functools.partial(_threshold_tile, stored, unchanged)
    layout = change_layout(threshold=level)
    with start_run(settings, stored.first.grid, stored.load, stored.first.files) as run:
        if settings.min_size > 1:
            from changedet.workflows.regions import drop_small_regions

            task = drop_small_regions(run, task, settings.min_size)
        return run.make_map(task, layout, output, "thresholding")


@dataclass(frozen=True)
class _Range:
    low: float = -math.inf
    high: float = math.inf


def _number(level: Any) -> float:
    if level is None:
        raise InputError("give the value beyond which a pixel has changed, as threshold=T")
    try:
        if math.isfinite(float(level)) and not isinstance(level, bool):
            return float(level)
    except (TypeError, ValueError):
        pass
    raise InputError(f"--threshold must be a number, not {level!r}")


def _unchanged_range(stored: StoredMap, level: float, settings: Settings) -> _Range:
    name = stored.first.source.name
    if stored.content == "ratio":
        return _ratio_range(level, set(settings.kind))
    if settings.kind:
        raise InputError(f"--kind tells darker from brighter in ratio.tif, which {name} is not")
    if stored.is_score:
        return _Range(high=level)
    if stored.content in ("change", "kind"):
        raise InputError(f"{name} is a mask already; give correlation.tif, score.tif or ratio.tif")
    if abs(level) > 1:
        raise InputError(f"--threshold must be a correlation, from -1 to 1, not {level:g}")
    return _Range(low=level)


def _ratio_range(level: float, kinds: set[str]) -> _Range:
    possible = {"darker"} if level < 0 else {"darker", "brighter"}
    if kinds - possible:
        raise InputError(f"a ratio beyond {level:g} dB can only be {' or '.join(sorted(possible))}")
    kinds, size = kinds or possible, abs(level)
    logger.info("Marking what is %s by more than %g dB.", " or ".join(sorted(kinds)), size)
    return _Range(
        -size if "darker" in kinds else -math.inf, size if "brighter" in kinds else math.inf
    )


def _threshold_tile(stored: StoredMap, unchanged: _Range, box: Box) -> UInt8:
    values = stored.read(box)
    if stored.content not in ("ratio", "score") and (abs(values) > 1.001).any():
        raise InputError(
            f"{stored.first.source.name} holds {values.flat[np.nanargmax(abs(values))]:g}, which "
            "is no correlation; give a map from `changedet correlate` or `changedet detect`"
        )
    changed = (values < np.float32(unchanged.low)) | (values > np.float32(unchanged.high))
    return np.where(np.isnan(values), np.uint8(NODATA), changed)
