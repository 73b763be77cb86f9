"""Set the files of a call beside the state: which dates are new, late or reprocessed.

Dates are only ever taken in by time. One that is late or reprocessed therefore means going back, to
the checkpoint or to the beginning, and that takes the files of every date from there on.
"""

import glob
import os
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from changedet.core.arrays import Images
from changedet.core.errors import InputError
from changedet.core.notes import Note, listed
from changedet.io.catalogue.arguments import IMAGE, MARKERS
from changedet.io.catalogue.listing import Failure
from changedet.io.catalogue.passes import LONGEST_PASS, Pass
from changedet.io.catalogue.series import list_passes
from changedet.io.options import ReadOptions
from changedet.io.paths import is_remote
from changedet.io.products.names import has_clock, time_text
from changedet.workflows.monitor.fixed import differences
from changedet.workflows.monitor.origin import (
    holds_the_same,
    names_of,
    open_date,
    read_through,
    stamps_of,
)
from changedet.workflows.monitor.state import Date, State


@dataclass
class Schedule:
    """``passes`` are to be taken into a copy of ``start``, or into a new state without one.

    Attributes:
        again: Those of ``passes`` that were taken in before, and so must not be lost now.
        unreadable: What may be mended, so that a checkpoint before it is worth keeping.
        refused: Why each late or reprocessed date cannot be taken in.
        restamped: Whether files were moved or touched, and found to hold the same.
    """

    start: State | None
    passes: list[Pass]
    again: list[Pass] = field(default_factory=list)
    unreadable: list[Failure] = field(default_factory=list)
    refused: list[Failure] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    restamped: bool = False

    @property
    def failures(self) -> list[Failure]:
        return self.unreadable + self.refused

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(file for found in self.passes for file in found.files))


class _Revision(NamedTuple):
    """A pass that comes before the state's date number ``at``, from 0, or ``replaces`` it."""

    found: Pass
    at: int
    replaces: bool

    @property
    def text(self) -> str:
        what = "has changed since it was taken in" if self.replaces else "has come late"
        return f"{self.found.name} ({listed(self.found.names)}) {what}"


def schedule(
    images: Images, reading: ReadOptions, state: State | None, settings: dict[str, object]
) -> Schedule:
    dates = state.dates if state else []
    listing = list_passes(images, reading, _tracks(dates))
    # A pass is taken whole, so one polarisation waits for the other.
    passes = [p for p in listing.passes if not any(_is_of(f, p) for f in listing.failures)]
    failures = [failure for failure in listing.failures if not _holds_no_file(failure.name)]
    plan = Schedule(state, passes, unreadable=failures, notes=listing.notes)
    if state is None:
        plan.passes.sort(key=order_of)
        return plan
    given, plan.passes = _match(dates, passes)
    if changed := differences(state.settings, settings):
        _start_again(plan, state, _recall(dates, given, reading), changed)
    else:
        _revise(plan, state, given, reading)
    plan.passes.sort(key=order_of)
    return plan


def order_of(date: Pass | Date) -> tuple[datetime, str]:
    return date.time or datetime.min, date.track or ""


def _start_again(plan: Schedule, state: State, at_hand: dict[int, Pass], changed: str) -> None:
    cause = f"{state.folder.parent} was made with other settings ({changed})"
    if missing := _missing(state.dates, at_hand, 0):
        raise InputError(
            f"{cause}. To redo it, monitor needs the files of {missing}.\n"
            "Give those files too, or the earlier settings, or another -o."
        )
    plan.notes.append(Note("warning", f"{cause}, so every date is done again."))
    plan.start, plan.again = None, list(at_hand.values())
    plan.passes += plan.again


def _revise(plan: Schedule, state: State, given: dict[int, Pass], reading: ReadOptions) -> None:
    revisions = _revisions(plan, state, given, reading)
    if not revisions:
        return
    at_hand = _recall(state.dates, given, reading)
    starts = {0: None} | ({len(saved.dates): saved} if (saved := state.checkpoint) else {})
    possible = [kept for kept in starts if not _missing(state.dates, at_hand, kept)]
    taken = [r for r in revisions if possible and r.at >= min(possible)]
    for revision in revisions:
        if revision not in taken:
            missing = _missing(state.dates, at_hand, max(k for k in starts if k <= revision.at))
            message = (
                f"{revision.text}. To go back for it, monitor needs the files of {missing}. "
                "Give those files too, or leave it out."
            )
            plan.refused.append(Failure(revision.found.names[0], message, revision.found.time))
    if taken:
        kept = max(k for k in possible if k <= min(revision.at for revision in taken))
        plan.start, plan.again = starts[kept], [p for at, p in at_hand.items() if at >= kept]
        plan.passes += plan.again + [r.found for r in taken if not r.replaces]
        since = time_text(state.dates[kept].time)
        plan.notes += [
            Note("guess", f"{r.text}, so the dates from {since} on are done again.") for r in taken
        ]


