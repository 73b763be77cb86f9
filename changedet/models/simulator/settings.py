"""The settings of a simulated scene. The command line reads its defaults here, without NumPy."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Literal, get_args

from changedet.core.geometry import Shape
from changedet.core.limits import MAX_DATES, MAX_LOOKS, MAX_PIXELS, MAX_SIDE, MIN_LOOKS
from changedet.core.options import OptionSet, option
from changedet.core.parsing import Check, between, whole_between, word

SimulatedUnits = Literal["counts", "power", "complex", "coherence", "c2", "c3", "t3"]
SimulatedChange = Literal["both", "correlation", "brightness", "phase", "mixed", "none"]
Pattern = Literal["shapes", "lava", "eruption"]

MAX_FIELD_CORRELATION = 0.95
MAX_LAVA_SHARE = 0.5

_MATRIX_SIZES = {"c2": 2, "c3": 3, "t3": 3}
_USUAL_LOOKS = {"coherence": 20.0, "c2": 9.0, "c3": 9.0, "t3": 9.0}


def _size(value: Any) -> Shape:
    sides = value if isinstance(value, tuple | list) else str(value).lower().split("x")
    rows, columns = [*sides, *sides] if len(sides) == 1 else sides
    side = whole_between(1, MAX_SIDE)
    return side.convert(rows), side.convert(columns)


_SIZE = Check(_size, f"ROWSxCOLS or one whole number, from 1 to {MAX_SIDE:,}")
_DAY = Check(lambda day: date.fromisoformat(str(day)).isoformat(), "a date such as 2024-01-05")
_SHARE = between(0, 1)
_SOME_DATES = whole_between(1, MAX_DATES - 1)


@dataclass(frozen=True)
class Simulation(OptionSet):
    """A scene, whose pixels depend on these values and nothing else.

    Correlations are those of the intensities. Poisson noise lowers those of the counts.
    """

    size: Shape = option(
        (512, 512), "Scene", _SIZE, "Pixels; one number makes a square.", "ROWSxCOLS", "512x512"
    )
    seed: int = option(
        0,
        "Scene",
        whole_between(0, 2**63 - 1),
        "The same seed and options give the same pixels.",
        "N",
    )
    dates: int = option(
        3, "Scene", whole_between(2, MAX_DATES), "Images to make: I.tif, J.tif, K.tif, ...", "N"
    )
    units: SimulatedUnits = option(
        "counts",
        "Scene",
        word(*get_args(SimulatedUnits)),
        "Photon counts as uint16, power as float32, single-look complex values, the coherence of "
        "each date with the next, or a polarimetric matrix with a band for each element.",
    )
    flux: float = option(
        20.0, "Scene", between(1e-12, 1e12), "The mean count, or linear power.", "NUMBER"
    )
    texture: float = option(
        2.0,
        "Scene",
        between(0, 10),
        "Standard deviation of the ground's brightness; 0 is flat.",
        "DB",
    )
    invalid_share: float = option(
        0.0, "Scene", _SHARE, "The share of the scene that is nodata.", "SHARE"
    )

    looks: float = option(
        None,
        "Speckle",
        between(MIN_LOOKS, MAX_LOOKS),
        "The number of looks. For counts and power it need not be whole.",
        "NUMBER",
        "1; 9 for a matrix; 20 for coherence",
    )
    correlation: float = option(
        0.8,
        "Speckle",
        _SHARE,
        "Of the intensities of the first date and each later one, on unchanged ground. "
        "The coherence is its square root.",
        "R",
    )
    changed_correlation: float = option(0.1, "Speckle", _SHARE, "The same on changed ground.", "R")
    later_correlation: float | None = option(
        None, "Speckle", _SHARE, "Between the later dates.", "R", "as --correlation"
    )
    speckle_correlation: float = option(
        0.0, "Speckle", between(0, MAX_FIELD_CORRELATION), "Between neighbouring pixels.", "R"
    )
    fringes: float = option(
        0.0,
        "Speckle",
        between(0, 0.5),
        "The densest fringes of complex dates, in cycles per pixel.",
        "NUMBER",
    )

    change: SimulatedChange = option(
        "both",
        "Change",
        word(*get_args(SimulatedChange)),
        "What changes; with 'mixed' it varies from shape to shape. 'phase' is that between the "
        "polarisations of a matrix.",
    )
    contrast: float = option(
        6.0,
        "Change",
        between(-60, 60),
        "Change of brightness; half the shapes take the other sign.",
        "DB",
    )
    changed_share: float = option(
        0.15, "Change", _SHARE, "The share of the scene that changes.", "SHARE"
    )
    layout: Pattern = option(
        "shapes",
        "Change",
        word(*get_args(Pattern)),
        "Shapes of many kinds and sizes, one lava flow, or the flow and a patch of ash in which "
        "only the correlation changes.",
    )

    start: str | None = option(
        None, "Series", _DAY, "The first date. The files are then named sim_YYYYMMDD.tif.", "DATE"
    )
    interval: int = option(
        12, "Series", whole_between(1, 366), "From one date to the next.", "DAYS"
    )
    onset: int = option(
        None,
        "Series",
        _SOME_DATES,
        "The number of dates before any change.",
        "N",
        "1; all but the last for coherence",
    )
    onset_spread: int = option(
        0,
        "Series",
        whole_between(0, MAX_DATES - 1),
        "Each change begins up to this many dates later.",
        "N",
    )
    passing_share: float = option(
        0.0, "Series", _SHARE, "The share of the shapes whose change ends again.", "SHARE"
    )
    duration: int = option(4, "Series", _SOME_DATES, "The dates that a passing change lasts.", "N")
    season: float = option(
        0.0, "Series", between(0, 20), "The most that brightness rises and falls in a year.", "DB"
    )

    @property
    def matrix_size(self) -> int:
        """The number of polarisations in each date's matrix, or 0 if the dates are not matrices."""
        return _MATRIX_SIZES.get(self.units, 0)

    @property
    def days(self) -> list[date]:
        """The day of each date; none without ``start``."""
        if self.start is None:
            return []
        first = date.fromisoformat(self.start)
        return [first + timedelta(self.interval * number) for number in range(self.dates)]

    @property
    def is_staggered(self) -> bool:
        """Whether changed ground is as it was on any date but the first."""
        return self.onset + self.onset_spread > 1 or self.passing_share > 0

    @property
    def highest_correlation(self) -> float:
        """The highest correlation with the reference anywhere in the scene."""
        keeps_speckle = self.change in ("brightness", "phase") and self.layout != "eruption"
        if self.change == "none" or keeps_speckle:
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

    def _refuse_conflicts(self) -> None:
        self._fill_in_defaults()
        if math.prod(self.size) > MAX_PIXELS:
            raise self._refusal("size", f"at most {MAX_PIXELS:,} pixels")
        duration = timedelta(self.interval * (self.dates - 1))
        if self.start and date.fromisoformat(self.start) > date.max - duration:
            raise self._refusal("start", f"early enough for the series to end by {date.max}")
        self._check_units()
        self._check_speckle()
        self._check_changes()

    def _fill_in_defaults(self) -> None:
        """Those that depend on the units."""
        last_date = self.dates - 1
        defaults = {
            "looks": _USUAL_LOOKS.get(self.units, 1.0),
            "onset": last_date if self.units == "coherence" else 1,
        }
        for name, value in defaults.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)

    def _check_units(self) -> None:
        if self.units in _USUAL_LOOKS and not self.looks.is_integer():
            raise self._refusal("looks", f"a whole number with --units {self.units}")
        if self.change == "phase" and not self.matrix_size:
            raise self._refusal("units", "c2, c3 or t3 for a change of phase")
        if self.units == "coherence" and self.looks < 2:
            raise self._refusal("looks", "at least 2, since the coherence of one look is always 1")
        if self.units == "coherence" and self.change in ("brightness", "mixed"):
            raise self._refusal("change", "correlation or none, as coherence shows no brightness")
        if self.units == "complex" and self.looks != 1:
            raise self._refusal("looks", "1 for complex values")
        if self.units != "complex" and self.fringes:
            raise self._refusal("fringes", "0 without --units complex")

    def _check_speckle(self) -> None:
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
