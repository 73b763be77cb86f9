"""Group the alerts of pixels into events, so that one clearing or flood is one alert.

A *patch* is touching pixels of one kind that one date confirmed, or that are provisional. An event
is seldom confirmed all at once: its core comes first, its rim later, and a clearing may grow. So
the patches are taken in the order of their confirmation, and each joins the events that it touches
and agrees with in time. Later dates can add to an event or join two, but never divide one.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from changedet.core.arrays import Int64
from changedet.core.geometry import Box
from changedet.detection.alerts.entries import NEVER, Entries, in_order, or_never, touching
from changedet.detection.regions.table import RegionTable, Votes

SAME_EVENT_DAYS = 90
"""Neighbouring ground whose change begins later than this is another event."""
RIM_SHARE, RIM_DAYS = 0.1, 365
"""Unless it is this small a part. Mixed pixels change little, so their onsets are vague."""


@dataclass(frozen=True, eq=False)
class Patches:
    """The patches of a block of the scene, or of all of it.

    Attributes:
        table: Their sizes, kinds and days.
        contacts: ``(2, pairs)``: the numbers of those that touch or overlap.
        border: The entries on the block's edge, with their patch's number as ``id``.
    """

    table: RegionTable
    contacts: Int64
    border: Entries


def find_patches(entries: Entries, box: Box) -> tuple[Patches, Int64]:
    """The patches among the entries of a block, and the patch of each entry."""
    patch, contacts = _link(entries, np.arange(entries.size), entries.size)
    table = RegionTable.of(
        patch,
        int(patch.max(initial=-1)) + 1,
        sums={},
        minima={"kind": entries["kind"], "confirmed": or_never(entries["confirmed"])},
        votes={"onset": entries["onset"], "ended": or_never(entries["ended"])},
    )
    on_edge = np.isin(entries["row"], (box.top, box.bottom - 1))
    on_edge |= np.isin(entries["column"], (box.left, box.right - 1))
    border = entries[on_edge]
    border["id"] = patch[on_edge]
    return Patches(table, contacts, border), patch


def join_patches(blocks: Sequence[Patches]) -> tuple[Patches, list[Int64]]:
    """The patches of the scene, and for each block the numbers that its own have among them."""
    starts = np.cumsum([0, *(len(block.table) for block in blocks)])
    borders, contacts = [], []
    for block, start in zip(blocks, starts, strict=False):
        border = block.border.copy()
        border["id"] += np.uint32(start)
        borders.append(border)
        contacts.append(block.contacts + start)
    border = in_order(*borders)
    patch, across = _link(border, border["id"].astype(np.int64), int(starts[-1]))
    table = RegionTable.joined([block.table for block in blocks])
    table = table.merged(patch, int(patch.max(initial=-1)) + 1)
    every_contact = _distinct(np.hstack([across, patch[np.hstack(contacts)]]))
    return Patches(table, every_contact, border[:0]), np.split(patch, starts[1:-1])


@dataclass
class _Event:
    """Its days are those of its largest patch, which has ``core`` pixels."""

    pixels: float
    core: float
    onset: int
    ended: int

    def agrees_with(self, other: "_Event") -> bool:
        earlier, later = sorted((self, other), key=lambda event: event.onset)
        if earlier.ended <= later.onset:
            return False
        smaller, larger = sorted((self.pixels, other.pixels))
        longest = RIM_DAYS if smaller < RIM_SHARE * larger else SAME_EVENT_DAYS
        return (as_date(later.onset) - as_date(earlier.onset)).days <= longest

    def take(self, other: "_Event") -> None:
        self.pixels += other.pixels
        if other.core > self.core:
            self.core, self.onset, self.ended = other.core, other.onset, other.ended


def group_events(patches: Patches, min_size: int) -> Int64:
    """The event of each patch, numbered from 0.

    A provisional patch joins at most one event, and none of under ``min_size`` pixels.
    """
    table = patches.table
    confirmed, kind = table.minima["confirmed"], table.minima["kind"]
    sizes = table.pixels.tolist()
    onsets = medians(table.votes["onset"]).tolist()
    ends = medians(table.votes["ended"]).tolist()
    events = list(map(_Event, sizes, sizes, onsets, ends))

    earlier_neighbours = defaultdict(list)
    for one, other in patches.contacts.T.tolist():
        if kind[one] == kind[other]:
            first, second = (one, other) if confirmed[one] < confirmed[other] else (other, one)
            earlier_neighbours[second].append(first)

    joined = list(range(len(table)))

    def event_of(patch: int) -> int:
        while joined[patch] != patch:
            joined[patch] = joined[joined[patch]]
            patch = joined[patch]
        return patch

    for patch in sorted(earlier_neighbours, key=lambda patch: (confirmed[patch], patch)):
        near = {event_of(neighbour) for neighbour in earlier_neighbours[patch]}
        for other in sorted(near, key=lambda other: (-events[other].pixels, other)):
            own = event_of(patch)
            if not events[own].agrees_with(events[other]):
                continue
            if confirmed[patch] != NEVER:
                events[other].take(events[own])
                joined[own] = other
            elif events[other].pixels >= min_size:
                joined[patch] = other
                break
    roots = np.array([event_of(patch) for patch in range(len(table))], np.int64)
    return np.unique(roots, return_inverse=True)[1].astype(np.int64)


def separate(contacts: Int64, count: int) -> Int64:
    """A layer for each of ``count`` events, from 1, such that none in one layer touch.

    Events may lie side by side or on the same ground, so one map could not outline them all.
    """
    earlier_neighbours = defaultdict(list)
    for first, second in _distinct(contacts).T.tolist():
        earlier_neighbours[second].append(first)
    layers = np.ones(count, np.int64)
    for event in sorted(earlier_neighbours):
        taken = set(layers[earlier_neighbours[event]].tolist())
        layers[event] = min(set(range(1, len(taken) + 2)) - taken)
    return layers


def medians(votes: Votes) -> Int64:
    """The median value of each region, all of which must have votes."""
    votes = votes.summed()
    totals = np.bincount(votes.region, votes.pixels)
    halfway = np.cumsum(totals) - totals / 2
    return votes.value[np.searchsorted(np.cumsum(votes.pixels), halfway)]


def as_date(day: int) -> date:
    return date(day // 10_000, day // 100 % 100, day % 100)


def _link(entries: Entries, pieces: Int64, count: int) -> tuple[Int64, Int64]:
    """The patch of each of ``count`` pieces, and their contacts, given each entry's piece."""
    patch = np.arange(count)
    if not entries.size:
        return patch, np.empty((2, 0), np.int64)
    # A slow import, which a watch with no alerts is spared.
    from scipy.sparse import coo_matrix, csgraph

    sort = entries["confirmed"].astype(np.int64) * 256 + entries["kind"]
    contacts = []
    for one, other in touching(entries):
        pairs = pieces[np.stack([one, other])]
        is_alike = sort[one] == sort[other]
        contacts.append(pairs[:, ~is_alike])
        graph = coo_matrix((is_alike[is_alike], patch[pairs[:, is_alike]]), (count, count))
        patch = csgraph.connected_components(graph, directed=False)[1][patch]
    return patch.astype(np.int64), _distinct(patch[np.hstack(contacts)])


def _distinct(pairs: Int64) -> Int64:
    """Each pair of different numbers once, with the lower first."""
    low, high = pairs.min(axis=0).astype(np.int64), pairs.max(axis=0).astype(np.int64)
    keys = np.unique((low << 32 | high)[low != high])
    return np.stack([keys >> 32, keys & 0xFFFFFFFF])
