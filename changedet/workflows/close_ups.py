"""The report's pictures of one change: the means of the periods before and after it."""

import os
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
from changedet.report.changes import CloseUp
from changedet.workflows.options.settings import Settings
from changedet.workflows.stored_map import StoredMap
from changedet.workflows.time_series import dates_by_time, find_region

_LEAST_SIDE, _MOST_SIDE = 48, 512
_CONTEXT = 1.4
"""A close-up is this many times as wide as its region."""

Summary = Mapping[str, Any]


@dataclass(frozen=True)
class Periods:
    """The dates of one track on either side of a change, as positions in a stack."""

    before: Sequence[int]
    after: Sequence[int]
    track: str | None = None


def region_close_up(
    stage: Stage, stack: Stack, summary: Summary, region: Summary
) -> CloseUp | None:
    """For one of ``detect``'s regions. None if ``--only`` left out both masks."""
    masks = [stage.path(name) for name in ("change.tif", "kind.tif") if stage.path(name).exists()]
    if not masks:
        return None
    read_mask = open_map(masks[0]).band.read
    window, inside = find_region(region, read_mask)
    box = square_around(Box(**region["box"]), window, stack.grid.shape)
    own = np.zeros(box.shape, np.bool_)
    own[window.within(box).index] = inside

    onset = ""
    if stage.path("onset.tif").exists():
        days = open_map(stage.path("onset.tif")).band.read(box)
        onset = _commonest_day(days[own & (days > 0)])
    close_up = best_close_up(stack, list(_periods(stack, summary, onset)), box, own)
    changed = np.isin(read_mask(box), list(classes.KIND_NAMES))
    score = stage.path("score.tif")
    return replace(
        close_up,
        changed=changed,
        similarity=_similarity(stage, summary, region, box),
        score=open_map(score).read(box) if score.exists() else None,
    )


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


def best_close_up(stack: Stack, tracks: Sequence[Periods], box: Box, region: Bool) -> CloseUp:
    """Of the track and polarisation in which the pixels of ``region`` changed most."""
    candidates = []
    for periods in tracks:
        before, after = (_mean(stack, dates, box) for dates in (periods.before, periods.after))
        captions = _caption(stack, periods.before), _caption(stack, periods.after)
        for at, band in enumerate(stack.bands):
            names = [band] if len(stack.bands) > 1 else []
            if periods.track and len(tracks) > 1:
                names.append(f"track {periods.track}")
            close_up = CloseUp(box, region, before[at], after[at], captions, " of ".join(names))
            candidates.append(replace(close_up, in_decibels=not stack.is_coherence))
    # A sum, so that a track which sees only a corner of the region loses.
    return max(candidates, key=lambda each: abs(np.nansum((each.after - each.before)[region])))


def _periods(stack: Stack, summary: Summary, onset: str) -> Iterator[Periods]:
    if not summary.get("history"):
        # Of several maps of coherence the last is judged, but of images the first is the reference.
        split = stack.dates - 1 if stack.is_coherence else 1
        yield Periods(range(split), range(split, stack.dates))
        return
    for track in summary["history"]["tracks"]:
        dates = dates_by_time(stack, track)
        since_onset = [time for time in track["after"] if time >= onset] or track["after"]
        before = [dates[time] for time in track["before"]]
        yield Periods(before, [dates[time] for time in since_onset], track["name"])


def _commonest_day(days: Any) -> str:
    """As YYYY-MM-DD, from numbers YYYYMMDD. Empty if there are none."""
    if not days.size:
        return ""
    values, counts = np.unique(days, return_counts=True)
    day = str(values[counts.argmax()])
    return f"{day[:4]}-{day[4:6]}-{day[6:]}"


def _mean(stack: Stack, dates: Sequence[int], box: Box) -> Float32:
    """``(bands, rows, cols)`` in dB, or as they are for coherence. It holds one date at a time."""
    sums = np.zeros((len(stack.bands), *box.shape))
    counts = np.zeros(sums.shape)
    for date in dates:
        values = stack.select([date]).read(box)[:, 0]
        # A mean of amplitudes is swayed less by a passing ship than a mean of power.
        sums += np.nan_to_num(values if stack.is_coherence else np.sqrt(values))
        counts += np.isfinite(values)
    mean = sums / np.where(counts > 0, counts, np.nan)
    if not stack.is_coherence:
        # True zeros, as in pictures and counts, are drawn as the darkest value that there is.
        mean = 20 * np.log10(np.maximum(mean, mean[mean > 0].min(initial=np.inf)))
    return np.asarray(np.where(np.isfinite(mean), mean, np.nan), np.float32)


def _caption(stack: Stack, dates: Sequence[int]) -> str:
    def name(date: int) -> str:
        if time := stack.acquisitions[date].time:
            return f"{time:%Y-%m-%d}"
        return os.path.basename(str(stack.layers[0][date].describe()["file"]))

    if len(dates) == 1:
        return name(dates[0])
    if len(dates) == 2:
        return f"mean of {name(dates[0])} and {name(dates[1])}"
    return f"mean of {len(dates)} dates, {name(dates[0])} to {name(dates[-1])}"


def _similarity(
    stage: Stage, summary: Summary, region: Summary, box: Box
) -> tuple[str, Float32] | None:
    """The coherence or the correlation around a region that it decided."""
    settings = summary["settings"]
    names = ["coherence", "correlation"]
    if settings["threshold"] is not None:
        names = ["correlation"]
    elif region["kind"] != "decorrelated" and settings["evidence"] != "correlation":
        return None
    for name in names:
        if (path := stage.path(f"{name}.tif")).exists():
            title = "Coherence" if settings["estimator"] == "coherence" else name.title()
            return title, StoredMap.open(path, Settings()).read(box)
    return None
