"""The options of a run, checked once. Nothing slow is imported: ``--help`` reads the defaults."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict, get_args

from changedet.core.errors import InputError
from changedet.core.limits import MAX_LOOKS, MAX_WINDOW, MIN_LOOKS, MIN_TILE, MIN_WINDOW
from changedet.io.options import UNITS, ReadOptions, Units
from changedet.workflows.options import parsing

Estimator = Literal["ple", "ml", "moments"]
Pairs = Literal["reference", "all"]
Evidence = Literal["both", "correlation", "brightness"]

CHOICES = {
    "units": UNITS,
    "estimator": get_args(Estimator),
    "pairs": get_args(Pairs),
    "evidence": get_args(Evidence),
}

READING = ("units", "looks", "band", "nodata")
ESTIMATION = ("estimator", "window", "pairs")
TRUTH = ("truth_changed", "truth_ignore")
WRITING = ("cog", "co")
RESOURCES = ("jobs", "memory", "scheduler", "tile_size")


class Options(TypedDict, total=False):
    """The keyword options of the public functions: the command line's, with underscores."""

    units: str
    looks: float | str
    band: int | str | Sequence[int | str]
    nodata: float | str | Sequence[float | str] | None
    estimator: str
    window: int
    pairs: str
    evidence: str
    threshold: float | None
    pfa: float | None
    smooth: float | None
    min_size: int
    truth_changed: float | Sequence[float]
    truth_ignore: float | Sequence[float]
    uncertainty: bool
    level: float
    polygons: bool
    report: bool
    cog: bool
    co: Mapping[str, Any] | Sequence[str]
    jobs: int | None
    memory: int | str | None
    scheduler: str | None
    tile_size: int | None


@dataclass(frozen=True)
class Settings:
    """Checked options. Text, as a shell or a manifest gives it, is converted."""

    units: Units | Literal["auto"] = "auto"
    looks: float | Literal["auto"] = "auto"
    band: tuple[int | str, ...] = ()
    nodata: tuple[float | Literal["none"], ...] = ()
    estimator: Estimator = "ple"
    window: int = 5
    pairs: Pairs = "reference"
    evidence: Evidence = "both"
    threshold: float | None = None
    pfa: float | None = None
    smooth: float | None = None
    min_size: int = 1
    truth_changed: tuple[float, ...] = ()
    truth_ignore: tuple[float, ...] = ()
    uncertainty: bool = False
    level: float = 0.9
    polygons: bool = False
    report: bool = False
    cog: bool = False
    co: tuple[tuple[str, str], ...] = ()
    jobs: int | None = None
    memory: int | None = None
    scheduler: str | None = None
    tile_size: int | None = None

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            convert, wanted = _RULES[field.name]
            try:
                checked = field.default if value is None else convert(value)
            except (TypeError, ValueError, OverflowError):
                flag = field.name.replace("_", "-")
                given = " ".join(map(str, value)) if isinstance(value, tuple) else value
                raise InputError(f"--{flag} must be {wanted}, not {given!r}") from None
            object.__setattr__(self, field.name, checked)
        self._refuse_conflicts()

    @classmethod
    def of(cls, options: Mapping[str, Any], *groups: Sequence[str]) -> "Settings":
        """Check the keyword options of a function that takes these groups of them, or all."""
        taken = [name for group in groups or [_RULES] for name in group]
        for name in options.keys() - taken:
            raise InputError(f"{name!r} is no option here; the options are {', '.join(taken)}")
        return cls(**options)

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(self.units, self.band, self.nodata, self.looks)

    @property
    def lists_regions(self) -> bool:
        return self.polygons or self.report

    def _refuse_conflicts(self) -> None:
        if self.threshold is not None and self.pfa is not None:
            raise InputError("--threshold and --pfa each set the threshold; give only one")
        if self.threshold is not None and self.evidence == "brightness":
            raise InputError("--threshold applies to the correlation; use --pfa with brightness")
        if self.smooth and (self.threshold is not None or self.pfa is not None):
            raise InputError("--threshold and --pfa decide each pixel alone; leave out --smooth")
        if self.pairs == "all" and self.estimator != "ple":
            raise InputError(f"--pairs all needs --estimator ple, not {self.estimator}")
        if self.uncertainty and self.estimator == "moments":
            raise InputError("--uncertainty needs a likelihood: use --estimator ple or ml")


def displaced(given: Mapping[str, Any]) -> dict[str, Any]:
    """The inherited options to unset, because ``given`` has another way to make the mask."""
    rivals = ("threshold", "pfa", "smooth")
    chosen = [name for name in rivals if given.get(name) is not None]
    return {name: None for name in rivals if chosen and name not in chosen}


_POSITIVE_WHOLE = (parsing.whole(lambda n: n >= 1), "a whole number of at least 1")
_PROBABILITY = (parsing.number(lambda p: 0 < p < 1), "between 0 and 1")
_FLAG = (parsing.flag, "true or false")
_RULES: dict[str, tuple[Callable[[Any], Any], str]] = {
    **{
        name: (parsing.word(*words), f"one of {', '.join(words)}")
        for name, words in CHOICES.items()
    },
    "looks": (
        parsing.word(
            "auto", otherwise=parsing.number(lambda looks: MIN_LOOKS <= looks <= MAX_LOOKS)
        ),
        f"auto or a number from {MIN_LOOKS:g} to {MAX_LOOKS:g}",
    ),
    "band": (parsing.bands, "a band's number (from 1) or name, each given once"),
    "nodata": (parsing.several(parsing.word("none", otherwise=float)), "a number or none"),
    "window": (
        parsing.whole(lambda side: side % 2 == 1 and MIN_WINDOW <= side <= MAX_WINDOW),
        f"an odd number from {MIN_WINDOW} to {MAX_WINDOW}",
    ),
    "threshold": (parsing.number(lambda r: -1 <= r <= 1), "a correlation, from -1 to 1"),
    "pfa": _PROBABILITY,
    "smooth": (parsing.number(lambda beta: 0 <= beta < math.inf), "a number of at least 0"),
    "min_size": (parsing.whole(lambda n: n >= 0), "a whole number of pixels"),
    "truth_changed": (parsing.values, "numbers"),
    "truth_ignore": (parsing.values, "numbers"),
    "uncertainty": _FLAG,
    "level": _PROBABILITY,
    "polygons": _FLAG,
    "report": _FLAG,
    "cog": _FLAG,
    "co": (parsing.creation_options, "NAME=VALUE"),
    "jobs": _POSITIVE_WHOLE,
    "memory": (parsing.size, "a size such as 800M or 2G"),
    "scheduler": (str, "an address"),
    "tile_size": (parsing.whole(lambda n: n >= MIN_TILE), f"{MIN_TILE} pixels or more"),
}
