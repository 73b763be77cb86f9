"""Which dates are the history of ``--event``, and which are judged against it."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.core.stack import Stack
from changedet.io.products.names import time_text

MOST_EARLIER = 30
"""Dates of one track. Older ones have all but faded from the baseline, so they are not read."""

MOST_PAIRED = 12
"""Later dates in the pairwise likelihood, which holds all of its dates in memory at once."""

MOST_PAIRS, SPAN_RATIO = 4, 1.5
"""Earlier pairs tell the usual coherence. It fades with time, so they must span about as long."""

Pair = tuple[int, int]


@dataclass(frozen=True)
class TrackDates:
    """The dates of one viewing geometry around the event, as positions in the stack, by time."""

    name: str | None
    before: tuple[int, ...]
    after: tuple[int, ...]

    @property
    def history(self) -> tuple[int, ...]:
        return self.before[-MOST_EARLIER:]

    @property
    def across(self) -> Pair:
        """The dates just before and after the event."""
        return self.before[-1], self.after[0]


@dataclass(frozen=True)
class Timeline:
    """A stack, split at an event.

    Attributes:
        tracks: Those with dates on both sides. The first gives the correlation and the ratio.
    """

    stack: Stack
    event: datetime
    tracks: tuple[TrackDates, ...]

    @property
    def paired(self) -> tuple[int, ...]:
        """The last date before the event and those after it."""
        return self.tracks[0].before[-1], *self.tracks[0].after[:MOST_PAIRED]

    def earlier_pairs(self, track: TrackDates) -> list[Pair]:
        """The latest pairs of the history that span about as long as the pair across the event."""

        def span(pair: Pair) -> float:
            return (time_of(self.stack, pair[1]) - time_of(self.stack, pair[0])).total_seconds() + 1

        def mismatch(pair: Pair) -> float:
            return abs(math.log(span(pair) / span(track.across)))

        history = track.history
        best = (
            min(((first, last) for first in history[:at]), key=mismatch)
            for at, last in enumerate(history[1:], 1)
        )
        return [pair for pair in best if mismatch(pair) <= math.log(SPAN_RATIO)][-MOST_PAIRS:]

    def times(self, dates: tuple[int, ...]) -> list[str]:
        return [time_text(time_of(self.stack, date)) for date in dates]

    def describe(self) -> dict[str, Any]:
        tracks = [
            {
                "name": track.name,
                "before": self.times(track.history),
                "after": self.times(track.after),
                "earlier_pairs": [self.times(pair) for pair in self.earlier_pairs(track)],
            }
            for track in self.tracks
        ]
        return {"event": time_text(self.event), "tracks": tracks, "paired": self.times(self.paired)}


def split_at(stack: Stack, event: str) -> tuple[Timeline, list[Note]]:
    """Sort the dates of each track into those before ``event`` and those on or after it."""
    moment = datetime.fromisoformat(event)
    dates = sorted(range(stack.dates), key=lambda date: time_of(stack, date))
    first, last = time_of(stack, dates[0]), time_of(stack, dates[-1])
    if not first < moment <= last:
        missing = "before it" if moment <= first else "on or after it"
        raise InputError(
            f"--event {event} has no date {missing}: the series runs from {time_text(first)} to "
            f"{time_text(last)}.\nGive an event after its first date and no later than its last."
        )
    tracks, notes = [], []
    for name, own in by_track(stack, dates).items():
        before = tuple(itertools.takewhile(lambda date: time_of(stack, date) < moment, own))
        if before and own[len(before) :]:
            tracks.append(TrackDates(name, before, own[len(before) :]))
        else:
            missing = "on or after" if before else "before"
            text = f"Track {name or 'unknown'} has no date {missing} {event}, so it is left out."
            notes.append(Note("warning", text))
    if not tracks:
        raise InputError(
            f"no track has dates both before and after --event {event}, and each track is "
            "compared only with itself.\nAdd an earlier date of the track that saw the event."
        )
    tracks.sort(key=lambda track: (-round(_coverage(stack, track), 1), track.after[0]))
    timeline = Timeline(stack, moment, tuple(tracks))
    return timeline, [*notes, *_choices(timeline)]


def by_track(stack: Stack, dates: Iterable[int]) -> dict[str | None, tuple[int, ...]]:
    tracks = {date: stack.acquisitions[date].track for date in dates}
    return {name: tuple(d for d in tracks if tracks[d] == name) for name in tracks.values()}


def time_of(stack: Stack, date: int) -> datetime:
    known = stack.acquisitions[date].time
    assert known is not None, "--event opens dated files only"
    return known


def _coverage(stack: Stack, track: TrackDates) -> float:
    """The share of the scene that both dates around the event have, at most."""
    return min(float(stack.layers[0][date].describe()["valid_share"]) for date in track.across)


def _choices(timeline: Timeline) -> Iterator[Note]:
    track = timeline.tracks[0]
    if len(timeline.tracks) > 1 or len(track.after) > MOST_PAIRED:
        before, *after = (text[:10] for text in timeline.times(timeline.paired))
        later = after[0] if len(after) == 1 else f"{after[0]} to {after[-1]}"
        of = f" of track {track.name}" if timeline.tracks[1:] else ""
        text = f"The correlation and the ratio compare {before} with {later}{of}."
        yield Note("guess", text)
    if any(each.before != each.history for each in timeline.tracks):
        text = f"Took the last {MOST_EARLIER} dates of a track before the event as its history."
        yield Note("guess", text)
