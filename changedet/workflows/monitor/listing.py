"""List the alerts of a state: group its pixels into events, give these ids, and find what is new.

It takes three passes over the blocks. The first finds patches, which are then grouped into events.
The second measures the events and compares them with the last listing, which settles their ids.
The third stores the entries of the events that are large enough, and all outputs come from those.
"""

import math
import shutil
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.arrays import Bool, Float64, Int64
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.core.ground import pixel_areas
from changedet.detection import classes
from changedet.detection.alerts import events
from changedet.detection.alerts.entries import (
    DAYS,
    NEVER,
    ROW_STEP,
    Entries,
    or_never,
    pixels_of,
    places_of,
)
from changedet.detection.alerts.record import CONFIRMED, OVER, PROVISIONAL, STATUS_NAMES
from changedet.detection.regions.table import RegionTable, rounded_list
from changedet.execution.pool import Pool
from changedet.workflows.monitor.logbook import AlertLog, Logbook
from changedet.workflows.monitor.published import Published
from changedet.workflows.monitor.state import LISTED, State
from changedet.workflows.monitor.tally import tally

Alert = dict[str, Any]
ALERT_COLUMNS = (
    *("id", "status", "onset", "confirmed", "ended", "kind", "magnitude_db", "area_m2", "pixels"),
    *("merged_ids", "first_onset", "last_confirmed", "first_row", "first_column"),
)
MONTH_COLUMNS = ("month", "area_m2", "area_ha", "pixels")


@dataclass(frozen=True, eq=False)
class Listing:
    """The alerts that are large enough.

    Attributes:
        entries: Those of their pixels, with ``id`` and ``layer``.
        table: Their totals, in the order of ``ids``, which ascend.
        layers: The layer of each.
        merged: The ids that an alert has taken over from others, by its own.
        last_id: The highest id that the watch has ever given.
        news: The pixels and areas that are newly provisional, confirmed and ended.
        monthly: The confirmed pixels and areas, by their month of onset as YYYYMM.
    """

    entries: Logbook
    table: RegionTable
    ids: Int64
    layers: Int64
    merged: dict[int, list[int]]
    last_id: int
    news: Counter[str]
    monthly: dict[int, tuple[int, float]]

    @property
    def is_new(self) -> Bool:
        """Which alerts are confirmed, and were not in the last listing."""
        return np.asarray(self.table.sums["new pixels"] == self.table.pixels)

    @property
    def has_grown(self) -> Bool:
        return np.asarray((self.table.sums["new pixels"] > 0) & ~self.is_new)

    def counts(self) -> dict[str, int]:
        """How many alerts have each status, and the last id."""
        status = _status_of(self.table)
        counts = {name: int(np.sum(status == value)) for value, name in STATUS_NAMES.items()}
        return counts | {"last_id": self.last_id}

    def months(self) -> list[dict[str, Any]]:
        """The rows of ``monthly.csv``."""
        return [month_row(month, *totals) for month, totals in sorted(self.monthly.items())]

    def describe(self, chosen: Bool | None = None) -> Iterator[Alert]:
        """Each alert, or each chosen one. Its days are the medians of its pixels' days."""
        table = self.table if chosen is None else self.table[chosen]
        ids = (self.ids if chosen is None else self.ids[chosen]).tolist()
        sums, minima, status = table.sums, table.minima, _status_of(table)
        onset, confirmed, ended = (events.medians(table.votes[name]) for name in DAYS)
        rows, columns = np.divmod(minima["place"].astype(np.int64), ROW_STEP)
        fields = {
            "id": ids,
            "status": map(STATUS_NAMES.get, status.tolist()),
            "onset": map(_iso, onset),
            "confirmed": map(_iso, confirmed),
            "ended": map(_iso, ended),
            "kind": map(classes.KIND_NAMES.get, minima["kind"].astype(int).tolist()),
            "magnitude_db": rounded_list(sums["magnitude"] / table.pixels),
            "area_m2": rounded_list(sums["area"]),
            "pixels": map(int, table.pixels),
            "new_area_m2": rounded_list(sums["new area"]),
            "new_pixels": map(int, sums["new pixels"]),
            "merged_ids": (" ".join(map(str, self.merged.get(id_, []))) or None for id_ in ids),
            "first_onset": map(_iso, minima["onset"]),
            "last_confirmed": map(_iso, -minima["-confirmed"]),
            "first_row": rows.tolist(),
            "first_column": columns.tolist(),
        }
        for values in zip(*fields.values(), strict=True):
            yield dict(zip(fields, values, strict=True))


def list_alerts(
    pool: Pool, state: State, published: Published, min_size: int, scratch: Path
) -> Listing:
    """List the state's alerts into its folder. ``published`` is what the user was told last."""
    assert state.grid is not None
    shutil.rmtree(scratch, ignore_errors=True)
    listed = Logbook(state.folder / LISTED, state.grid.shape)
    work = _Blocks(state.grid, published, Logbook(scratch, state.grid.shape), listed)
    blocks = listed.blocks

    finding = partial(work.find_patches, AlertLog.of(state))
    patches, numbers = events.join_patches(list(pool.map(finding, blocks, "grouping alerts")))
    event_of_patch = events.group_events(patches, min_size)
    count = int(event_of_patch.max(initial=-1)) + 1
    is_confirmed = np.zeros(count, np.bool_)
    is_confirmed[event_of_patch[patches.table.minima["confirmed"] != NEVER]] = True
    parts = [
        _Part(block, event_of_patch[own], is_confirmed[event_of_patch[own]])
        for block, own in zip(blocks, numbers, strict=True)
    ]

    table = RegionTable.joined(list(pool.map(work.measure, parts, "measuring alerts")))
    table = table.merged(event_of_patch[np.concatenate(numbers)], count)
    kept = np.flatnonzero(table.pixels >= min_size)
    ids = np.zeros(count, np.int64)
    ids[kept], merged = published.ids_for(table[kept])
    layers = events.separate(event_of_patch[patches.contacts], count)

    news: Counter[str] = Counter()
    monthly: dict[int, tuple[int, float]] = {}
    labelled = [(part, ids[part.events], layers[part.events]) for part in parts]
    for own_news, months in pool.map(work.store, labelled, "listing alerts"):
        news.update(own_news)
        for month, pixels, area in months:
            pixels_so_far, area_so_far = monthly.get(month, (0, 0.0))
            monthly[month] = pixels_so_far + pixels, area_so_far + area

    kept = kept[np.argsort(ids[kept])]
    last_id = int(ids.max(initial=published.last_id))
    return Listing(listed, table[kept], ids[kept], layers[kept], merged, last_id, news, monthly)


