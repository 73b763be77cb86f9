"""What is known of one layer, short of its values."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

from changedet.io.options import Units

Role = Literal["image", "mask", "other"]
Direction = Literal["ascending", "descending"]


class StatedUnits(NamedTuple):
    """A file keeps its name when it is converted, so units ``by_name`` yield to its values."""

    units: Units
    reason: str
    by_name: bool = False


@dataclass(frozen=True)
class Label:
    """None is unknown. ``time`` is UTC, and midnight when only the day is known.

    ``part`` marks one half of complex samples. The square of an amplitude, times ``gain``, is
    calibrated backscatter.
    ``usable`` lists the values of a mask under which the image is sound.
    """

    role: Role | None = None
    time: datetime | None = None
    polarisation: str | None = None
    orbit: int | None = None
    direction: Direction | None = None
    units: StatedUnits | None = None
    gain: float | None = None
    part: Literal["real", "imaginary"] | None = None
    usable: tuple[int, ...] | None = None

    @property
    def is_image(self) -> bool:
        return self.role in (None, "image")

    @property
    def track(self) -> str | None:
        """The direction and the relative orbit, such as ``ascending 44``."""
        return f"{self.direction or 'orbit'} {self.orbit}" if self.orbit else self.direction


def merged(*labels: Label | None) -> Label:
    """Each field from the first label that knows it."""
    last_first = (vars(label).items() for label in reversed(labels) if label)
    return Label(**{name: value for own in last_first for name, value in own if value})
