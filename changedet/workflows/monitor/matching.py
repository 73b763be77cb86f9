"""Tell which pass is which date of the state, and find the files of old dates again."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from changedet.core.notes import Note
from changedet.io.catalogue.listing import Failure
from changedet.io.catalogue.passes import LONGEST_PASS, Pass
from changedet.io.catalogue.tracks import PAIRED_CYCLE_DAYS
from changedet.io.products.names import has_clock
from changedet.workflows.monitor.files import InputFiles, keys_of
from changedet.workflows.monitor.state import Date, State

_DAY = timedelta(days=1)


def match_passes(
    dates: Sequence[Date], passes: Iterable[Pass]
) -> tuple[dict[int, Pass], list[Pass]]:
    """The pass of each date that has one, by its place from 0, and the other passes.

    A file that was renamed may have gained or lost its time of day, and with it its track.
    """
    matched: dict[int, Pass] = {}
    times = [date.time for date in dates]
    others = list(passes)
    for is_same in (_is_same_pass, _may_be_same_pass):
        unmatched, others = others, []
        for found in unmatched:
            time = _time_of(found)
            near = range(bisect_left(times, time - _DAY), bisect_left(times, time + _DAY))
            free = [at for at in near if at not in matched and is_same(dates[at], found)]
            if free:
                matched[free[0]] = found
            else:
                others.append(found)
    return matched, others


def recall(
    dates: Sequence[Date], wanted: Sequence[int], files: InputFiles, opened: Mapping[int, Pass]
) -> dict[int, Pass]:
    """Those of the ``wanted`` dates that can be read whole: from the call, or where they were.

    Dates go by their place from 0. ``opened`` has the passes that are already known.
    """
    unopened = [dates[at] for at in wanted if at not in opened]
    given = match_passes(dates, files.open_given(unopened))[0] | dict(opened)
    at_hand = {at: given[at] for at in wanted if at in given and _is_whole(dates[at], given[at])}

    others = [at for at in wanted if at not in at_hand]
    names = [name for at in others for name in dates[at].origin.names]
    names += [name for at in others if at in given for name in keys_of(given[at])]
    recalled = match_passes(dates, files.open_named(names))[0]
    for at in others:
        if at in recalled and _is_whole(dates[at], recalled[at]):
            at_hand[at] = recalled[at]
    return dict(sorted(at_hand.items()))


def continue_track(state: State, found: Pass) -> Iterator[Note]:
    """Keep a track going when the names of its files gain or lose the orbit or the time of day.

    A new baseline would learn any change as normal. The repeat cycle tells which track it is. The
    pass or the track, whichever has no name, is given that of the other.
    """
    if found.track in {track.name for track in state.tracks}:
        return
    day, fitting = _time_of(found).toordinal(), []
    for at, track in enumerate(state.tracks):
        gaps = [day - date.time.toordinal() for date in state.track_dates(at)]
        is_one_orbit = not any(gap % PAIRED_CYCLE_DAYS for gap in gaps) and gaps[-1] > 0
        are_both_named = track.name and found.track
        if is_one_orbit and not are_both_named and set(track.bands) & set(found.bands):
            fitting.append(at)
    if len(fitting) != 1:
        return
    track = state.tracks[fitting[0]]
    found.track = found.track or track.name
    state.tracks[fitting[0]] = replace(track, name=found.track)
    for number in state.dates_of(fitting[0]):
        state.dates[number - 1] = replace(state.dates[number - 1], track=found.track)
    text = f"By its day of the repeat cycle, {found.name} continues the track of the earlier dates"
    yield Note("guess", f"{text} ({found.track}).")


def has_failed(found: Pass, failures: Iterable[Failure]) -> bool:
    """Whether one of these failures is that of a file of the pass."""
    return any(_coincide(failure.time, found.time) for failure in failures)


def is_named(time: datetime | None, text: str) -> bool:
    """Whether a date of ``--forget`` or ``--dates``, and not a period, names this time."""
    return "/" not in text and _coincide(datetime.fromisoformat(text), time)


def _is_whole(date: Date, found: Pass) -> bool:
    """Whether a pass has all that the date had, or stands in its place."""
    if date.origin.names and set(date.origin.names) <= set(keys_of(found)):
        return True
    if not date.origin.checksums.keys() <= set(found.bands):
        return False
    lacks_first_slice = has_clock(date.time) and _time_of(found) > date.time
    return not lacks_first_slice and len(found.every_image) >= len(date.origin.names)


def _is_same_pass(date: Date, found: Pass) -> bool:
    return date.track == found.track and abs(date.time - _time_of(found)) <= LONGEST_PASS


def _may_be_same_pass(date: Date, found: Pass) -> bool:
    return not (date.track and found.track) and _coincide(date.time, found.time)


def _coincide(one: datetime | None, other: datetime | None) -> bool:
    """A day alone stands for all its times."""
    if not (one and other):
        return False
    if has_clock(one) and has_clock(other):
        return abs(one - other) <= LONGEST_PASS
    return one.date() == other.date()


def _time_of(found: Pass) -> datetime:
    return found.time or datetime.min
