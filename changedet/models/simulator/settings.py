"""The settings of a simulated scene. The command line reads its defaults here, without NumPy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, get_args

from changedet.core.errors import InputError
from changedet.core.geometry import Shape
from changedet.core.limits import MAX_DATES, MAX_PIXELS, MAX_SIDE

Units = Literal["counts", "power"]
Change = Literal["both", "correlation", "brightness", "mixed", "none"]
Layout = Literal["shapes", "lava", "eruption"]

MAX_FIELD_CORRELATION = 0.95
MAX_LAVA_SHARE = 0.5

_CHOICES = {"units": get_args(Units), "change": get_args(Change), "layout": get_args(Layout)}
_WHOLE_RANGES = {"seed": (0, 2**63 - 1), "dates": (2, MAX_DATES)}
_RANGES = {
    "looks": (0.05, 1000),
    "flux": (1e-12, 1e12),
    "correlation": (0, 1),
    "changed_correlation": (0, 1),
    "later_correlation": (0, 1),
    "speckle_correlation": (0, MAX_FIELD_CORRELATION),
    "contrast": (-60, 60),
    "changed_share": (0, 1),
    "texture": (0, 10),
    "invalid_share": (0, 1),
}


@dataclass(frozen=True)
class Simulation:
    """A scene, whose pixels depend on these values and nothing else.

    Correlations are those of the intensities. Poisson noise lowers those of the counts.

    Attributes:
        size: Rows and columns.
        seed: Chooses the ground and the speckle.
        dates: The reference and the later dates. The change happens after the first.
        units: Photon counts, or the power that they would be drawn from.
        looks: Shape of the gamma law of the speckle; need not be whole.
        flux: Mean count or power of the reference date.
        correlation: Between the reference and each later date, on unchanged ground.
        changed_correlation: The same where the correlation changes.
        later_correlation: Between any two later dates, everywhere. None means ``correlation``.
        speckle_correlation: Between a pixel and the next in its row or column.
        change: What changes. With ``mixed``, each shape takes one of the first three choices.
        contrast: Change of brightness in dB. Half of the shapes take the opposite sign.
        changed_share: Share of the scene that changes.
        layout: Shapes of many kinds and sizes, or one lava flow. An eruption adds a patch of ash
            beside the flow, on top of ``changed_share``, where only the correlation changes.
        texture: Standard deviation of the ground's brightness in dB; 0 is flat.
        invalid_share: Share of the scene that lies outside the swath.
    """

    size: Shape = (512, 512)
    seed: int = 0
    dates: int = 3
    units: Units = "counts"
    looks: float = 1.0
    flux: float = 20.0
    correlation: float = 0.8
    changed_correlation: float = 0.1
    later_correlation: float | None = None
    speckle_correlation: float = 0.0
    change: Change = "both"
    contrast: float = 6.0
    changed_share: float = 0.15
    layout: Layout = "shapes"
    texture: float = 2.0
    invalid_share: float = 0.0

    def __post_init__(self) -> None:
        self._check_size()
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise self._refusal(name, f"one of {', '.join(choices)}")
        for name, (low, high) in _WHOLE_RANGES.items():
            if not _within(getattr(self, name), Integral, low, high):
                raise self._refusal(name, f"a whole number from {low} to {high}")
        for name, (lowest, highest) in _RANGES.items():
            unset = name == "later_correlation" and self.later_correlation is None
            if not (unset or _within(getattr(self, name), Real, lowest, highest)):
                raise self._refusal(name, f"a number from {lowest:g} to {highest:g}")
        self._check_combinations()

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Simulation":
        """Check keyword options. ``size`` may also be one number or ``"ROWSxCOLS"``."""
        names = [field.name for field in fields(cls)]
        for name in options.keys() - names:
            raise InputError(f"unknown option {name!r}; the options are {', '.join(names)}")
        # NumPy's scalars become Python's, which JSON can hold.
        plain = {name: v.item() if _is_scalar(v) else v for name, v in options.items()}
        plain["size"] = _parse_size(options.get("size", cls.size))
        return cls(**plain)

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
        if not (pair and all(_within(side, Integral, 1, MAX_SIDE) for side in self.size)):
            raise self._refusal("size", f"rows and columns from 1 to {MAX_SIDE:,}")
        if int(self.size[0]) * int(self.size[1]) > MAX_PIXELS:
            raise self._refusal("size", f"at most {MAX_PIXELS:,} pixels")

    def _check_combinations(self) -> None:
        least = self.highest_correlation**2
        if self.between_later < least - 1e-12:
            reason = f"for dates that each correlate at {self.highest_correlation:g} with the first"
            raise self._refusal("later_correlation", f"at least {least:.6g} {reason}")
        most = MAX_FIELD_CORRELATION * self.filtered_looks / self.looks
        if self.speckle_correlation > most + 1e-12:
            reason = f"with {self.looks:g} looks (a multiple of 0.5 allows more)"
            raise self._refusal("speckle_correlation", f"at most {most:.3g} {reason}")
        if self.layout != "shapes" and self.changed_share > MAX_LAVA_SHARE:
            raise self._refusal("changed_share", f"at most {MAX_LAVA_SHARE} for a lava flow")
        if self.layout != "shapes" and self.change == "mixed":
            raise self._refusal("change", "of one kind for a lava flow")

    def _refusal(self, name: str, wanted: str) -> InputError:
        option = name.replace("_", "-")
        return InputError(f"--{option} must be {wanted}, not {getattr(self, name)!r}")


def _parse_size(size: Any) -> Shape:
    sides = size if isinstance(size, tuple | list) else str(size).lower().split("x")
    if len(sides) not in (1, 2) or not all(str(side).strip().isdecimal() for side in sides):
        raise InputError(f"--size must be ROWSxCOLS or one whole number, not {size!r}")
    return int(sides[0]), int(sides[-1])


def _is_scalar(value: object) -> bool:
    return getattr(value, "ndim", None) == 0


def _within(value: object, kind: type, low: float, high: float) -> bool:
    return isinstance(value, kind) and low <= value <= high  # type: ignore[operator]
