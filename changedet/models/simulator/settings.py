"""The settings of a simulated scene. The command line reads its defaults here, without NumPy."""

# ruff: noqa: RUF009

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date, timedelta
from typing import Any, Literal, get_args

from changedet.core.errors import InputError
from changedet.core.geometry import Shape
from changedet.core.limits import MAX_DATES, MAX_LOOKS, MAX_PIXELS, MAX_SIDE, MIN_LOOKS
from changedet.models.simulator.declaration import Declaration, Span, setting

Units = Literal["counts", "power", "complex"]
Change = Literal["both", "correlation", "brightness", "mixed", "none"]
Layout = Literal["shapes", "lava", "eruption"]

MAX_FIELD_CORRELATION = 0.95
MAX_LAVA_SHARE = 0.5

_SHARE = Span(0, 1)
_SOME_DATES = Span(1, MAX_DATES - 1, whole=True)


@dataclass(frozen=True)
class Simulation:
    """A scene, whose pixels depend on these values and nothing else.

    Correlations are those of the intensities. Poisson noise lowers those of the counts.
    """

    size: Shape = setting((512, 512), "Scene", "ROWSxCOLS", "Pixels; one number makes a square.")
    seed: int = setting(
        0, "Scene", Span(0, 2**63 - 1, True), "The same seed and options give the same pixels."
    )
    dates: int = setting(
        3, "Scene", Span(2, MAX_DATES, True), "Images to make: I.tif, J.tif, K.tif, ..."
    )
    units: Units = setting(
        "counts",
        "Scene",
        get_args(Units),
        "Photon counts as uint16, power as float32, or single-look complex values.",
    )
    flux: float = setting(20.0, "Scene", Span(1e-12, 1e12), "The mean count, or linear power.")
    texture: float = setting(
        2.0, "Scene", Span(0, 10), "Standard deviation of the ground's brightness in dB; 0 is flat."
    )
    invalid_share: float = setting(0.0, "Scene", _SHARE, "The share of the scene that is nodata.")

    looks: float = setting(
        1.0, "Speckle", Span(MIN_LOOKS, MAX_LOOKS), "The number of looks; need not be whole."
    )
    correlation: float = setting(
        0.8,
        "Speckle",
        _SHARE,
        "Of the intensities of the first date and each later one, on unchanged ground. "
        "The coherence is its square root.",
    )
    changed_correlation: float = setting(0.1, "Speckle", _SHARE, "The same on changed ground.")
    later_correlation: float | None = setting(
        None, "Speckle", _SHARE, "Between the later dates.", "as --correlation"
    )
    speckle_correlation: float = setting(
        0.0, "Speckle", Span(0, MAX_FIELD_CORRELATION), "Between neighbouring pixels."
    )
    fringes: float = setting(
        0.0, "Speckle", Span(0, 0.5), "The densest fringes of complex dates, in cycles per pixel."
    )

    change: Change = setting(
        "both",
        "Change",
        get_args(Change),
        "What changes; with 'mixed' it varies from shape to shape.",
    )
    contrast: float = setting(
        6.0,
        "Change",
        Span(-60, 60),
        "Change of brightness in dB; half the shapes take the other sign.",
    )
    changed_share: float = setting(0.15, "Change", _SHARE, "The share of the scene that changes.")
    layout: Layout = setting(
        "shapes",
        "Change",
        get_args(Layout),
        "Shapes of many kinds and sizes, one lava flow, or the flow and a patch of ash in which "
        "only the correlation changes.",
    )

    start: str | None = setting(
        None, "Series", "YYYY-MM-DD", "The first date. The files are then named sim_YYYYMMDD.tif."
    )
    interval: int = setting(12, "Series", Span(1, 366, True), "Days from one date to the next.")
    onset: int = setting(1, "Series", _SOME_DATES, "The number of dates before any change.")
    onset_spread: int = setting(
        0, "Series", _SOME_DATES._replace(low=0), "Each change begins up to this many dates later."
    )
    passing_share: float = setting(
        0.0, "Series", _SHARE, "The share of the shapes whose change ends again."
    )
    duration: int = setting(4, "Series", _SOME_DATES, "The dates that a passing change lasts.")
    season: float = setting(
        0.0, "Series", Span(0, 20), "The most that brightness swings either way in a year, in dB."
    )

    def __post_init__(self) -> None:
        self._check_size()
        for name, declared in DECLARED.items():
            value = getattr(self, name)
            if not (declared.accepts(value) or value is DEFAULTS[name]):
                raise self._refusal(name, declared.wanted)
        self._check_speckle()
        self._check_changes()
        try:
            object.__setattr__(self, "start", str(self.days[0]) if self.days else None)
        except (ValueError, OverflowError):
            raise self._refusal("start", "a date such as 2024-01-05") from None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Simulation":
        """Check keyword options. ``size`` may also be one number or ``"ROWSxCOLS"``."""
        for name in options.keys() - DECLARED:
            raise InputError(f"unknown option {name!r}; the options are {', '.join(DECLARED)}")
        # NumPy's scalars become Python's, which JSON can hold.
        plain = {name: v.item() if _is_scalar(v) else v for name, v in options.items()}
        plain["size"] = _parse_size(options.get("size", cls.size))
        return cls(**plain)

    @property
    def days(self) -> list[date]:
        """The day of each date; none without ``start``."""
        if self.start is None:
            return []
        first = date.fromisoformat(str(self.start))
        return [first + timedelta(self.interval * number) for number in range(self.dates)]

    @property
    def is_staggered(self) -> bool:
        """Whether changed ground is as it was on any date but the first."""
        return self.onset + self.onset_spread > 1 or self.passing_share > 0

    @property
    def highest_correlation(self) -> float:
        """The highest correlation with the reference anywhere in the scene."""
        if self.change == "none" or (self.change == "brightness" and self.layout != "eruption"):
            return self.correlation
        return max(self.correlation, self.changed_correlation)

    @property
    def between_later(self) -> float:
        """The correlation between two later dates."""
        if self.later_correlation is not None:
            return self.later_correlation
        return max(self.correlation, self.highest_correlation**2)

    @property
    def filtered_looks(self) -> float:
        """The looks that are spatially correlated: one half for each Gaussian field."""
        return math.floor(2 * self.looks) / 2 if self.speckle_correlation else 0.0

    def _check_size(self) -> None:
        pair = isinstance(self.size, tuple) and len(self.size) == 2
        if not (pair and all(Span(1, MAX_SIDE, True).holds(side) for side in self.size)):
            raise self._refusal("size", f"rows and columns from 1 to {MAX_SIDE:,}")
        if int(self.size[0]) * int(self.size[1]) > MAX_PIXELS:
            raise self._refusal("size", f"at most {MAX_PIXELS:,} pixels")

    def _check_speckle(self) -> None:
        if self.units == "complex" and self.looks != 1:
            raise self._refusal("looks", "1 for complex values")
        if self.units != "complex" and self.fringes:
            raise self._refusal("fringes", "0 without --units complex")
        least = self.highest_correlation**2
        if self.between_later < least - 1e-12:
            reason = f"for dates that each correlate at {self.highest_correlation:g} with the first"
            raise self._refusal("later_correlation", f"at least {least:.6g} {reason}")
        most = MAX_FIELD_CORRELATION * self.filtered_looks / self.looks
        if self.speckle_correlation > most + 1e-12:
            reason = f"with {self.looks:g} looks (a multiple of 0.5 allows more)"
            raise self._refusal("speckle_correlation", f"at most {most:.3g} {reason}")

    def _check_changes(self) -> None:
        if self.onset >= self.dates:
            raise self._refusal("onset", f"less than the {self.dates} dates")
        if self.onset_spread > (most := self.dates - 1 - self.onset):
            raise self._refusal("onset_spread", f"at most {most}, so that every change is seen")
        if self.layout != "shapes" and self.passing_share:
            raise self._refusal("passing_share", "0 for a lava flow")
        if self.layout != "shapes" and self.changed_share > MAX_LAVA_SHARE:
            raise self._refusal("changed_share", f"at most {MAX_LAVA_SHARE} for a lava flow")
        if self.layout != "shapes" and self.change == "mixed":
            raise self._refusal("change", "of one kind for a lava flow")

    def _refusal(self, name: str, wanted: str) -> InputError:
        option = name.replace("_", "-")
        return InputError(f"--{option} must be {wanted}, not {getattr(self, name)!r}")


DECLARED: dict[str, Declaration] = {f.name: f.metadata["declaration"] for f in fields(Simulation)}
DEFAULTS: dict[str, Any] = {field.name: field.default for field in fields(Simulation)}


def _parse_size(size: Any) -> Shape:
    sides = size if isinstance(size, tuple | list) else str(size).lower().split("x")
    if len(sides) not in (1, 2) or not all(str(side).strip().isdecimal() for side in sides):
        raise InputError(f"--size must be ROWSxCOLS or one whole number, not {size!r}")
    return int(sides[0]), int(sides[-1])


def _is_scalar(value: object) -> bool:
    return getattr(value, "ndim", None) == 0
