"""A preview's layers in colour, for the quicklook and the HTML report alike.

Scales are perceptually even, and classes take Okabe and Ito's colour-blind-safe colours.
"""

from dataclasses import dataclass, field

import numpy as np

from changedet.core.arrays import Float32, Int8, UInt8
from changedet.detection import classes
from changedet.detection.classes import KIND_NAMES
from changedet.report.colours import KIND_COLOURS, to_rgba
from changedet.report.plotting import colormaps
from changedet.report.preview import Preview

NODATA_COLOUR = "#dcd6c8"
_BACKGROUND = "#f1f3f5"
_KINDS = {kind: (name, KIND_COLOURS[kind]) for kind, name in KIND_NAMES.items()}
_OUTCOMES = {3: ("found", "#3d4650"), 1: ("false alarm", "#d55e00"), 2: ("missed", "#56b4e9")}


@dataclass(frozen=True)
class ColourScale:
    """A colour map stretched from ``low`` to ``high``."""

    colours: str
    low: float
    high: float
    unit: str = ""

    def paint(self, values: Float32) -> UInt8:
        """RGBA ``(..., 4)``, transparent where the values are NaN."""
        place = (np.clip(values, self.low, self.high) - self.low) / (self.high - self.low)
        return np.asarray(colormaps[self.colours](place, bytes=True))

    def ramp(self, steps: int) -> UInt8:
        """RGBA ``(steps, 4)`` from one end to the other."""
        return np.asarray(colormaps[self.colours](np.linspace(0, 1, steps), bytes=True))

    def labels(self) -> list[str]:
        """The values at the low end, the middle and the high end."""
        values = self.low, (self.low + self.high) / 2, self.high
        return [f"{value:.4g}{self.unit}" for value in values]


@dataclass(frozen=True, eq=False)
class Picture:
    """RGBA ``(rows, cols, 4)``, transparent for nodata, with a scale or a legend of colours."""

    title: str
    rgba: UInt8
    scale: ColourScale | None = None
    legend: dict[str, str] = field(default_factory=dict)


def date_pictures(preview: Preview) -> list[Picture]:
    """The dates in dB, under one stretch so that they can be compared."""
    amplitude = preview.amplitude
    decibels = 20 * np.log10(np.maximum(amplitude, np.float32(1e-30)))
    low, high = _percentiles(decibels[amplitude > 0], 2, 99)
    scale = ColourScale("gray", np.floor(low), max(np.ceil(high), np.floor(low) + 1), " dB")
    titles = ["Before (I)", "After (J)", "After (K)"]
    return [Picture(t, scale.paint(d), scale) for t, d in zip(titles, decibels, strict=False)]


def correlation_picture(correlation: Float32) -> Picture:
    scale = ColourScale("viridis", 0, 1)
    return Picture("Correlation", scale.paint(correlation), scale)


def score_picture(score: Float32) -> Picture:
    low, high = _percentiles(score, 1, 99.8)
    unit = 10.0 ** np.floor(np.log10(high - low) - 0.5) if high > low else 1.0
    low = np.floor(low / unit) * unit
    scale = ColourScale("magma", low, max(np.ceil(high / unit) * unit, low + unit))
    return Picture("Change score", scale.paint(score), scale)


def kind_picture(kind: UInt8, see_through: bool = False) -> Picture:
    """The mask by kind of change. Unchanged ground is pale, or left out of an overlay."""
    return _class_picture("Change", kind, _KINDS, see_through)


def truth_picture(change: UInt8, truth: Int8, see_through: bool = False) -> Picture:
    """Where the mask agrees with the truth, and how it errs."""
    known = (change != classes.NODATA) & (truth >= 0)
    outcome = np.where(known, (change == classes.CHANGED) + 2 * truth, np.int16(classes.NODATA))
    return _class_picture("Against the truth", outcome.astype(np.uint8), _OUTCOMES, see_through)


def _class_picture(
    title: str, values: UInt8, names: dict[int, tuple[str, str]], see_through: bool
) -> Picture:
    table = np.zeros((256, 4), np.uint8)
    if not see_through:
        table[classes.UNCHANGED] = to_rgba(_BACKGROUND)
    for value, (_, colour) in names.items():
        table[value] = to_rgba(colour)
    return Picture(title, table[values], legend=dict(names.values()))


def _percentiles(values: Float32, low: float, high: float) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    bounds = np.percentile(values[:: values.size // 50_000 + 1], [low, high])
    return float(bounds[0]), float(bounds[1])