def month_row(month: int, pixels: float, area: float) -> dict[str, Any]:
    """From a month as YYYYMM, and an area in square metres that is NaN if it is not known."""
    areas = (None, None) if math.isnan(area) else (round(area, 2), round(area / 1e4, 6))
    return dict(
        zip(MONTH_COLUMNS, (f"{month // 100}-{month % 100:02}", *areas, pixels), strict=True)
    )


def confirmed_ground(entries: Entries) -> Entries:
    """The listed entries that make up the area of the confirmed alerts."""
    return entries[(entries["layer"] > 0) & (entries["confirmed"] > 0)]


def areas_of(entries: Entries, grid: Grid, box: Box) -> Float64:
    """In square metres, or NaN without georeferencing."""
    areas = pixel_areas(grid, box)
    return np.full(entries.size, np.nan) if areas is None else areas[pixels_of(entries, box)]


@dataclass(frozen=True, eq=False)
class _Part:
    """A block, with the event of each of its patches and whether that event is confirmed."""

    block: Box
    events: Int64
    is_confirmed: Bool

    def own_ground(self, entries: Entries) -> Bool:
        """The entries that make up their event's area, given their patches as ``id``.

        That leaves out a confirmed event's provisional rim, and a pixel's second entry in it.
        """
        patch = entries["id"]
        pairs = np.stack([places_of(entries), self.events[patch]])
        order = np.lexsort(pairs)
        is_own = np.empty(entries.size, np.bool_)
        is_own[order] = np.diff(pairs[:, order], prepend=-1).any(axis=0)
        return np.asarray(is_own & ((entries["confirmed"] > 0) == self.is_confirmed[patch]))


@dataclass(frozen=True, eq=False)
class _Blocks:
    """The three passes. ``drafts`` holds the entries between them, with their patch as ``id``."""

    grid: Grid
    published: Published
    drafts: Logbook
    listed: Logbook

    def find_patches(self, log: AlertLog, block: Box) -> events.Patches:
        entries = log.read(block)
        patches, entries["id"] = events.find_patches(entries, block)
        self.drafts.write(block, entries)
        return patches

    def measure(self, part: _Part) -> RegionTable:
        """A table of the block's patches."""
        entries = self.drafts.read(part.block)
        entries = entries[part.own_ground(entries)]
        before, news = self.published.compare(entries, part.block)
        areas = areas_of(entries, self.grid, part.block)
        confirmed = or_never(entries["confirmed"])
        sums = {
            "area": areas,
            "magnitude": entries["magnitude"].astype(np.float64),
            "new pixels": news["confirmed"],
            "new area": areas * news["confirmed"],
        }
        minima = {
            "kind": entries["kind"],
            "place": places_of(entries),
            "onset": entries["onset"],
            "confirmed": confirmed,
            "-confirmed": -confirmed,
        }
        votes = {
            "onset": entries["onset"],
            "confirmed": confirmed,
            "ended": or_never(entries["ended"]),
            "confirmed id": before["id"] * (before["confirmed"] > 0),
            "provisional id": before["id"] * (before["confirmed"] == 0),
        }
        patch = entries["id"].astype(np.int64)
        return RegionTable.of(patch, part.events.size, sums, minima, votes)

    def store(
        self, labelled: tuple[_Part, Int64, Int64]
    ) -> tuple[Counter[str], list[tuple[int, int, float]]]:
        """Given the id and layer of each patch. Returns the news, and the months' totals."""
        part, ids, layers = labelled
        block = part.block
        entries = self.drafts.read(block)
        entries["layer"] = layers[entries["id"]] * part.own_ground(entries)
        entries["id"] = ids[entries["id"]]
        entries = entries[entries["id"] > 0]
        self.listed.write(block, entries)

        news = self.published.compare(entries, block)[1]
        masks = {name: np.zeros(block.shape, np.bool_) for name in news}
        for name, mask in masks.items():
            mask[pixels_of(entries[news[name]], block)] = True

        confirmed = confirmed_ground(entries)
        months, month = np.unique(confirmed["onset"] // 100, return_inverse=True)
        pixels = np.bincount(month).tolist()
        areas = np.bincount(month, areas_of(confirmed, self.grid, block)).tolist()
        return tally(self.grid, block, masks), list(
            zip(months.tolist(), pixels, areas, strict=True)
        )


def _status_of(alerts: RegionTable) -> Int64:
    """An alert is over when half of its pixels are."""
    is_provisional = alerts.minima["confirmed"] == NEVER
    is_lasting = events.medians(alerts.votes["ended"]) == NEVER
    return np.select([is_provisional, is_lasting], [PROVISIONAL, CONFIRMED], OVER)


def _iso(day: Any) -> str | None:
    return None if day == NEVER else events.as_date(int(day)).isoformat()
