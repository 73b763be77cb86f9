"""A preview's layers in colour, for the quicklook and the HTML report alike.

Scales are perceptually even, and classes take Okabe and Ito's colour-blind-safe colours.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from changedet.core.arrays import Float32, Int8, UInt8
from changedet.detection import classes
from changedet.detection.alerts.record import latest, status_of
from changedet.report.colours import (
    KIND_KEY,
    SKY_BLUE,
    STATUS_KEY,
    VERMILION,
    to_rgba,
)
from changedet.report.preview import AlertPreview, Preview
from changedet.report.wording import Summary, kind_name

NODATA_COLOUR = "#dcd6c8"
_BACKGROUND = "#f1f3f5"
_OUTCOMES = {3: ("found", "#3d4650"), 1: ("false alarm", VERMILION), 2: ("missed", SKY_BLUE)}
# Evenly spaced stops. Viridis and magma are Smith and van der Walt's.
_RAMPS = {
    "gray": "000000 ffffff",
    "viridis": "440154 482475 414487 355f8d 2a788e 21918c 22a884 44bf70 7ad151 bddf26 fde725",
    "magma": "000004 140e36 3b0f70 641a80 8c2981 b73779 de4968 f7705c fe9f6d fecf92 fcfdbf",
    "blue-orange": "003a66 0072b2 8dbedb f7f7f7 f3cf80 e69f00 8a4b00",
}


@dataclass(frozen=True)
class ColourScale:
    """A colour map stretched from ``low`` to ``high``. ``ticks`` replace its three labels."""

    colours: str
    low: float
    high: float
    unit: str = ""
    ticks: Sequence[str] = ()

    def paint(self, values: Float32) -> UInt8:
        """RGBA ``(..., 4)``, transparent where the values are NaN."""
        place = (np.clip(values, self.low, self.high) - self.low) / (self.high - self.low)
        table = np.vstack([self.ramp(256), np.zeros((1, 4), np.uint8)])
        return table.take(np.where(np.isnan(place), 256, place * 255 + 0.5).astype(np.intp), 0)

    def ramp(self, steps: int) -> UInt8:
        """RGBA ``(steps, 4)`` from one end to the other."""
        stops = np.array([to_rgba(f"#{stop}") for stop in _RAMPS[self.colours].split()])
        places = np.linspace(0, len(stops) - 1, steps)
        channels = [np.interp(places, range(len(stops)), channel) for channel in stops.T]
        return np.stack(channels, axis=-1).round().astype(np.uint8)

    def labels(self) -> list[str]:
        """The values at the low end, the middle and the high end."""
        values = self.low, (self.low + self.high) / 2, self.high
        return list(self.ticks) or [f"{value:z.4g}{self.unit}" for value in values]


UNIT_SCALE = ColourScale("viridis", 0, 1)
CHANGE_SCALE = ColourScale("blue-orange", -10, 10, " dB")


@dataclass(frozen=True, eq=False)
class Picture:
    """RGBA ``(rows, cols, 4)``, transparent for nodata, with a scale or a legend of colours."""

    title: str
    rgba: UInt8
    scale: ColourScale | None = None
    legend: dict[str, str] = field(default_factory=dict)
    caption: str = ""


def grey_scale(decibels: Float32) -> ColourScale:
    """A stretch of whole dB, which a few very dark or bright pixels do not move."""
    low, high = _percentiles(decibels, 2, 99)
    return ColourScale("gray", np.floor(low), max(np.ceil(high), np.floor(low) + 1), " dB")


def date_pictures(preview: Preview, captions: Sequence[str] = ()) -> list[Picture]:
    """The dates in dB, under one stretch so that they can be compared."""
    amplitude = preview.amplitude
    if preview.is_coherence:
        dates, scale = amplitude, UNIT_SCALE
        titles = ["Usual coherence", "Across the event"]
    else:
        dates = 20 * np.log10(np.maximum(amplitude, np.float32(1e-30)))
        scale = grey_scale(dates[amplitude > 0])
        titles = ["Before (I)", "After (J)", "After (K)"]
    return [
        Picture(title, scale.paint(date), scale, caption=caption)
        for title, date, caption in zip(titles, dates, [*captions, "", "", ""], strict=False)
    ]


def evidence_pictures(preview: Preview) -> list[Picture]:
    """Those maps of evidence that a run made, the most telling first."""
    maps = [
        ("Polarimetric similarity", preview.polarimetry, UNIT_SCALE),
        ("Coherence", preview.coherence, UNIT_SCALE),
        ("Correlation", preview.correlation, UNIT_SCALE),
        ("Brightness ratio", preview.ratio, CHANGE_SCALE),
    ]
    if preview.score is not None:
        maps.append(("Change score", preview.score, score_scale(preview.score)))
    return [Picture(title, s.paint(values), s) for title, values, s in maps if values is not None]


def mask_pictures(preview: Preview, summary: Summary, see_through: bool = False) -> list[Picture]:
    """The kinds of change and the errors. Unchanged ground is pale, or left out of an overlay."""
    found = []
    if preview.kind is not None:
        # The legend names only the kinds that there are.
        kinds = {
            kind: (kind_name(name, summary), colour)
            for kind, (name, colour) in KIND_KEY.items()
            if kind in preview.kind
        }
        found.append(class_picture("Change", preview.kind, kinds, see_through))
    if preview.change is not None and preview.truth is not None:
        found.append(truth_picture(preview.change, preview.truth, see_through))
    return found


def score_scale(score: Float32) -> ColourScale:
    """A stretch between round numbers that holds nearly all of these scores."""
    low, high = _percentiles(score, 1, 99.8)
    unit = 10.0 ** np.floor(np.log10(high - low) - 0.5) if high > low else 1.0
    low = np.floor(low / unit) * unit
    return ColourScale("magma", low, max(np.ceil(high / unit) * unit, low + unit))


def truth_picture(change: UInt8, truth: Int8, see_through: bool = False) -> Picture:
    """Where the mask agrees with the truth, and how it errs."""
    known = (change != classes.NODATA) & (truth >= 0)
    outcome = np.where(known, (change == classes.CHANGED) + 2 * truth, np.int16(classes.NODATA))
    return class_picture("Against the truth", outcome.astype(np.uint8), _OUTCOMES, see_through)


def class_picture(
    title: str, values: UInt8, names: Mapping[int, tuple[str, str]], see_through: bool = False
) -> Picture:
    """A ``(rows, cols)`` mask, given the name and the colour of each value but 0 and nodata."""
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


def usual_level_picture(preview: AlertPreview) -> Picture:
    """The backscatter that a watch has learnt to expect."""
    scale = grey_scale(preview.usual_db[preview.usual_db > -100])
    return Picture("Usual backscatter", scale.paint(preview.usual_db), scale)


def alert_pictures(preview: AlertPreview) -> list[Picture]:
    """Each pixel's latest alert, coloured by its status and by its onset."""
    status = status_of(preview.records)
    onset = latest(preview.records, "onset")
    has_alert = onset > 0
    scale = onset_scale(preview)
    by_onset = class_picture("", status * (status == classes.NODATA), {}).rgba
    by_onset[has_alert] = date_colours(preview, scale)[onset[has_alert] - 1]
    return [class_picture("Status", status, STATUS_KEY), Picture("Onset", by_onset, scale)]


