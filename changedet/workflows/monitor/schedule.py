"""Set the files of a call beside the state: which dates are new, late, reprocessed or withdrawn.

Dates are only ever taken in by time. Any change to the past therefore means going back, to the
checkpoint or to the beginning, and that takes the files of every date from there on.
"""

import functools
from bisect import bisect_right
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from changedet.core.arrays import Images
from changedet.core.errors import InputError
from changedet.core.notes import Note, listed
from changedet.io.catalogue.listing import Failure
from changedet.io.catalogue.passes import Pass
from changedet.io.paths import is_remote
from changedet.io.products.names import time_text
from changedet.workflows.monitor.extent import meeting_area
from changedet.workflows.monitor.files import (
    InputFiles,
    Stamp,
    key_of,
    keys_of,
    open_date,
    read_through,
)
from changedet.workflows.monitor.fixed import differences
from changedet.workflows.monitor.last_run import LastRun, Register
from changedet.workflows.monitor.matching import has_failed, is_named, match_passes, recall
from changedet.workflows.monitor.state import MOST_WATCHED_DATES, Date, State
from changedet.workflows.options.settings import Settings


@dataclass
class Schedule:
    """``passes`` are to be taken into a copy of ``start``, or into a new state without one.

    Attributes:
        inputs: The files of the call.
        register: What the watch remembers besides its dates.
        fixed: The settings of the call that the state depends on.
        again: Those of ``passes`` that were taken in before, and so must not be lost now.
        unaltered: Those of ``again`` of which there is nothing new to say.
        withdrawn: The dates that this run forgets.
        unreadable: What may be mended, so that a checkpoint before it is worth keeping.
        refused: Why each change to the past cannot be made.
        looked_at: The stamps of the new and changed inputs.
        opened: The passes that those hold.
        restamped: Whether files were moved or touched, and found to hold the same.
    """

    inputs: InputFiles
    register: Register
    fixed: dict[str, Any]
    start: State | None
    passes: list[Pass] = field(default_factory=list)
    again: list[Pass] = field(default_factory=list)
    unaltered: list[Pass] = field(default_factory=list)
    withdrawn: list[Date] = field(default_factory=list)
    unreadable: list[Failure] = field(default_factory=list)
    refused: list[Failure] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    looked_at: dict[str, Stamp] = field(default_factory=dict)
    opened: list[Pass] = field(default_factory=list)
    restamped: bool = False

    @property
    def has_work(self) -> bool:
        """Whether the state must be published anew."""
        if self.passes or self.withdrawn or self.restamped:
            return True
        if not self.settled.items() <= self.register.seen.items():
            return True
        # Only a run with work reads the state, and so finds damage while old files may still exist.
        return bool(self.start and self.start.was_written_to)

    @property
    def failures(self) -> list[Failure]:
        return self.unreadable + self.refused

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(file for found in self.passes for file in found.files))

    @property
    def settled(self) -> dict[str, Stamp]:
        """The inputs that need no second look. Those of a pass that failed are tried again."""
        failures = self.failures
        waiting = {key_of(failure.name) for failure in failures}
        for found in self.opened:
            if has_failed(found, failures):
                waiting.update(keys_of(found))
        return {key: stamp for key, stamp in self.looked_at.items() if key not in waiting}


class _Revision(NamedTuple):
    """A change to the past.

    Attributes:
        at: The position among the state's dates from which they must be done again.
        text: The reason, in words.
        name: Of the input to blame if it cannot be made.
        time: Of that input.
        late: A pass to add.
        is_optional: Whether it is dropped in silence if the files are gone.
    """

    at: int
    text: str
    name: str
    time: datetime | None
    late: Pass | None = None
    is_optional: bool = False


def make_schedule(
    images: Images, settings: Settings, fixed: dict[str, Any], last_run: LastRun
) -> Schedule:
    """What a call has to do. If the last run's state is damaged, that is to build it anew.

    Args:
        images: As they were given to ``monitor``.
        settings: Those of the call.
        fixed: Those of them that the state depends on, from ``fixed_settings``.
        last_run: What the folder holds.
    """
    state = last_run.state
    inputs = InputFiles(images, settings.reading, state.dates if state else [])
    schedule = Schedule(inputs, last_run.register(), fixed, state)
    _Scheduler(schedule, settings).fill_in(last_run.damage)
    return schedule


