"""Tell tracks apart by their direction, relative orbit, time of day, or day of the repeat cycle."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from changedet.io.products.names import direction_in, has_clock

# A track is flown at one time of day. Sentinel-1's neighbouring tracks are 8 minutes apart.
SAME_TRACK_MINUTES = 3
# One Sentinel-1 satellite repeats a track after 12 days, and a pair of them after 6.
CYCLE_DAYS = 12
PAIRED_CYCLE_DAYS = 6
MOST_TRACKS = 4
BY_DAY = "day {} of the cycle"


class StatedTrack(NamedTuple):
    """``minute`` is that of the day, in UTC. An empty ``name`` means that nothing is known."""

    name: str
    direction: str | None
    orbit: str | None
    minute: int | None

    @classmethod
    def of(cls, name: str, time: datetime | None) -> "StatedTrack":
        orbit = re.search(r"\d+$", name)
        clock = f"{time:%H:%M} UTC" if time and has_clock(time) else ""
        name = name if orbit else f"{name} {clock}".strip()
        at = re.search(r"(\d\d):(\d\d) UTC", name + clock)
        minute = 60 * int(at[1]) + int(at[2]) if at else None
        return cls(name, direction_in(name), orbit[0] if orbit else None, minute)

    def differs(self, other: "StatedTrack") -> bool:
        """Whether the directions or the numbers say so."""
        pairs = ((self.direction, other.direction), (self.orbit, other.orbit))
        return any(ours and its and ours != its for ours, its in pairs)

    def is_same(self, other: "StatedTrack") -> bool:
        if self.differs(other) or (self.orbit and other.orbit):
            return not self.differs(other)
        if self.minute is not None and other.minute is not None:
            return abs((self.minute - other.minute + 720) % 1440 - 720) <= SAME_TRACK_MINUTES
        return bool(self.direction and other.direction)


def track_names(
    dates: Sequence[tuple[datetime | None, str | None]],
    known: Iterable[str] = (),
    earlier: Iterable[datetime] = (),
) -> list[str | None]:
    """One name for each track, however much each file says of it.

    A track that no file numbers is known by its time of day, as ``05:10 UTC``, or failing that by
    its day of the repeat cycle.

    Args:
        dates: The time and the stated track of each pass.
        known: Names that earlier passes were given, which are kept.
        earlier: The times of those passes.
    """
    tracks = [StatedTrack.of(name, None) for name in known]
    own = [StatedTrack.of(track or "", time) for time, track in dates]
    names: list[str | None] = [None] * len(dates)
    for at in sorted(
        range(len(own)), key=lambda n: (not own[n].orbit, dates[n][0] or datetime.min)
    ):
        if own[at].name:
            track = next(filter(own[at].is_same, tracks), None)
            if track is None:
                tracks.append(track := own[at])
            names[at] = track.name

    days = {at: time.toordinal() for at, (time, _) in enumerate(dates) if time and not names[at]}
    every_day = {*days.values(), *(time.toordinal() for time in earlier if not has_clock(time))}
    by_day = [BY_DAY.format(phase + 1) for phase in range(PAIRED_CYCLE_DAYS)]
    if any(track.name in by_day for track in tracks) or _cycles_interleave(every_day):
        for at, day in days.items():
            names[at] = by_day[day % PAIRED_CYCLE_DAYS]
    return names


def _cycles_interleave(days: set[int]) -> bool:
    """Whether two tracks are each seen in three cycles running, at much the same time.

    A series with an even step, or with most days of the cycle, comes from another schedule.
    """
    steps = Counter(later - earlier for earlier, later in pairwise(sorted(days)))
    phases = {day % PAIRED_CYCLE_DAYS for day in days}
    if not 1 < len(phases) <= MOST_TRACKS or max(steps.values()) > 0.7 * steps.total():
        return False
    starts = sorted(day for day in days if {day + CYCLE_DAYS, day + 2 * CYCLE_DAYS} <= days)
    return any(
        later - earlier < 2 * CYCLE_DAYS and (later - earlier) % PAIRED_CYCLE_DAYS
        for earlier, later in pairwise(starts)
    )