def _revisions(
    plan: Schedule, state: State, given: dict[int, Pass], reading: ReadOptions
) -> list[_Revision]:
    """The late and the reprocessed passes that are readable. Late ones leave ``plan.passes``."""
    order = [order_of(date) for date in state.dates]
    unknown = [_Revision(p, bisect_right(order, order_of(p)), False) for p in plan.passes]
    plan.passes = [r.found for r in unknown if r.at == len(order)]
    doubtful = [r for r in unknown if r.at < len(order)]
    doubtful += [_Revision(p, at, True) for at, p in given.items() if _touched(state.dates[at], p)]
    # A cube changes with every new date, and reading all of it each night would take too long.
    dates_in = Counter(name for p in [*given.values(), *plan.passes] for name in p.names)
    revisions = []
    for found, at, replaces in doubtful:
        date = state.dates[at]
        try:
            stamps, stack = stamps_of(found), open_date(found, reading, state)
            if replaces and holds_the_same(date.origin, stack, dates_in[found.names[0]] == 1):
                origin = replace(date.origin, names=names_of(found), stamps=stamps)
                plan.restamped |= origin != date.origin
                state.dates[at] = replace(date, origin=origin)
                continue
            read_through(stack)
            revisions.append(_Revision(found, at, replaces))
        except InputError as error:
            plan.unreadable.append(Failure(found.names[0], str(error), found.time))
            if replaces:
                del given[at]
    return revisions


def _touched(date: Date, found: Pass) -> bool:
    """Whether its files may have changed. A URL is trusted to keep its content."""
    if stamps := stamps_of(found):
        return any(date.origin.stamps.get(name) != stamp for name, stamp in stamps.items())
    return not all(is_remote(name) and name in date.origin.names for name in found.names)


def _recall(dates: Sequence[Date], given: dict[int, Pass], reading: ReadOptions) -> dict[int, Pass]:
    """The dates that can be read whole: from the call, or else from where they were."""
    at_hand = {at: found for at, found in given.items() if _is_whole(dates[at], found)}
    others = [at for at in range(len(dates)) if at not in at_hand]
    names = [name for at in others for name in dates[at].origin.names]
    names += [name for at in others if at in given for name in names_of(given[at])]
    if names := [name for name in dict.fromkeys(names) if os.path.exists(name)]:
        listing = list_passes(names, replace(reading, dates=()), _tracks(dates))
        recalled = _match(dates, listing.passes)[0]
        at_hand |= {a: p for a, p in recalled.items() if a in others and _is_whole(dates[a], p)}
    return at_hand


def _is_whole(date: Date, found: Pass) -> bool:
    """Whether a pass has all that the date had, or stands in its place."""
    enough = found.time == date.time and len(found.names) >= len(date.origin.names)
    enough &= date.origin.checksums.keys() <= set(found.bands)
    return enough or set(date.origin.names) <= set(names_of(found))


def _missing(dates: Sequence[Date], at_hand: dict[int, Pass], first: int) -> str:
    """The dates from ``first`` on whose files are gone, in words."""
    gone = [time_text(dates[at].time) for at in range(first, len(dates)) if at not in at_hand]
    return f"{len(gone)} dates from {gone[0]} to {gone[-1]}" if gone[3:] else ", ".join(gone)


def _match(dates: Sequence[Date], passes: Iterable[Pass]) -> tuple[dict[int, Pass], list[Pass]]:
    """The pass of each date that has one, by its place from 0, and the other passes."""
    matched: dict[int, Pass] = {}
    others = []
    times = [date.time for date in dates]
    for found in passes:
        time = order_of(found)[0]
        near = range(*(bisect_right(times, time + sign * LONGEST_PASS) for sign in (-1, 1)))
        free = [at for at in near if dates[at].track == found.track and at not in matched]
        if free:
            matched[free[0]] = found
        else:
            others.append(found)
    return matched, others


def _holds_no_file(name: str) -> bool:
    """An emptied download folder, or the ``*`` that a shell leaves for one, is no fault."""
    if "*" in os.path.basename(name):
        return os.path.isdir(os.path.dirname(name) or ".") and not glob.glob(name)
    is_listed = os.path.isdir(name) and os.access(name, os.R_OK) and not IMAGE.search(name)
    return is_listed and not set(os.listdir(name)).intersection(MARKERS)


def _is_of(failure: Failure, found: Pass) -> bool:
    if not (failure.time and found.time):
        return False
    if has_clock(failure.time):
        return abs(failure.time - found.time) <= LONGEST_PASS
    return failure.time.date() == found.time.date()


def _tracks(dates: Sequence[Date]) -> list[str]:
    return list(dict.fromkeys(date.track for date in dates if date.track))