def onset_scale(preview: AlertPreview) -> ColourScale:
    """A scale in days, from the first onset to the last."""
    onsets = latest(preview.records, "onset")
    numbers = onsets[onsets > 0] if onsets.any() else np.array([1, len(preview.times)])
    first = preview.times[int(numbers.min()) - 1].date()
    last = preview.times[int(numbers.max()) - 1].date()
    ticks = [str(first), "", str(last) if last > first else ""]
    low = first.toordinal()
    return ColourScale("viridis", low, max(last.toordinal(), low + 1), ticks=ticks)


def date_colours(preview: AlertPreview, scale: ColourScale) -> UInt8:
    """RGBA ``(dates, 4)``: the colour of each date of a watch on its `onset_scale`."""
    days = [time.toordinal() for time in preview.times]
    return scale.paint(np.array(days, np.float32))


def pixel_width(summary: Summary) -> float | None:
    """Metres on the ground across one pixel of a run's scene, if that is known."""
    size = summary["scene"]["grid"].get("pixel_size_m")
    return float(size[1]) if size else None


def scale_bar(columns: int, pixel_width_m: float | None) -> tuple[float, str]:
    """A round length of at most 40% of a scene's width: its share of the width, and its label.

    >>> scale_bar(100, 10), scale_bar(25_000, 10), scale_bar(300, None)
    ((0.2, '200 m'), (0.4, '100 km'), (0.3333333333333333, '100 pixels'))
    """
    width = columns * (pixel_width_m or 1)
    most = 0.4 * width if pixel_width_m else max(0.4 * width, 1)
    decade = 10.0 ** math.floor(math.log10(most))
    length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= most)
    if not pixel_width_m:
        return length / width, f"{length:,.0f} pixel{'s' * (length > 1)}"
    return length / width, f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"