class _Scheduler:
    """Fills in a schedule, and notes in its register which dates stay withdrawn."""

    def __init__(self, schedule: Schedule, settings: Settings) -> None:
        self._schedule = schedule
        self._settings = settings
        self._files = schedule.inputs
        self._register = schedule.register
        self._state = schedule.start
        self._dates = schedule.start.dates if schedule.start else []
        self._forgotten = {at for at, each in enumerate(self._dates) if self._is_forgotten(each)}
        self._given: dict[int, Pass] = {}

    def fill_in(self, damage: str | None) -> None:
        state, schedule = self._state, self._schedule
        changed = differences(state.settings, schedule.fixed) if state else ""
        if damage or changed or self._register.periods != list(self._settings.dates):
            self._register.seen = {}
        if damage or changed:  # Checksums depend on how the images are read.
            self._register.withdrawn = {time: [] for time in self._register.withdrawn}
        self._open_inputs()
        if state and damage:
            self._rebuild(damage)
        elif state and changed:
            self._change_settings(state, changed)
        elif state:
            self._revise(state)
        schedule.passes.sort(key=order_of)
        if len(self._dates) + len(schedule.passes) - len(schedule.again) > MOST_WATCHED_DATES:
            raise InputError(
                f"A watch can number {MOST_WATCHED_DATES:,} dates. Begin another, with -o."
            )

    def _open_inputs(self) -> None:
        schedule = self._schedule
        series, schedule.looked_at = self._files.open_changed(self._register.seen)
        schedule.opened = series.passes
        schedule.notes = self._files.notes + series.notes
        # A pass is taken whole, so one polarisation waits for the other.
        whole = [found for found in series.passes if not has_failed(found, series.failures)]
        schedule.unreadable = [each for each in series.failures if not self._is_forgotten(each)]
        self._given, unknown = match_passes(self._dates, whole)
        schedule.passes = [found for found in unknown if not self._stays_out(found)]

    def _is_forgotten(self, dated: Date | Pass | Failure) -> bool:
        return any(is_named(dated.time, text) for text in self._settings.forget)

    def _stays_out(self, found: Pass) -> bool:
        """Whether the pass is to be forgotten, or was, and has not been replaced since."""
        withdrawn, time = self._register.withdrawn, time_text(order_of(found)[0])
        if self._is_forgotten(found):
            withdrawn[time] = withdrawn.get(time) or self._content_of(found)
        elif time not in withdrawn:
            return False
        else:
            is_asked_for = any(is_named(found.time, text) for text in self._settings.dates)
            is_replaced = withdrawn[time] and set(self._content_of(found)) - set(withdrawn[time])
            if is_asked_for or is_replaced:
                del withdrawn[time]
                return False
        text = f"Leaving out {listed(found.names)}, since {time} was withdrawn by --forget."
        self._schedule.notes.append(
            Note("guess", f"{text} A run with --dates {time} takes it back.")
        )
        return True

    def _content_of(self, found: Pass) -> list[int]:
        """The checksums of a withdrawn pass, or none if they cannot be taken."""
        if self._state and self._state.grid:
            with suppress(InputError):
                stack = open_date(found, self._settings.reading, self._state)
                return list(read_through(stack).values())
        return []

    def _rebuild(self, damage: str) -> None:
        at_hand, missing = self._recall(0)
        if missing:
            raise InputError(
                f"{damage} To rebuild the watch, monitor needs the files of {missing}.\n"
                "Nothing was changed. Give those files too, or restore the folder from a backup, "
                "or begin a new watch with another -o."
            )
        self._schedule.notes.append(Note("warning", f"{damage} Every date is done again."))
        self._go_back(None, at_hand)

    def _change_settings(self, state: State, changed: str) -> None:
        cause = f"{state.folder.parent} was made with other settings ({changed})"
        at_hand, missing = self._recall(0)
        if not missing:
            self._schedule.notes.append(Note("warning", f"{cause}, so every date is done again."))
            self._go_back(None, at_hand)
        elif not differences(state.settings | {"coregister": True}, self._schedule.fixed):
            # The old dates were lined up anyway.
            self._schedule.notes.append(Note("guess", "--coregister applies from this run on."))
            self._schedule.restamped = True
            self._revise(state)
        else:
            raise InputError(
                f"{cause}. To redo it, monitor needs the files of {missing}.\n"
                "Give those files too, or the earlier settings, or another -o."
            )

    def _revise(self, state: State) -> None:
        """Go back as far as the revisions need and the files allow."""
        schedule = self._schedule
        schedule.passes, notes = meeting_area(
            schedule.passes, state.grid, self._settings.reading.area
        )
        schedule.notes += notes
        revisions = sorted(self._revisions(state), key=lambda revision: revision.at)
        checkpoint = state.checkpoint if revisions else None
        recall_from = functools.cache(self._recall)
        for number, revision in enumerate(revisions):
            start = checkpoint if checkpoint and len(checkpoint.dates) <= revision.at else None
            at_hand, missing = recall_from(len(start.dates) if start else 0)
            if not missing:
                self._apply(revisions[number:], start, at_hand)
                return
            if not revision.is_optional:
                message = (
                    f"{revision.text}. To go back for it, monitor needs the files of {missing}"
                )
                remedy = "Give those files too, or leave it out."
                schedule.refused.append(
                    Failure(revision.name, f"{message}. {remedy}", revision.time)
                )

    def _apply(
        self, revisions: list[_Revision], start: State | None, at_hand: dict[int, Pass]
    ) -> None:
        """Go back to ``start``, add the late passes, and say why."""
        schedule = self._schedule
        self._go_back(start, at_hand)
        schedule.passes += [revision.late for revision in revisions if revision.late]
        revised = {each.at for each in revisions if not (each.late or each.is_optional)}
        schedule.unaltered = [found for at, found in at_hand.items() if at not in revised]
        since = time_text(self._dates[min(at_hand)].time) if at_hand else None
        effect = f", so the dates from {since} on are done again." if since else "."
        schedule.notes += [Note("guess", revision.text + effect) for revision in revisions]

    def _go_back(self, start: State | None, at_hand: dict[int, Pass]) -> None:
        """Begin from ``start``, or from nothing, and take the dates ``at_hand`` in again."""
        schedule, first = self._schedule, len(start.dates) if start else 0
        schedule.start, schedule.again = start, list(at_hand.values())
        schedule.passes += schedule.again
        schedule.withdrawn = [self._dates[at] for at in sorted(self._forgotten) if at >= first]
        for each in schedule.withdrawn:
            self._register.withdrawn[time_text(each.time)] = list(each.origin.checksums.values())

    def _revisions(self, state: State) -> Iterable[_Revision]:
        """The changes to the past whose files are readable. Late passes leave the schedule."""
        schedule, dates = self._schedule, self._dates
        for at in self._forgotten:
            name = time_text(dates[at].time)
            yield _Revision(at, f"{name} is withdrawn", name, dates[at].time)
        yield from self._regrouped()

        order = [order_of(each) for each in dates]
        unknown, schedule.passes = schedule.passes, []
        for found in unknown:
            at = bisect_right(order, order_of(found))
            if at == len(dates):
                schedule.passes.append(found)
            elif self._checksums(found, state) is not None:
                text = f"{found.name} ({listed(found.names)}) has come late"
                yield _Revision(at, text, found.names[0], found.time, late=found)

        for at, found in list(self._given.items()):
            if at in self._forgotten or not self._is_touched(dates[at], found):
                continue
            origin, stamps = dates[at].origin, self._files.stamps_of(found)
            if (checksums := self._checksums(found, state, dates[at])) is None:
                del self._given[at]
            elif checksums.items() <= origin.checksums.items():  # A band may have been deleted.
                moved = replace(origin, names=keys_of(found), stamps=stamps)
                schedule.restamped |= moved != origin
                dates[at] = replace(dates[at], origin=moved)
            else:
                text = f"{found.name} ({listed(found.names)}) has changed since it was taken in"
                yield _Revision(at, text, found.names[0], found.time)

    def _regrouped(self) -> Iterable[_Revision]:
        """Dates of no known track may get one, from new names or from the days of later dates."""
        known = {each.track for each in self._dates}
        if None not in known or all(found.track in known for found in self._schedule.opened):
            return
        trackless = [each for each in self._dates if each.track is None]
        for at, found in match_passes(self._dates, self._files.open_given(trackless))[0].items():
            if found.track and not self._dates[at].track:
                text = f"{found.name} turns out to be of the track {found.track}"
                yield _Revision(at, text, found.names[0], found.time, is_optional=True)
                return

    def _checksums(
        self, found: Pass, state: State, taken: Date | None = None
    ) -> dict[str, int] | None:
        """Of the pass's bands, read as the date that it was ``taken`` for. None if unreadable."""
        try:
            encodings = taken.origin.encodings if taken else None
            stack = open_date(found, self._settings.reading, state, encodings)
            return read_through(stack)
        except InputError as error:
            self._schedule.unreadable.append(Failure(found.names[0], str(error), found.time))
            return None

    def _is_touched(self, taken: Date, found: Pass) -> bool:
        """Whether its files may have changed. A URL is trusted to keep its content."""
        if stamps := self._files.stamps_of(found):
            return any(taken.origin.stamps.get(name) != stamp for name, stamp in stamps.items())
        return not all(is_remote(name) and name in taken.origin.names for name in found.names)

    def _recall(self, first: int) -> tuple[dict[int, Pass], str]:
        """The dates from ``first`` on that can be done again, and the others in words."""
        wanted = [at for at in range(first, len(self._dates)) if at not in self._forgotten]
        at_hand = recall(self._dates, wanted, self._files, self._given)
        gone = [time_text(self._dates[at].time) for at in wanted if at not in at_hand]
        if len(gone) > 3:
            return at_hand, f"{len(gone)} dates from {gone[0]} to {gone[-1]}"
        return at_hand, ", ".join(gone)


def order_of(date: Pass | Date) -> tuple[datetime, str]:
    """The key by which dates are taken in: their time, and then their track."""
    return date.time or datetime.min, date.track or ""
