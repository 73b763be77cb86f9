"""The options of ``search``. It imports nothing slow."""

from dataclasses import dataclass
from typing import Any

from changedet.core import parsing
from changedet.core.errors import InputError
from changedet.core.options import OptionSet, option
from changedet.core.parsing import Check, several, whole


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
