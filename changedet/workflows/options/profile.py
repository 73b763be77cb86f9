"""The options that only ``profile`` has. It imports nothing slow."""

from dataclasses import dataclass

from changedet.core import parsing
from changedet.core.limits import MAX_WINDOW
from changedet.core.options import OptionSet, option

_SIDE = parsing.whole(
    lambda side: side % 2 == 1 and 1 <= side <= MAX_WINDOW, f"an odd number from 1 to {MAX_WINDOW}"
)


@dataclass(frozen=True, eq=False)
class ProfileOptions(OptionSet):
    at: tuple[float, float] | None = option(
        None,
        "Place",
        parsing.POINT,
        "A longitude and latitude if those meet the scene, or else its own x and y.",
        "X Y",
    )
    window: int = option(
        5, "Place", _SIDE, "Average a square of this side around a point.", "PIXELS", short="-w"
    )
    baseline: int = option(
        8, "Usual level", parsing.POSITIVE, "Learn it from each track's first dates.", "N"
    )
    event: str | None = option(
        None, "Usual level", parsing.DATE, "Learn it from the dates before this instead.", "DATE"
    )
