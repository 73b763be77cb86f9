"""The alerts of single pixels as a table, which can hold any number of them for one pixel.

A pixel's record has room only for its latest alerts, and most pixels have none. Days are numbers
such as 20240920 here, since a date that comes late renumbers the dates of the records.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Bool, Int64
from changedet.core.geometry import Box
from changedet.detection.alerts.record import Records

ENTRY = np.dtype(
    [
        ("row", "<i4"),
        ("column", "<i4"),
        ("kind", "u1"),
        ("magnitude", "<f2"),
        ("onset", "<u4"),
        ("confirmed", "<u4"),  # 0 while it is provisional.
        ("ended", "<u4"),  # 0 while it lasts.
        ("confirmed_number", "<u2"),  # The same two as in the records, since a day may have
        ("ended_number", "<u2"),  # several dates.
        ("id", "<u4"),  # Of the alert that it is part of, once that is known.
        ("layer", "<u2"),  # See `events.separate`. 0 if it adds no ground to that alert.
    ]
)
Entries = NDArray[Any]
"""An array of ``ENTRY``, sorted by row, column and day of confirmation."""
Days = NDArray[np.uint32]
"""The day of each date by its number, with 0 for the number 0."""

DAYS = ("onset", "confirmed", "ended")
NEVER = 99_999_999
ROW_STEP = 2**20
"""More than the widest scene, so that one number tells a pixel's place."""

_LATER_NEIGHBOURS = (0, 1, ROW_STEP - 1, ROW_STEP, ROW_STEP + 1)


def no_entries() -> Entries:
    return np.empty(0, ENTRY)


def entries_of(records: Records, slot: str, box: Box, days: Days) -> Entries:
    """The ``"confirmed"`` or ``"provisional"`` alerts among the records of a box."""
    rows, columns = np.nonzero(records[slot]["onset"])
    alerts = records[slot][rows, columns]
    entries = np.zeros(alerts.size, ENTRY)
    entries["row"] = rows + box.top
    entries["column"] = columns + box.left
    entries["kind"] = alerts["kind"]
    entries["magnitude"] = alerts["magnitude"]
    for name in DAYS:
        entries[name] = days[alerts[name]]
    entries["confirmed_number"], entries["ended_number"] = alerts["confirmed"], alerts["ended"]
    return entries


def pixel_numbers(entries: Entries) -> Int64:
    return np.asarray(entries["row"].astype(np.int64) * ROW_STEP + entries["column"])


def index_of(entries: Entries, box: Box) -> tuple[Int64, Int64]:
    """The index of these entries in a (rows, cols) array of the box."""
    return entries["row"] - box.top, entries["column"] - box.left


def or_never(days: NDArray[Any]) -> Int64:
    """Days in a form that sorts: what has not happened yet comes last."""
    return np.where(days > 0, days, NEVER).astype(np.int64)


def in_order(*parts: Entries) -> Entries:
    entries = np.concatenate([no_entries(), *parts])
    return entries.take(np.lexsort((or_never(entries["confirmed"]), pixel_numbers(entries))))


def updated(known: Entries, current: Entries) -> Entries:
    """All the entries of both. Where the two have one alert, ``current`` tells how it stands."""
    old, new = _at_distance(known, current, 0)
    is_same = known["confirmed"][old] == current["confirmed"][new]
    is_same &= known["kind"][old] == current["kind"][new]
    return in_order(np.delete(known, old[is_same]), current)


def touching(entries: Entries) -> Iterator[tuple[Int64, Int64]]:
    """The positions of the pairs on one pixel or on neighbouring ones, in several batches."""
    for distance in _LATER_NEIGHBOURS:
        yield _at_distance(entries, entries, distance)


def counterparts(entries: Entries, earlier: Entries, last_day: int) -> Entries:
    """What each entry was in an earlier table, or zeros if it is new.

    A date that comes late can move an alert's days, so these need only overlap. ``last_day`` is
    the last that the earlier table knew of.
    """
    now, then = _at_distance(entries, earlier, 0)
    ours, theirs = entries.take(now), earlier.take(then)
    is_same = ours["kind"] == theirs["kind"]
    is_same &= ours["onset"] <= np.minimum(or_never(theirs["confirmed"]), last_day)
    is_same &= theirs["onset"] <= or_never(ours["confirmed"])
    matched, firsts = np.unique(now[is_same], return_index=True)
    found = np.zeros(entries.size, ENTRY)
    found[matched] = theirs.take(np.flatnonzero(is_same)[firsts])
    return found


def is_first(entries: Entries) -> Bool:
    """Which is the earliest of its pixel."""
    return np.asarray(np.diff(pixel_numbers(entries), prepend=-1) != 0)


def is_last(entries: Entries) -> Bool:
    """Which is the latest of its pixel."""
    return np.asarray(np.diff(pixel_numbers(entries), append=-1) != 0)


def _at_distance(first: Entries, second: Entries, distance: int) -> tuple[Int64, Int64]:
    """The positions of all pairs in which the second's place is so much after the first's."""
    wanted, places = pixel_numbers(first) + distance, pixel_numbers(second)
    starts = np.searchsorted(places, wanted, "left")
    counts = np.searchsorted(places, wanted, "right") - starts
    in_first = np.repeat(np.arange(first.size), counts)
    rank = np.arange(in_first.size) - np.repeat(np.cumsum(counts) - counts, counts)
    return in_first, starts[in_first] + rank
