"""What the reports of ``detect`` and ``monitor`` both gather: close-ups, and the zones."""

import csv
import heapq
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box, Shape
from changedet.core.stack import Stack
from changedet.io.publish.folder import Stage
from changedet.report.content import CloseUp, Zone, ZoneResults
from changedet.workflows.outputs.zones import feature_names

if TYPE_CHECKING:
    from changedet.io.masks.zones import Zones

_LEAST_SIDE, _MOST_SIDE = 48, 512
_CONTEXT = 1.4
"""A close-up is this many times as wide as its region."""

_LISTED_ZONES = 25
_OUTLINED_ZONES = 2000
"""More would hide the map, so then only the listed ones are outlined."""
_SMALL_ZONE = 50
"""In pixels. Change in such zones, as in buildings, seldom enters the mask, so the score ranks."""
_ZONE_FIGURES = (
    *("changed_pixels", "changed_area_m2", "changed_share"),
    *("covered_share", "mean_score", "mean_change_db"),
)


@dataclass(frozen=True)
class Periods:
    """The dates of one track on either side of a change, each as a stack of one date."""

    before: Sequence[Stack]
    after: Sequence[Stack]
    track: str | None = None


def square_around(bounds: Box, part: Box, shape: Shape) -> Box:
    """A square with a region's ``bounds`` and some ground around them, as far as the scene allows.

    Of a region that is too large, it holds ``part``.
    """
    side = int(np.clip(_CONTEXT * max(bounds.shape), _LEAST_SIDE, _MOST_SIDE))
    held = bounds if max(bounds.shape) <= side else part
    height, width = min(side, shape[0]), min(side, shape[1])
    top = int(np.clip((held.top + held.bottom - height) // 2, 0, shape[0] - height))
    left = int(np.clip((held.left + held.right - width) // 2, 0, shape[1] - width))
    return Box(top, left, top + height, left + width)


def best_close_up(tracks: Sequence[Periods], box: Box, region: Bool) -> CloseUp | None:
    """The means before and after, in the track and polarisation that show a change best.

    Args:
        tracks: The dates to choose from.
        box: The ground to show.
        region: ``(rows, cols)``: the pixels of the change within the box.

    Returns:
        None if no track has seen any of those pixels both before and after.
    """
    best, largest = None, -1.0
    for periods in tracks:
        before, after = _means(periods.before, box), _means(periods.after, box)
        captions = _caption(periods.before), _caption(periods.after)
        in_decibels = not periods.before[0].is_coherence
        for band in [name for name in before if name in after]:
            changes = (after[band] - before[band])[region]
            # A sum, so that a track which sees only a corner of the region loses.
            size = abs(np.nansum(changes))
            if np.isnan(changes).all() or size <= largest:
                continue
            names = [band] if len(before) > 1 else []
            if periods.track and len(tracks) > 1:
                names.append(f"track {periods.track}")
            shown = ", ".join(names)
            best = CloseUp(box, region, before[band], after[band], captions, shown, in_decibels)
            largest = size
    return best


def _means(dates: Sequence[Stack], box: Box) -> dict[str, Float32]:
    """``(rows, cols)`` by polarisation: in dB, or for maps of coherence as they are."""
    is_coherence = dates[0].is_coherence
    sums: dict[str, Any] = defaultdict(lambda: np.zeros(box.shape))
    counts: dict[str, Any] = defaultdict(lambda: np.zeros(box.shape))
    for date in dates:
        for band, values in zip(date.bands, date.read(box)[:, 0], strict=True):
            # A mean of amplitudes is swayed less by a passing ship than a mean of power.
            sums[band] += np.nan_to_num(values if is_coherence else np.sqrt(values))
            counts[band] += np.isfinite(values)
    means = {}
    for band, count in counts.items():
        mean = sums[band] / np.where(count > 0, count, np.nan)
        if not is_coherence:
            # True zeros, as in pictures and counts, are drawn as the darkest value that there is.
            darkest = mean[mean > 0].min() if (mean > 0).any() else 1
            mean = 20 * np.log10(np.maximum(mean, darkest))
        means[band] = mean.astype(np.float32)
    return means


def _caption(dates: Sequence[Stack]) -> str:
    def name(date: Stack) -> str:
        if time := date.acquisitions[0].time:
            return f"{time:%Y-%m-%d}"
        return os.path.basename(str(date.layers[0][0].describe()["file"]))

    first, last = name(dates[0]), name(dates[-1])
    if len(dates) == 1:
        return first
    if len(dates) == 2:
        return f"mean of {first} and {last}"
    return f"mean of {len(dates)} dates, {first} to {last}"


def zone_results(stage: Stage, zones: "Zones | None") -> ZoneResults | None:
    """The zones with the most change, from the ``zones.csv`` in the stage."""
    if zones is None:
        return None
    # It takes a while to import.
    import shapely

    sizes = zones.sizes[zones.sizes > 0]
    by_score = bool(sizes.size and np.median(sizes) < _SMALL_ZONE)

    def figures_of(row: Mapping[str, str]) -> dict[str, float | None]:
        return {name: float(row[name]) if row.get(name) else None for name in _ZONE_FIGURES}

    def rank_of(numbered: tuple[int, dict[str, float | None]]) -> tuple[float, ...]:
        figures = numbered[1]
        is_imaged = figures["changed_share"] is not None
        changed = figures["changed_area_m2"] or figures["changed_pixels"] or 0
        score = figures["mean_score"] or 0
        return (is_imaged, score, changed) if by_score else (is_imaged, changed, score)

    with stage.path("zones.csv").open(encoding="utf-8", newline="") as file:
        rows = map(figures_of, csv.DictReader(file))
        best = heapq.nlargest(_LISTED_ZONES, enumerate(rows), key=rank_of)
    names, shapes = feature_names(zones.header, zones.rows), zones.shapes
    listed = [Zone(names[at], shapely.from_wkb(shapes.wkb[at]), figures) for at, figures in best]
    outlined = shapes.near(Box.whole(shapes.shape))
    is_crowded = outlined.size > _OUTLINED_ZONES
    if is_crowded:
        outlined = np.array([at for at, _ in best])
    return ZoneResults(len(shapes), listed, shapely.from_wkb(shapes.wkb[outlined]), is_crowded)
