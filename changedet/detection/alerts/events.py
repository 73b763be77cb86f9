"""Group the alerts of pixels into events, so that one clearing or flood is one alert.

A *patch* is touching pixels of one kind that one date confirmed, or that are provisional. An event
is seldom confirmed all at once: its core comes first, its rim later, and a clearing may grow. So
the patches are taken in the order of their confirmation, and each joins the groups that it touches
and agrees with in time. That is done within each block of the scene, where later dates can add to
a group or join two but never divide one. The same rule then joins the groups of the blocks.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Int64
from changedet.core.geometry import Box
from changedet.core.jit.decorators import kernel, routine
from changedet.detection.alerts.entries import NEVER, Entries, in_order, or_never, touching

SAME_EVENT_DAYS = 90
"""Neighbouring ground whose change begins later than this is another event."""
RIM_SHARE, RIM_DAYS = 0.1, 365
"""Unless it is this small a part. Mixed pixels change little, so their onsets are vague."""

GROUP = np.dtype(
    [
        ("kind", "i4"),
        ("confirmed", "i4"),  # Its earliest, as YYYYMMDD, or NEVER.
        ("pixels", "i8"),
        ("core", "i8"),  # The pixels of its largest patch.
        ("onset", "i4"),  # The median of that patch, in days since 1970.
        ("ended", "i4"),  # Likewise, or NEVER.
    ]
)
Groups = NDArray[Any]
"""An array of ``GROUP``: patches, or several that are joined."""


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups of a block, or the events of the scene.

    Attributes:
        contacts: ``(2, pairs)``: the numbers of those that touch or overlap.
        border: The entries on a block's edge, with the number of their group as ``id``.
    """

    groups: Groups
    contacts: Int64
    border: Entries


def group_block(entries: Entries, box: Box) -> tuple[Grouping, Int64]:
    """Group the entries of a block. Also gives the group of each entry."""
    patch, contacts = _find_patches(entries)
    patches = _describe_patches(entries, patch)
    # Provisional patches wait until it is known how large the confirmed events are.
    both_confirmed = (patches["confirmed"][contacts] != NEVER).all(axis=0)
    groups, group_of_patch = _join(patches, contacts[:, both_confirmed], 0)
    group = group_of_patch[patch]
    on_edge = (entries["row"] == box.top) | (entries["row"] == box.bottom - 1)
    on_edge |= (entries["column"] == box.left) | (entries["column"] == box.right - 1)
    border = entries[on_edge]
    border["id"] = group[on_edge]
    return Grouping(groups, _distinct(group_of_patch[contacts]), border), group


def group_scene(blocks: Sequence[Grouping], min_size: int) -> tuple[Grouping, list[Int64]]:
    """Join the groups of all blocks into events. Also gives the events of each block's groups.

    A provisional patch joins at most one confirmed event, and none of under ``min_size`` pixels.
    """
    starts = np.cumsum([0, *(block.groups.size for block in blocks)])
    groups = np.concatenate([block.groups for block in blocks])
    within = np.hstack([b.contacts + start for b, start in zip(blocks, starts, strict=False)])
    border = np.concatenate([block.border for block in blocks])
    border["id"] += np.repeat(starts[:-1], [b.border.size for b in blocks]).astype(np.uint32)
    border = in_order(border)
    pairs = np.hstack([border["id"][np.stack(pair)] for pair in touching(border)])
    block_of = np.searchsorted(starts, pairs, side="right")
    across = _distinct(pairs[:, block_of[0] != block_of[1]])

    # A block has judged its own contacts, but not with all of a group that reaches beyond it.
    is_open = groups["confirmed"] == NEVER
    is_open[across] = True
    undecided = np.hstack([across, within[:, is_open[within].any(axis=0)]])
    events, event = _join(groups, undecided, min_size)
    contacts = _distinct(event[np.hstack([across, within])])
    return Grouping(events, contacts, border[:0]), np.split(event, starts[1:-1])


def separate(events: Grouping) -> Int64:
    """A layer for each event, from 1, such that none in one layer touch.

    Events may lie side by side or on the same ground, so one map could not outline them all.
    """
    earlier_neighbours = defaultdict(list)
    for first, second in zip(*events.contacts.tolist(), strict=True):
        earlier_neighbours[second].append(first)
    layers = [1] * events.groups.size
    for event in sorted(earlier_neighbours):
        taken = {layers[neighbour] for neighbour in earlier_neighbours[event]}
        layers[event] = min(set(range(1, len(taken) + 2)) - taken)
    return np.array(layers, np.int64)


