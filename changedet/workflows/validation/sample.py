"""``sample``: random points of a mask, for an analyst to label."""

from __future__ import annotations

import json
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, overload

import numpy as np
import shapely

from changedet.core.arrays import FilePath, Float64, Int64, Raster
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.notes import logger
from changedet.evaluation.areas import FEWEST_POINTS, allocate
from changedet.io.gdal import gdal_runtime
from changedet.io.grids.coordinates import is_on_earth, to_degrees
from changedet.io.publish.folder import publish_file
from changedet.io.tables import write_rows
from changedet.io.vector.writer import on_map, open_features, output_crs
from changedet.workflows.options import commands
from changedet.workflows.options.specific import PointOptions
from changedet.workflows.validation.strata import StratifiedMap

FIELDS = {"id": int, "stratum": str, "reference": int}
SUFFIXES = (".geojson", ".json", ".gpkg", ".csv")


@overload
def sample(mask: Raster, output: None = None, **options: Any) -> dict[str, Any]: ...
@overload
def sample(mask: Raster, output: FilePath, **options: Any) -> Path: ...
@commands.documented(commands.SAMPLE, PointOptions)
def sample(mask: Raster, output: FilePath | None = None, **options: Any) -> dict[str, Any] | Path:
    """Draw a stratified random sample of points, with an empty ``reference`` to fill in.

    Args:
        mask: The path of a ``change.tif`` or a ``status.tif``, or a ``(rows, cols)`` array of 0
            and 1. Its classes are the strata.
        output: A ``.geojson``, ``.gpkg`` or ``.csv`` to write. An existing one that has been
            filled in is never replaced.

    Returns:
        The path of ``output``, or without one a GeoJSON FeatureCollection.

    >>> points = sample(np.eye(50, dtype=np.uint8), n=20)
    >>> len(points["features"]), sorted(points["features"][0]["properties"])
    (20, ['id', 'reference', 'stratum'])
    """
    wanted, _ = commands.checked(options, commands.SAMPLE, PointOptions)
    if output is not None and Path(output).suffix.lower() not in SUFFIXES:
        raise InputError(f"End the name {output} in .geojson, .gpkg or .csv.")
    with gdal_runtime():
        stratified = StratifiedMap.open(mask)
        grid = stratified.grid
        pixels, strata = _draw(stratified, wanted.n, np.random.default_rng(wanted.seed))
        if output is None:
            with tempfile.TemporaryDirectory(prefix="changedet-") as folder:
                _write(path := Path(folder, "points.geojson"), grid, pixels, strata)
                return dict(json.loads(path.read_bytes()))
        _refuse_to_lose_labels(Path(output), grid)
        with publish_file(output, stratified.stored.files) as path:
            _write(path, grid, pixels, strata)
    return Path(output)


@dataclass
class _Reservoir:
    """The pixels of one class that have drawn the lowest keys so far, in order of their keys."""

    size: int
    area: float = 0.0
    count: int = 0
    keys: Float64 = field(default_factory=lambda: np.empty(0))
    pixels: Int64 = field(default_factory=lambda: np.empty((2, 0), np.int64))

    def add(self, box: Box, members: Any, keys: Float64, areas: Float64) -> None:
        self.area += float(areas[members].sum())
        self.count += int(members.sum())
        if self.keys.size == self.size:
            members = members & (keys < self.keys[-1])
        pixels = np.add(np.nonzero(members), [[box.top], [box.left]])
        merged = np.concatenate([self.keys, keys[members]])
        lowest = np.argsort(merged, kind="stable")[: self.size]
        self.keys, self.pixels = merged[lowest], np.hstack([self.pixels, pixels])[:, lowest]


def _draw(
    stratified: StratifiedMap, total: int, random: np.random.Generator
) -> tuple[Int64, list[str]]:
    """(2, n) rows and columns in random order, and the name of each one's stratum."""
    reservoirs = {code: _Reservoir(total) for code in stratified.names}
    for box, codes, areas in stratified.tiles():
        # The lowest of these keys are a sample in which a pixel's chance goes by its area.
        keys = random.standard_exponential(box.shape) / areas
        for code, reservoir in reservoirs.items():
            reservoir.add(box, codes == code, keys, areas)
    present = {stratified.names[code]: each for code, each in reservoirs.items() if each.count}
    if not present:
        raise InputError(f"{stratified.name} holds nothing but nodata.")
    if total < FEWEST_POINTS * len(present):
        raise InputError(
            f"Each of the {len(present)} classes needs {FEWEST_POINTS} points. Raise -n."
        )
    areas = np.array([each.area for each in present.values()])
    counts = allocate(total, areas, np.array([each.count for each in present.values()]))
    drawn = ", ".join(f"{count} {name}" for name, count in zip(present, counts, strict=True))
    logger.info("Drew %d points: %s.", counts.sum(), drawn)

    chosen = zip(present.values(), counts, strict=True)
    pixels = np.hstack([reservoir.pixels[:, :count] for reservoir, count in chosen])
    # Shuffled, so that the first part of the file is a fair sample too.
    order = random.permutation(pixels.shape[1])
    return pixels[:, order], np.repeat(list(present), counts)[order].tolist()


def _write(path: Path, grid: Grid, pixels: Int64, strata: list[str]) -> None:
    centres = pixels.astype(np.float64) + 0.5
    rows = [(number, stratum, None) for number, stratum in enumerate(strata, 1)]
    if path.suffix.lower() != ".csv":
        with open_features(path, output_crs(path, grid), FIELDS, "Point") as writer:
            writer.write(on_map(np.asarray(shapely.points(centres[::-1].T)), path, grid), rows)
        return
    headings, points = ["column", "row"], pixels[::-1].T.tolist()
    if is_on_earth(grid):
        headings, points = ["longitude", "latitude"], to_degrees(grid, centres).round(8).T.tolist()
    table = [(*row, *point) for row, point in zip(rows, points, strict=True)]
    write_rows(path, [*FIELDS, *headings], table)


def _refuse_to_lose_labels(path: Path, grid: Grid) -> None:
    """Labels are hours of work, and a Makefile or a shell's history may run this again."""
    from changedet.io.vector.points import REFERENCE, read_points

    if not path.is_file():
        return
    try:
        cells = read_points(path, grid).column(REFERENCE) or []
    except InputError:  # It may be the sample of another map, and labelled.
        raise InputError(
            f"{path} exists, and is no sample of this map. Choose another -o."
        ) from None
    if any(cell not in (None, "") for cell in cells):
        raise InputError(
            f"{path} has references filled in, which would be lost. Choose another -o."
        )
