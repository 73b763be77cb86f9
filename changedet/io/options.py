"""What the user has said about reading rasters. The values are already checked."""

from dataclasses import dataclass, field
from typing import Literal

from changedet.io.masks.area_options import AreaOptions

Units = Literal["counts", "power", "amplitude", "db", "coherence"]


@dataclass(frozen=True)
class ReadOptions:
    """Overrides for what a probe would guess. ``bands`` are numbers from 1, or names.

    ``dates`` holds ISO days or times, and periods as ``START/END``, where an end may be empty.
    ``by_time`` sorts the dates, which must then be known.
    """

    units: Units | Literal["auto"] = "auto"
    bands: tuple[int | str, ...] = ()
    nodata: tuple[float | Literal["none"], ...] = ()
    looks: float | Literal["auto"] = "auto"
    db_range: tuple[float, float] | None = None
    dates: tuple[str, ...] = ()
    coregister: bool = False
    by_time: bool = False
    area: AreaOptions = field(default_factory=AreaOptions)

    @property
    def keeps_zeros(self) -> bool:
        return "none" in self.nodata

    @property
    def fills(self) -> tuple[float, ...]:
        return tuple(value for value in self.nodata if value != "none")