def _find_patches(entries: Entries) -> tuple[Int64, Int64]:
    """The patch of each entry, and the ``(2, pairs)`` contacts between patches."""
    patch = np.arange(entries.size)
    if not entries.size:
        return patch, np.empty((2, 0), np.int64)
    sort = entries["confirmed"].astype(np.int64) * 256 + entries["kind"]
    contacts = []
    for one, other in touching(entries):
        is_alike = sort[one] == sort[other]
        contacts.append(np.stack([one[~is_alike], other[~is_alike]]))
        _unite(one[is_alike], other[is_alike], patch)
    patch = np.unique(patch, return_inverse=True)[1]
    return patch, _distinct(patch[np.hstack(contacts)])


@kernel
def _unite(one: Int64, other: Int64, leaders: Int64) -> None:
    """Join the sets of these pairs. SciPy's components take longer to import than this to run."""
    for pair in range(one.size):
        first, second = _leader(leaders, one[pair]), _leader(leaders, other[pair])
        leaders[max(first, second)] = min(first, second)
    for part in range(leaders.size):
        leaders[part] = _leader(leaders, part)


def _describe_patches(entries: Entries, patch: Int64) -> Groups:
    pixels = np.bincount(patch)
    middles = np.cumsum(pixels) - pixels + (pixels - 1) // 2
    patches = np.zeros(pixels.size, GROUP)
    patches["kind"][patch] = entries["kind"]
    patches["confirmed"][patch] = or_never(entries["confirmed"])
    patches["pixels"] = patches["core"] = pixels
    for name in ("onset", "ended"):
        by_patch_and_day = np.sort(patch << 32 | or_never(entries[name]))
        patches[name] = _days_since_1970(by_patch_and_day[middles] & 0xFFFFFFFF)
    return patches


def _days_since_1970(days: Int64) -> Int64:
    months = (days // 10_000 - 1970) * 12 + days // 100 % 100 - 1
    first_days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return np.where(days == NEVER, NEVER, first_days + days % 100 - 1)


def _join(parts: Groups, contacts: Int64, min_size: int) -> tuple[Groups, Int64]:
    """The groups that these parts make, and the group of each part."""
    contacts = contacts[:, parts["kind"][contacts[0]] == parts["kind"][contacts[1]]]
    confirmed = parts["confirmed"]
    is_reversed = confirmed[contacts[0]] > confirmed[contacts[1]]
    earlier, later = np.where(is_reversed, contacts[::-1], contacts)
    # Each part in its turn tries its largest neighbour first.
    order = np.lexsort((-parts["pixels"][earlier], later, confirmed[later]))
    groups, leaders = parts.copy(), np.arange(parts.size)
    _join_in_order(groups, earlier[order], later[order], min_size, leaders)
    kept, group = np.unique(leaders, return_inverse=True)
    return groups[kept], group


@kernel
def _join_in_order(
    groups: Groups, earlier: Int64, later: Int64, min_size: int, leaders: Int64
) -> None:
    """Union-find. Each group's totals are kept at its leader, which ``leaders`` gets for all."""
    for contact in range(earlier.size):
        first, second = _leader(leaders, earlier[contact]), _leader(leaders, later[contact])
        if groups[first]["confirmed"] > groups[second]["confirmed"]:
            first, second = second, first
        if first == second:
            continue
        one, other = groups[first], groups[second]
        if one["confirmed"] != NEVER and other["confirmed"] == NEVER:
            if one["pixels"] >= min_size and _agree(one, other):
                leaders[second] = first
            continue
        # A provisional part that has joined one event must not join that to another.
        is_bridge = other["confirmed"] != NEVER and groups[later[contact]]["confirmed"] == NEVER
        if one["confirmed"] == NEVER or (_agree(one, other) and not is_bridge):
            leaders[second] = first
            one["pixels"] += other["pixels"]
            if other["core"] > one["core"]:
                one["core"] = other["core"]
                one["onset"] = other["onset"]
                one["ended"] = other["ended"]
    for part in range(leaders.size):
        leaders[part] = _leader(leaders, part)


@routine
def _leader(leaders: Int64, part: int) -> int:
    while leaders[part] != part:
        leaders[part] = leaders[leaders[part]]
        part = leaders[part]
    return part


@routine
def _agree(one: Any, other: Any) -> bool:
    """Whether the times of two groups are those of one event."""
    if min(one["ended"], other["ended"]) <= max(one["onset"], other["onset"]):
        return False
    smaller, larger = min(one["pixels"], other["pixels"]), max(one["pixels"], other["pixels"])
    longest = RIM_DAYS if smaller < RIM_SHARE * larger else SAME_EVENT_DAYS
    return bool(abs(one["onset"] - other["onset"]) <= longest)


def _distinct(pairs: NDArray[Any]) -> Int64:
    """Each pair of different numbers once, with the lower first."""
    low, high = np.minimum(*pairs).astype(np.int64), np.maximum(*pairs).astype(np.int64)
    keys = np.sort((low << 32 | high)[low != high])
    keys = keys[np.diff(keys, prepend=-1) != 0]
    return np.stack([keys >> 32, keys & 0xFFFFFFFF])
