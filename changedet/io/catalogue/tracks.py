"""Tell tracks apart by their direction, their relative orbit or their time of day."""

import re
from datetime import datetime
from typing import NamedTuple

from changedet.io.products.names import direction_in, has_clock

# A track is flown at one time of day. Sentinel-1's neighbouring tracks are 8 minutes apart.
SAME_TRACK_MINUTES = 3


class Track(NamedTuple):
    """``minute`` is that of the day, in UTC. An empty ``name`` means that nothing is known."""

    name: str
    direction: str | None
    orbit: str | None
    minute: int | None

    @classmethod
    def of(cls, name: str, time: datetime | None) -> "Track":
        orbit = re.search(r"\d+$", name)
        clock = f"{time:%H:%M} UTC" if time and has_clock(time) else ""
        name = name if orbit else f"{name} {clock}".strip()
        at = re.search(r"(\d\d):(\d\d) UTC", name + clock)
        minute = 60 * int(at[1]) + int(at[2]) if at else None
        return cls(name, direction_in(name), orbit[0] if orbit else None, minute)

    def differs(self, other: "Track") -> bool:
        """Whether the directions or the numbers say so."""
        pairs = ((self.direction, other.direction), (self.orbit, other.orbit))
        return any(ours and its and ours != its for ours, its in pairs)

    def is_same(self, other: "Track") -> bool:
        if self.differs(other) or (self.orbit and other.orbit):
            return not self.differs(other)
        if self.minute is not None and other.minute is not None:
            return abs((self.minute - other.minute + 720) % 1440 - 720) <= SAME_TRACK_MINUTES
        return bool(self.direction and other.direction)
