"""The types of the options as keywords, for type checkers. A test keeps them complete."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, TypedDict


class Options(TypedDict, total=False):
    """The keyword options of the public functions: the command line's, with underscores."""

    units: str
    looks: float | str
    band: int | str | Sequence[int | str]
    nodata: float | str | Sequence[float | str] | None
    db_range: Sequence[float] | None
    dates: str | date | Sequence[str | date]
    coregister: bool
    aoi: Any
    bounds: Sequence[float] | None
    exclude: Any
    estimator: str
    window: int
    pairs: str
    event: str | date | None
    kind: str | Sequence[str]
    dem: Any
    sensitivity: str
    evidence: str
    threshold: float | None
    pfa: float | None
    smooth: float | None
    min_size: int
    baseline: int
    confirm: int
    forget: str | date | Sequence[str | date]
    truth_changed: float | Sequence[float]
    truth_ignore: float | Sequence[float]
    uncertainty: bool
    level: float
    polygons: bool
    polygon_format: str
    zones: Any
    only: str | Sequence[str]
    report: bool
    title: str | None
    cog: bool
    co: Mapping[str, Any] | Sequence[str]
    strict: bool
    jobs: int | None
    memory: int | str | None
    scheduler: str | None
    tile_size: int | None
