"""What the user has said about reading rasters. It imports nothing slow."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from changedet.core.grid import Grid

Units = Literal["counts", "power", "amplitude", "db", "coherence"]


@dataclass(frozen=True, eq=False)
class AreaOptions:
    """``aoi`` and ``exclude`` are masks. ``bounds`` is west, south, east and north.

    ``grid``, from an earlier run, is used as it is in place of the reference's.
    """

    aoi: Any = None
    bounds: tuple[float, float, float, float] | None = None
    exclude: tuple[Any, ...] = ()
    grid: "Grid | None" = None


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
