"""The report's pictures of one change: the means of the periods before and after it."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box, Shape
from changedet.core.stack import Stack
from changedet.detection import classes
from changedet.io.maps import open_map
from changedet.io.publish.folder import Stage
from changedet.report.changes import Change, CloseUp
from changedet.workflows.options.settings import Settings
from changedet.workflows.stored_map import StoredMap
from changedet.workflows.time_series import dates_by_time, find_region

_LEAST_SIDE, _MOST_SIDE = 48, 512
_CONTEXT = 1.4
"""A close-up is this many times as wide as its region."""
_SIMILARITIES = {
    "correlation": "Correlation",
    "coherence": "Coherence",
    "polarimetry": "Polarimetric similarity",
}

Summary = Mapping[str, Any]


@dataclass(frozen=True)
class Periods:
    """The dates of one track on either side of a change, each as a stack of one date."""

    before: Sequence[Stack]
    after: Sequence[Stack]
    track: str | None = None


def region_change(stage: Stage, stack: Stack, summary: Summary, region: Summary) -> Change:
    """One of ``detect``'s regions with its pictures, unless ``--only`` left out both masks.

    With ``--event`` the region gains its ``onset``, and its ``magnitude_db`` since then.
    """
    masks = [stage.path(name) for name in ("change.tif", "kind.tif") if stage.path(name).exists()]
    if not masks:
        return Change(region)
    read_mask = open_map(masks[0]).band.read
    window, inside = find_region(region, read_mask)
    box = square_around(Box(**region["box"]), window, stack.grid.shape)
    own = np.zeros(box.shape, np.bool_)
    own[window.within(box).index] = inside

    region = {**region, **_onset_and_magnitude(stage, box, own)}
    close_up = best_close_up(list(_periods(stack, summary, region.get("onset", ""))), box, own)
    if close_up is None:
        return Change(region)
    changed = np.isin(read_mask(box), list(classes.KIND_NAMES))
    score = stage.path("score.tif")
    similarity = None if stack.is_coherence else _similarity(stage, summary, region, box)
    scores = open_map(score).read(box) if score.exists() else None
    return Change(region, replace(close_up, changed=changed, similarity=similarity, score=scores))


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
    """Of the track and polarisation in which the pixels of ``region`` changed most.

    None if no track has seen any of them both before and after.
    """
    best, largest = None, -1.0
    for periods in tracks:
        before, after = _means(periods.before, box), _means(periods.after, box)
        captions = _caption(periods.before), _caption(periods.after)
        in_decibels = not periods.before[0].is_coherence
        for band in filter(after.__contains__, before):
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


def _periods(stack: Stack, summary: Summary, onset: str) -> Iterator[Periods]:
    singles = [stack.select([date]) for date in range(stack.dates)]
    if not summary.get("history"):
        # Of several maps of coherence the last is judged, but of images the first is the reference.
        split = stack.dates - 1 if stack.is_coherence else 1
        yield Periods(singles[:split], singles[split:])
        return
    for track in summary["history"]["tracks"]:
        dates = dates_by_time(stack, track)
        since_onset = [time for time in track["after"] if time >= onset] or track["after"]
        before = [singles[dates[time]] for time in track["before"]]
        after = [singles[dates[time]] for time in since_onset]
        yield Periods(before, after, track["name"])


def _onset_and_magnitude(stage: Stage, box: Box, own: Bool) -> dict[str, Any]:
    """The commonest onset and the mean change of some pixels, as far as the run mapped them."""
    found: dict[str, Any] = {}
    if stage.path("onset.tif").exists():
        days = open_map(stage.path("onset.tif")).band.read(box)[own]
        values, counts = np.unique(days[days > 0], return_counts=True)
        if values.size:
            day = str(values[counts.argmax()])
            found["onset"] = f"{day[:4]}-{day[4:6]}-{day[6:]}"
    if stage.path("magnitude.tif").exists():
        decibels = open_map(stage.path("magnitude.tif")).read(box)[own]
        if np.isfinite(decibels).any():
            found["magnitude_db"] = float(np.nanmean(decibels))
    return found


def _means(dates: Sequence[Stack], box: Box) -> dict[str, Float32]:
    """``(rows, cols)`` by polarisation: in dB, or for maps of coherence as they are."""
    is_coherence = dates[0].is_coherence
    totals: dict[str, Any] = defaultdict(lambda: np.zeros((2, *box.shape)))
    for date in dates:
        for band, values in zip(date.bands, date.read(box)[:, 0], strict=True):
            # A mean of amplitudes is swayed less by a passing ship than a mean of power.
            totals[band][0] += np.nan_to_num(values if is_coherence else np.sqrt(values))
            totals[band][1] += np.isfinite(values)
    means = {}
    for band, (sums, counts) in totals.items():
        mean = sums / np.where(counts > 0, counts, np.nan)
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


def _similarity(
    stage: Stage, summary: Summary, region: Summary, box: Box
) -> tuple[str, Float32] | None:
    """The map of correlation, or of its like, around a region that it decided."""
    settings, found = summary["settings"], summary["decision"]["decided_by"]
    if region["kind"] != "decorrelated" and settings["threshold"] is None and found["brightness"]:
        return None
    # The summary does not tell which of them found each region, so take the one that found most.
    for name in sorted(_SIMILARITIES, key=lambda name: -found.get(name, 0)):
        if (path := stage.path(f"{name}.tif")).exists():
            title = "Coherence" if settings["estimator"] == "coherence" else _SIMILARITIES[name]
            return title, StoredMap.open(path, Settings()).read(box)
    return None
