"""``assess``: the changed area with its interval, from a mask and labelled points."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from changedet.core.arrays import Float64, Int8, Raster, UInt8
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.ground import pixel_areas
from changedet.core.notes import Note, announce, fail_if_warned
from changedet.detection.classes import NODATA
from changedet.evaluation.areas import FEWEST_POINTS, LEVEL, Stratum, assess_strata
from changedet.io.gdal import gdal_runtime
from changedet.io.vector.points import Points, read_points
from changedet.workflows.options import commands
from changedet.workflows.options.settings import Settings
from changedet.workflows.validation.strata import StratifiedMap


@commands.documented(commands.ASSESS)
def assess(mask: Raster, reference: Any, **options: Any) -> dict[str, Any]:
    """Estimate the area that changed, and the accuracy of a mask, from labelled points.

    The points must be random within each class of the mask, as those of `sample` are.

    Args:
        mask: The path of a ``change.tif`` or a ``status.tif``, or a ``(rows, cols)`` array of 0
            and 1.
        reference: Points with a ``reference`` of 1 for changed and 0 for unchanged: a vector
            file, a CSV table, or a GeoJSON FeatureCollection.

    Returns:
        ``area_m2`` with its 95% interval ``area_low_m2`` and ``area_high_m2``, and
        ``mapped_area_m2``; these are None without georeferencing. ``changed_share``,
        ``users_accuracy``, ``producers_accuracy`` and ``overall_accuracy``, from 0 to 1, each with
        ``_low`` and ``_high``. ``strata`` has the area and the points of each class.
    """
    Settings.of(options, commands.ASSESS)
    with gdal_runtime():
        stratified = StratifiedMap.open(mask)
        points = read_points(reference, stratified.grid)
        labels = points.reference()
        areas, codes = _areas_and_classes(stratified, points)
    notes = [*points.notes, *_doubts(stratified, points, labels, codes)]
    strata = _strata(stratified, areas, labels, codes)
    announce(notes)
    fail_if_warned()
    has_area = pixel_areas(stratified.grid, Box(0, 0, 1, 1)) is not None
    return _describe(strata, has_area) | {"notes": [asdict(note) for note in notes]}


def _areas_and_classes(stratified: StratifiedMap, points: Points) -> tuple[Float64, UInt8]:
    """The area of each class by its code, and the class under each point."""
    if not points.on_grid.any():
        raise points.nowhere()
    rows, columns = points.indices
    totals, found = np.zeros(NODATA + 1), np.full(rows.size, NODATA, np.uint8)
    for box, codes, areas in stratified.tiles():
        totals += np.bincount(codes.ravel(), areas.ravel(), totals.size)
        here = (box.top <= rows) & (rows < box.bottom)
        here &= (box.left <= columns) & (columns < box.right)
        found[here] = codes[rows[here] - box.top, columns[here] - box.left]
    return totals, found


def _doubts(stratified: StratifiedMap, points: Points, labels: Int8, codes: UInt8) -> list[Note]:
    if (labels < 0).all():
        raise InputError(
            f"No point of {points.name} has a reference. Fill in 1 for changed and 0 for unchanged."
        )
    drawn_in = points.column("stratum") or [None] * codes.size
    moved = [
        then in stratified.names.values() and then != stratified.names.get(now, then)
        for then, now in zip(drawn_in, codes.tolist(), strict=True)
    ]
    problems = {
        "have no reference, and are left out": np.count_nonzero(labels < 0),
        "lie outside the map or on nodata, and are left out": np.count_nonzero(codes == NODATA),
        "were drawn in another class than they now lie in, which biases the estimate; assess "
        "the map that was sampled": sum(moved),
    }
    return [
        Note("warning", f"{count} of the {labels.size} points of {points.name} {problem}.")
        for problem, count in problems.items()
        if count
    ]


def _strata(
    stratified: StratifiedMap, areas: Float64, labels: Int8, codes: UInt8
) -> dict[str, Stratum]:
    """A stratum for each class. If one has too few points, the classes that mean the same merge."""
    strata = {}
    for as_changed in (False, True):
        present = [code for code in stratified.names if areas[code]]
        alike = [code for code in present if (code not in stratified.unchanged) == as_changed]
        groups = [[code] for code in alike]
        if any(np.count_nonzero(labels[codes == code] >= 0) < FEWEST_POINTS for code in alike):
            groups = [alike]
        for group in groups:
            name = " or ".join(stratified.names[code] for code in group)
            known = labels[np.isin(codes, group) & (labels >= 0)]
            if known.size < FEWEST_POINTS:
                raise InputError(
                    f"The class {name!r} of {stratified.name} has {known.size} labelled points, "
                    f"and needs at least {FEWEST_POINTS}. Draw them with `changedet sample`."
                )
            area = float(areas[group].sum())
            strata[name] = Stratum(area, as_changed, known.size, int(known.sum()))
    return strata


def _describe(strata: dict[str, Stratum], has_area: bool) -> dict[str, Any]:
    assessment = assess_strata(list(strata.values()))
    total = sum(stratum.area for stratum in strata.values())
    mapped = sum(stratum.area for stratum in strata.values() if stratum.mapped_as_changed) / total

    def square_metres(share: float) -> float | None:
        return round(share * total, 2) if has_area else None

    changed = assessment.changed_share
    described: dict[str, Any] = {
        "area_m2": square_metres(changed.value),
        "area_low_m2": square_metres(changed.low),
        "area_high_m2": square_metres(changed.high),
        "area_standard_error_m2": square_metres(changed.standard_error),
        "mapped_area_m2": square_metres(mapped),
        "mapped_share": mapped,
        "level": LEVEL,
        "points": sum(stratum.points for stratum in strata.values()),
    }
    for name, estimate in assessment._asdict().items():
        figures = {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
        described |= {key: None if math.isnan(value) else value for key, value in figures.items()}
    described["strata"] = [
        {
            "name": name,
            "mapped_as_changed": stratum.mapped_as_changed,
            "share": stratum.area / total,
            "area_m2": square_metres(stratum.area / total),
            "points": stratum.points,
            "changed_points": stratum.changed_points,
        }
        for name, stratum in strata.items()
    ]
    return described
