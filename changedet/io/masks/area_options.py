"""What the user has said about where to work. It imports nothing slow."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from changedet.core.grid import Grid


@dataclass(frozen=True, eq=False)
class AreaOptions:
    """``aoi`` and ``exclude`` are masks. ``bounds`` is west, south, east and north.

    ``grid``, from an earlier run, is used as it is in place of the reference's.
    """

    aoi: Any = None
    bounds: tuple[float, float, float, float] | None = None
    exclude: tuple[Any, ...] = ()
    grid: "Grid | None" = None
