"""The backscatter of a point or of zones on every date, beside its usual range."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, FilePath, Float64, Images, Int64, decibels_of
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.notes import Note, announce
from changedet.core.stack import Stack
from changedet.evaluation.usual_range import usual_range
from changedet.io.publish.folder import Stage, publish_folder
from changedet.io.tables import write_rows
from changedet.io.vector.shapes import Shapes
from changedet.report.content import AXIS_LABELS, Line, TimeSeries
from changedet.workflows.inputs import load_of, open_images
from changedet.workflows.options import commands
from changedet.workflows.options.specific import ProfileOptions
from changedet.workflows.outputs.summary import Call, describe_run
from changedet.workflows.profile.places import place_at, places_of
from changedet.workflows.run import Run, start_run

MOST_ROWS = 1_000_000
"""Of the table, which is held in memory. A spreadsheet opens no more."""

_CHARTED_PLACES = 12
_LEAST_BASELINE = 3
"""Fewer dates give a usual level, but no range."""


@dataclass(frozen=True)
class Profiles:
    """Arrays of ``(places, bands, dates)``, NaN where there is no value.

    Attributes:
        pixels: How many valid pixels the mean has, counting the part of each that is inside.
        values: The mean backscatter in dB, or the mean of maps of coherence.
        level: The usual level, which is the same for all dates of a track.
        reach: How far the usual range goes to either side of the level.
    """

    stack: Stack
    names: Sequence[str]
    pixels: Float64
    values: Float64
    level: Float64
    reach: Float64


@commands.documented(commands.PROFILE, ProfileOptions)
def profile(
    images: Images, output: FilePath | None = None, *, zones: Any = None, **options: Any
) -> list[dict[str, Any]]:
    """Measure the mean backscatter of a point, or of each of some zones, on every date.

    Args:
        images: A dated series, as for `monitor`.
        output: A folder for ``profile.csv``, ``profile.png`` and ``summary.json``.
        zones: A vector file of polygons or points, or a table of points, instead of ``at``.

    Returns:
        The rows of ``profile.csv``: one for each place, date and polarisation.
    """
    own, settings = commands.checked(options, commands.PROFILE, ProfileOptions, zones=zones)
    if (own.at is None) == (zones is None):
        raise InputError("profile needs a place: give either --at X Y or --zones VECTOR")

    stack, _ = open_images(images, settings, by_time=True)
    if own.at is None:
        places = places_of(zones, own.window, stack.grid)
    else:
        places = place_at(own.at, own.window, stack.grid)
    names, files = places.names, [*stack.files, *places.files]
    _refuse_too_many(len(names), stack)
    baseline = _baseline_dates(stack, own)

    with contextlib.nullcontext() if output is None else publish_folder(output, files) as stage:
        # A tile is read one date at a time.
        load = replace(load_of(stack.select([0]), 1), draws=True)
        with start_run(settings, stack.grid, load, files) as run:
            pixels, values = _measure(run, stack, places.shapes)
        profiles = Profiles(stack, names, pixels, values, *_usual(stack, values, baseline))
        doubts = list(_doubts(profiles, charted=stage is not None))
        announce(doubts)
        rows = list(_rows(profiles))
        if stage:
            cells = (list(row.values()) for row in rows)
            write_rows(stage.path("profile.csv"), list(rows[0]), cells)
            _draw(stage, profiles, own.event)
            call = Call("profile", images, output, settings, (*commands.PROFILE, "zones"), own)
            stage.commit(describe_run(call, stack, [*stack.notes, *places.notes, *doubts]))
    return rows


def _refuse_too_many(places: int, stack: Stack) -> None:
    rows = places * stack.dates * len(stack.bands)
    if rows > MOST_ROWS:
        raise InputError(
            f"{places:,} places on {stack.dates} dates would give {rows:,} rows, and profile.csv "
            f"holds at most {MOST_ROWS:,}. Give fewer places, or choose dates with --dates."
        )


def _times(stack: Stack) -> list[datetime]:
    return [each.time for each in stack.acquisitions if each.time]


def _tracks(stack: Stack) -> dict[str | None, list[int]]:
    """The dates of each track, as positions in the stack."""
    tracks: dict[str | None, list[int]] = {}
    for date, acquisition in enumerate(stack.acquisitions):
        tracks.setdefault(acquisition.track, []).append(date)
    return tracks


def _baseline_dates(stack: Stack, own: ProfileOptions) -> Bool:
    """Which dates show the usual level."""
    if own.event is None:
        baseline = np.zeros(stack.dates, np.bool_)
        for dates in _tracks(stack).values():
            baseline[dates[: own.baseline]] = True
        return baseline
    times, event = _times(stack), datetime.fromisoformat(own.event)
    if event <= times[0]:
        raise InputError(
            f"--event {own.event} has no date before it to learn the usual level from: "
            f"the series begins on {times[0]:%Y-%m-%d}."
        )
    return np.array([time < event for time in times])


def _measure(run: Run, stack: Stack, shapes: Shapes) -> tuple[Float64, Float64]:
    """`Profiles.pixels` and `Profiles.values`."""
    boxes = [box.overlap(shapes.extent) for box in run.plan.boxes]
    boxes = [box for box in boxes if not box.is_empty and shapes.near(box).size]
    totals = np.zeros((2, len(shapes), len(stack.bands), stack.dates))
    task = functools.partial(_sum_tile, stack, shapes)
    for groups in run.pool.map(task, boxes, "measuring"):
        for numbers, sums in groups:
            totals[:, numbers] += sums
    pixels, sums = totals
    if not pixels.any():
        raise InputError("the images have no data at that place on any date")
    means = sums / np.where(pixels > 0, pixels, np.nan)
    return pixels, means if stack.is_coherence else decibels_of(means)


def _sum_tile(stack: Stack, shapes: Shapes, box: Box) -> list[tuple[Int64, Float64]]:
    """Groups of places: their numbers, and ``(2, places, bands, dates)`` pixels and sums."""
    groups = []
    for coverage in shapes.coverage(box):
        numbers, place = np.unique(coverage.zone, return_inverse=True)
        totals = np.zeros((2, numbers.size, len(stack.bands), stack.dates))
        for date in range(stack.dates):
            for band, plane in enumerate(stack.select([date]).read(box)[:, 0]):
                values = plane.ravel()[coverage.pixel]
                weights = coverage.share * np.isfinite(values)
                totals[0, :, band, date] = np.bincount(place, weights)
                totals[1, :, band, date] = np.bincount(place, weights * np.nan_to_num(values))
        groups.append((numbers, totals))
    return groups


def _usual(stack: Stack, values: Float64, baseline: Bool) -> tuple[Float64, Float64]:
    """`Profiles.level` and `Profiles.reach`. Each track sees the ground differently."""
    level, reach = np.full((2, *values.shape), np.nan)
    for dates in _tracks(stack).values():
        past = values[..., np.array(dates)[baseline[dates]]]
        counts = np.isfinite(past).sum(axis=-1)
        if not counts.any():
            continue
        own_level, own_reach = np.full((2, *counts.shape), np.nan)
        own_level[counts > 0], own_reach[counts > 0] = usual_range(past[counts > 0])
        own_reach[counts < _LEAST_BASELINE] = np.nan
        level[..., dates], reach[..., dates] = own_level[..., None], own_reach[..., None]
    return level, reach


def _doubts(profiles: Profiles, charted: bool) -> Iterator[Note]:
    imaged = profiles.pixels.any(axis=(1, 2))
    if not imaged.all():
        text = f"{np.count_nonzero(~imaged):,} of {imaged.size:,} places have no data on any date"
        yield Note("guess", f"{text}, so their cells are empty.")
    if charted and imaged.sum() > _CHARTED_PLACES:
        text = f"profile.png shows the {_CHARTED_PLACES} places that departed most from their level"
        yield Note("guess", f"{text}; profile.csv has them all.")


def _rows(profiles: Profiles) -> Iterator[dict[str, Any]]:
    stack = profiles.stack
    quantity, unit = ("coherence", "") if stack.is_coherence else ("backscatter", "_db")
    columns = {
        f"{quantity}{unit}": profiles.values,
        f"usual{unit}": profiles.level,
        f"usual_low{unit}": profiles.level - profiles.reach,
        f"usual_high{unit}": profiles.level + profiles.reach,
        "pixels": profiles.pixels,
    }
    dates = []
    for time, acquisition in zip(_times(stack), stack.acquisitions, strict=True):
        when = {"date": f"{time:%Y-%m-%d}", "time": f"{time:%H:%M:%S}"}
        dates.append(when | {"track": acquisition.track})
    for place, date, band in np.ndindex(len(profiles.names), stack.dates, len(stack.bands)):
        row: dict[str, Any] = {"place": profiles.names[place], "feature": place + 1, **dates[date]}
        row["polarisation"] = stack.bands[band]
        for name, values in columns.items():
            value = float(values[place, band, date])
            row[name] = None if np.isnan(value) else round(value, 3)
        yield row


def _draw(stage: Stage, profiles: Profiles, event: str | None) -> None:
    # This imports matplotlib, which takes a second.
    from changedet.report.plots import write_series_figure

    stack, times, tracks = profiles.stack, _times(profiles.stack), _tracks(profiles.stack)
    departures = np.nan_to_num(np.abs(profiles.values - profiles.level)).mean(axis=(1, 2))
    imaged = np.flatnonzero(profiles.pixels.any(axis=(1, 2)))
    by_departure = imaged[np.argsort(-departures[imaged], kind="stable")]
    charted = np.sort(by_departure[:_CHARTED_PLACES])
    marks = {"event": datetime.fromisoformat(event)} if event else {}
    quantity = AXIS_LABELS["coherence" if stack.is_coherence else "backscatter"]

    charts = []
    for place in charted:
        lines = []
        for track, dates in tracks.items():
            for band, name in enumerate(stack.bands):
                label = f"{name}, {track}" if track and len(tracks) > 1 else name
                level = profiles.level[place, band, dates]
                reach = profiles.reach[place, band, dates]
                values = profiles.values[place, band, dates]
                own_times = [times[date] for date in dates]
                lines.append(Line(label, own_times, values, level - reach, level + reach))
        charts.append(TimeSeries(profiles.names[place], lines, marks, quantity))
    write_series_figure(stage.path("profile.png"), charts)
