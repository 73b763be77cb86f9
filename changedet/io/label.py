"""What a producer, a catalogue or a name says that a band is."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Stored
from changedet.core.notes import Note
from changedet.core.stack import Reader
from changedet.io.options import Units

Role = Literal["image", "coherence", "cross term", "mask", "other"]
Direction = Literal["ascending", "descending"]


class StatedUnits(NamedTuple):
    """A file keeps its name when it is converted, so units ``by_name`` yield to its values."""

    units: Units
    reason: str
    by_name: bool = False


@dataclass(frozen=True)
class OneOf:
    """The usual rule of a mask: the image is valid where the mask has one of these values."""

    values: tuple[float, ...]

    def __call__(self, stored: Stored) -> Bool:
        return np.isin(stored, self.values)


@dataclass(frozen=True)
class Label:
    """None is unknown.

    Attributes:
        role: What the band holds. Unless something says otherwise, it is an image of backscatter.
        time: UTC, and midnight when only the day is known.
        since: The earlier date of a map of coherence, whose ``time`` is the later.
        polarisation: Such as ``VV``, ``RH`` or ``C11``.
        between: The two polarisations of a cross term of a matrix: its row's and its column's.
        orbit: The relative orbit.
        frame: The burst or tile. A mask applies only to images of its own.
        part: Marks one half of complex samples.
        amplitude: Turns the scaled values into amplitude, where the producer has compressed them.
        gain: The square of an amplitude, times this, is calibrated backscatter. It is a number,
            or one for each pixel.
        scaling: The scale and the offset of the stored values, for a file that states none.
        fills: Stored values that mean no data, besides the band's own nodata.
        valid_range: The least and the greatest stored value that is data.
        valid: 0 on the pixels that the producer's metadata declare invalid.
        usable: Of a mask: tells from its stored values where the image is valid.
        is_static: Whether a mask holds for all dates, whatever its own time.
        is_catalogued: Whether a STAC item lists it.
        note: What the user must be told if the band is used.
    """

    role: Role | None = None
    time: datetime | None = None
    since: datetime | None = None
    polarisation: str | None = None
    between: tuple[str, str] | None = None
    orbit: int | None = None
    direction: Direction | None = None
    frame: str | None = None
    part: Literal["real", "imaginary"] | None = None
    units: StatedUnits | None = None
    amplitude: Callable[[Stored], Stored] | None = None
    gain: float | Reader | None = None
    scaling: tuple[float, float] | None = None
    fills: tuple[float, ...] = ()
    valid_range: tuple[float, float] | None = None
    valid: Reader | None = None
    usable: Callable[[Stored], Bool] | None = None
    is_static: bool = False
    is_catalogued: bool = False
    note: Note | None = None

    @property
    def is_image(self) -> bool:
        return self.role in (None, "image")

    @property
    def track(self) -> str | None:
        """The direction and the relative orbit, such as ``ascending 44``."""
        return f"{self.direction or 'orbit'} {self.orbit}" if self.orbit else self.direction


def merged(*labels: Label | None) -> Label:
    """Each field from the first label that knows it."""
    known: dict[str, Any] = {}
    for label in filter(None, reversed(labels)):
        known |= {name: value for name, value in vars(label).items() if value}
    return Label(**known)
