"""List the alerts of a state: group its pixels into events, give these ids, and find what is new.

It takes three passes over the blocks. The first finds groups, which are then joined into events.
The second measures the events and compares them with the last listing, which settles their ids.
The third stores the entries of the events that are large enough, and all outputs come from those.
"""

import shutil
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from changedet.core.arrays import Bool, Float64, Int64
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from changedet.detection.alerts import events
from changedet.detection.alerts.entries import NEVER, Entries, index_of, or_never, pixel_numbers
from changedet.detection.regions.table import RegionTable
from changedet.execution.pool import Pool
from changedet.workflows.monitor.logbook import AlertLog, Logbook
from changedet.workflows.monitor.outputs.listing import Listing, areas_of
from changedet.workflows.monitor.outputs.monthly import Months, month_rows, months_of_block
from changedet.workflows.monitor.outputs.published import Published
from changedet.workflows.monitor.outputs.timeline import timeline_rows, unlisted_totals
from changedet.workflows.monitor.state import LISTED, State
from changedet.workflows.monitor.tally import tally


def list_alerts(
    pool: Pool, state: State, published: Published, min_size: int, scratch: Path
) -> Listing:
    """List the state's alerts into its folder. ``published`` is what the user was told last."""
    assert state.grid is not None
    shutil.rmtree(scratch, ignore_errors=True)
    listed = Logbook(state.folder / LISTED, state.grid.shape)
    drafts = Logbook(scratch, state.grid.shape)
    work = _Blocks(state.grid, len(state.dates), published, drafts, listed)
    blocks = listed.blocks

    groups = pool.map(partial(work.group, AlertLog.of(state)), blocks, "grouping alerts")
    scene, events_by_block = events.group_scene(list(groups), min_size)
    count, is_confirmed = scene.groups.size, scene.groups["confirmed"] != NEVER
    parts = [
        _Part(block, own_events, is_confirmed[own_events])
        for block, own_events in zip(blocks, events_by_block, strict=True)
    ]

    table = RegionTable.joined(list(pool.map(work.measure, parts, "measuring alerts")))
    table = table.merged(np.concatenate(events_by_block), count)
    kept = np.flatnonzero(table.pixels >= min_size)
    ids = np.zeros(count, np.int64)
    ids[kept], merged = published.ids_for(table[kept])
    layers = events.separate(scene)

    news: Counter[str] = Counter()
    months = []
    unlisted = []
    labelled = [(part, ids[part.events], layers[part.events]) for part in parts]
    stored = pool.map(work.store, labelled, "listing alerts")
    for block_news, block_months, block_unlisted in stored:
        news.update(block_news)
        months.append(block_months)
        unlisted.append(block_unlisted)

    kept = kept[np.argsort(ids[kept])]
    return Listing(
        grid=state.grid,
        entries=listed,
        table=table[kept],
        ids=ids[kept],
        layers=layers[kept],
        merged=merged,
        last_id=int(ids.max(initial=published.last_id)),
        news=news,
        months=month_rows(months),
        timeline=timeline_rows(state.dates, np.sum(unlisted, axis=0)),
    )


@dataclass(frozen=True, eq=False)
class _Part:
    """A block, with the event of each of its groups and whether that event is confirmed."""

    block: Box
    events: Int64
    is_confirmed: Bool

    def own_ground(self, entries: Entries) -> Bool:
        """The entries that make up their event's area, given their groups as ``id``.

        That leaves out a confirmed event's provisional rim, and a pixel's second entry in it.
        """
        group = entries["id"]
        pairs = np.stack([pixel_numbers(entries), self.events[group]])
        order = np.lexsort(pairs)
        is_own = np.empty(entries.size, np.bool_)
        is_own[order] = np.diff(pairs[:, order], prepend=-1).any(axis=0)
        return np.asarray(is_own & ((entries["confirmed"] > 0) == self.is_confirmed[group]))


@dataclass(frozen=True, eq=False)
class _Blocks:
    """The three passes. ``drafts`` holds the entries between them, with their group as ``id``."""

    grid: Grid
    dates: int
    published: Published
    drafts: Logbook
    listed: Logbook

    def group(self, log: AlertLog, block: Box) -> events.Grouping:
        entries = log.read(block)
        grouping, entries["id"] = events.group_block(entries, block)
        self.drafts.write(block, entries)
        return grouping

    def measure(self, part: _Part) -> RegionTable:
        """A table of the block's groups."""
        entries = self.drafts.read(part.block)
        entries = entries.compress(part.own_ground(entries))
        before, news = self.published.compare(entries, part.block)
        areas = areas_of(entries, self.grid, part.block)
        confirmed = or_never(entries["confirmed"])
        sums = {
            "area": areas,
            "magnitude": entries["magnitude"],
            "new pixels": news["confirmed"],
            "new area": areas * news["confirmed"],
        }
        minima = {
            "kind": entries["kind"],
            "place": pixel_numbers(entries),
            "onset": entries["onset"],
            "confirmed": confirmed,
        }
        votes = {
            "onset": entries["onset"],
            "confirmed": confirmed,
            "ended": or_never(entries["ended"]),
            "confirmed id": before["id"] * (before["confirmed"] > 0),
            "provisional id": before["id"] * (before["confirmed"] == 0),
        }
        by_pixel = RegionTable.of_pixels(
            entries["row"], entries["column"], sums, minima, {"confirmed": confirmed}, votes
        )
        return by_pixel.merged(entries["id"].astype(np.int64), part.events.size)

    def store(self, labelled: tuple[_Part, Int64, Int64]) -> tuple[Counter[str], Months, Float64]:
        """Given the id and layer of each group. Returns the news, and totals by month and date."""
        part, ids, layers = labelled
        block = part.block
        entries = self.drafts.read(block)
        entries["layer"] = layers[entries["id"]] * part.own_ground(entries)
        entries["id"] = ids[entries["id"]]
        unlisted = unlisted_totals(self.grid, block, entries, self.dates)
        entries = entries.compress(entries["id"] > 0)
        self.listed.write(block, entries)

        news = self.published.compare(entries, block)[1]
        masks = {name: np.zeros(block.shape, np.bool_) for name in news}
        for name, mask in masks.items():
            mask[index_of(entries.compress(news[name]), block)] = True
        return tally(self.grid, block, masks), months_of_block(self.grid, block, entries), unlisted
