"""The options that only one command has. It imports nothing slow."""

from dataclasses import dataclass
from typing import Any, Literal

from changedet.core import parsing
from changedet.core.errors import InputError
from changedet.core.limits import MAX_WINDOW
from changedet.core.options import OptionSet, option
from changedet.core.parsing import FLAG, Check, several, whole, word
from changedet.workflows.options.settings import DECLARED, Estimator

_SIDE = whole(
    lambda side: side % 2 == 1 and 1 <= side <= MAX_WINDOW, f"an odd number from 1 to {MAX_WINDOW}"
)
MOST_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class CompareOptions(OptionSet):
    estimator: tuple[Estimator, ...] = option(
        (),
        "Estimation",
        several(DECLARED["estimator"].check),
        "Score only this estimator.",
        shown="all that suit the dates",
    )
    window: tuple[int, ...] = option(
        (),
        "Estimation",
        several(DECLARED["window"].check),
        "The side of a window to score: odd, 3 to 31.",
        "PIXELS,...",
        "3,5,7",
        "-w",
    )
    figure_format: Literal["png", "pdf", "svg"] = option(
        "png", "Output", word("png", "pdf", "svg"), "Write the figure as roc.pdf or roc.svg too."
    )
    maps: bool = option(
        False, "Output", FLAG, "Add each map that is scored, such as correlation_ple_5.tif."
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


@dataclass(frozen=True, eq=False)
class PointOptions(OptionSet):
    n: int = option(
        300,
        "Sample",
        whole(lambda n: 4 <= n <= MOST_POINTS, f"a whole number from 4 to {MOST_POINTS:,}"),
        "The number of points.",
        "N",
        short="-n",
    )
    seed: int = option(
        0,
        "Sample",
        whole(lambda seed: seed >= 0, "a whole number of at least 0"),
        "The same seed draws the same points from the same map.",
        "N",
    )


@dataclass(frozen=True, eq=False)
class SearchOptions(OptionSet):
    collection: str | None = option(
        None,
        "Search",
        Check(lambda text: str(text).strip(), "the id of a collection"),
        "The collection to search. A short name has its own.",
        "ID",
    )
    aoi: Any = option(None, "Search", parsing.MASK, "The area, as polygons or a raster.", "MASK")
    bounds: tuple[float, float, float, float] | None = option(
        None, "Search", parsing.BOUNDS, "The area, as a box in degrees.", "W S E N"
    )
    dates: str | None = option(
        None, "Search", parsing.PERIOD, "The period. Leave out the end to mean now.", "START/END"
    )
    track: tuple[int, ...] = option(
        (),
        "Search",
        several(whole(lambda orbit: orbit >= 1, "the number of a relative orbit")),
        "Keep only this relative orbit.",
        "N",
    )

    def _refuse_conflicts(self) -> None:
        if (self.aoi is None) == (self.bounds is None):
            raise InputError("A search needs its area. Give either --aoi or --bounds.")
        if self.dates is None:
            raise InputError("A search needs its period. Give --dates, as 2024-01-01/2024-06-30.")
