"""A mask from one threshold on a finished map."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np

from changedet.core.arrays import FilePath, Raster, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.notes import announce, logger
from changedet.detection import classes
from changedet.detection.regions.measures import RegionMaps
from changedet.io.band import Band
from changedet.io.maps import open_map
from changedet.io.publish.folder import publish_file
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.outputs.layouts import change_layout
from changedet.workflows.outputs.regions import drop_small_regions, list_regions
from changedet.workflows.outputs.stored_map import StoredMap
from changedet.workflows.outputs.zones import ZoneMaps, open_zones, write_zones
from changedet.workflows.run import Run, start_run

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones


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
        output: A GeoTIFF to write, tile by tile. Beside ``flood.tif``, the polygons go to
            ``flood.geojson`` and the zones to ``flood_zones.csv``.

    Returns:
        The path of ``output``, or without one the mask: 0 unchanged, 1 changed, 255 nodata.

    >>> threshold(np.array([[0.2, 0.5, np.nan]]), threshold=0.5)
    array([[  1,   0, 255]], dtype=uint8)
    """
    level = _number(options.pop("threshold", None))
    settings = Settings.of(options, commands.THRESHOLD)
    stored = StoredMap.open(correlation, settings.band)
    unchanged = _unchanged_range(stored, level, settings)
    task: Callable[[Box], UInt8] = functools.partial(_threshold_tile, stored, unchanged)
    layout = change_layout(threshold=level)
    grid, files = stored.first.grid, list(stored.first.files)
    tables = _table_paths(output, settings)
    zones, load = None, stored.load
    if settings.zones is not None:
        zones = open_zones(settings.zones, grid, outlined=settings.polygons)
        files += zones.files
        load = replace(load, zone_bytes=zones.held_bytes)
    with contextlib.ExitStack() as outputs:
        staged = {
            name: outputs.enter_context(publish_file(path, files)) for name, path in tables.items()
        }
        run = outputs.enter_context(start_run(settings, grid, load, files))
        if settings.min_size > 1:
            task = drop_small_regions(run, task, settings.min_size)
        if output is None or not staged:
            return run.make_map(task, layout, output, "thresholding")
        # The mask too is published only once the tables have been made from it.
        mask = outputs.enter_context(publish_file(output, files))
        run.make_map(task, layout, mask, "thresholding")
        _write_tables(run, stored, open_map(mask), zones, staged)
    logger.info("Also wrote %s.", ", ".join(map(str, tables.values())))
    return Path(output)


def _table_paths(output: FilePath | None, settings: Settings) -> dict[str, Path]:
    """The files that go beside the mask. They take its name, so that masks can share a folder."""
    endings = {}
    if settings.polygons:
        endings["polygons"] = f".{settings.polygon_format}"
    if settings.zones is not None:
        endings["zones"] = "_zones.csv"
        if settings.polygons:
            endings["zone_polygons"] = f"_zones.{settings.polygon_format}"
    if output is None:
        if endings:
            raise InputError("polygons and zones are files; give threshold a path for its mask")
        return {}
    paths = {name: Path(output).parent / (Path(output).stem + end) for name, end in endings.items()}
    if Path(output) in paths.values():
        raise InputError(f"-o names the mask, and the polygons go beside it; end {output} in .tif")
    return paths


def _write_tables(
    run: Run, stored: StoredMap, mask: Band, zones: Zones | None, paths: dict[str, Path]
) -> None:
    """A ratio tells brighter from darker, and a low correlation means decorrelated."""
    kinds = functools.partial(_kinds, stored, mask)
    names, mean = classes.KIND_NAMES, "mean_correlation"
    score = change_db = None
    if stored.is_score:
        names, mean, score = {classes.CHANGED: "changed"}, "mean_score", stored.read
    elif stored.content == "ratio":
        mean, change_db = "mean_ratio_db", stored.read
    if "polygons" in paths:
        maps = RegionMaps(run.grid, kinds, names, means={mean: stored.read})
        _, notes = list_regions(run.pool, [maps], paths["polygons"])
        announce(notes)
    if zones is not None:
        counted = {} if stored.is_score else names
        zone_maps = ZoneMaps(kinds, counted, score=score, change_db=change_db)
        write_zones(run.pool, zones, zone_maps, paths["zones"], paths.get("zone_polygons"))


def _kinds(stored: StoredMap, mask: Band, box: Box) -> UInt8:
    kinds = np.nan_to_num(mask.read(box), nan=classes.NODATA).astype(np.uint8)
    changed = kinds == classes.CHANGED
    if stored.content == "ratio":
        kinds[changed] = np.where(stored.read(box)[changed] > 0, classes.BRIGHTER, classes.DARKER)
    elif not stored.is_score:
        kinds[changed] = classes.DECORRELATED
    return kinds


@dataclass(frozen=True)
class _Range:
    """The values that count as unchanged."""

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
    name = stored.first.header.name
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
    low = -size if "darker" in kinds else -math.inf
    high = size if "brighter" in kinds else math.inf
    return _Range(low, high)


def _threshold_tile(stored: StoredMap, unchanged: _Range, box: Box) -> UInt8:
    values = stored.read(box)
    if stored.content not in ("ratio", "score") and (abs(values) > 1.001).any():
        raise InputError(
            f"{stored.first.header.name} holds {values.flat[np.nanargmax(abs(values))]:g}, which "
            "is no correlation; give a map from `changedet correlate` or `changedet detect`"
        )
    changed = (values < np.float32(unchanged.low)) | (values > np.float32(unchanged.high))
    return np.where(np.isnan(values), np.uint8(classes.NODATA), changed)
