"""Check a new date against the past of its track, as ``detect`` checks its dates together.

No old file need exist, so the past is the track's usual level, at a fixed sample of the scene.
What can be put right is, with a warning: other units, another calibration, or a shift.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from changedet.core.arrays import Complex64, Float32, decibels_of
from changedet.core.geometry import NO_SHIFT, Box, Shape
from changedet.core.notes import Note, Recurring, listed
from changedet.core.sampling import sample_boxes
from changedet.core.stack import Layer, Registration, Stack
from changedet.estimators.registration.check import check_registration
from changedet.estimators.seams import Seam
from changedet.io.catalogue.assemble import encodings_of
from changedet.io.catalogue.doubts import mixed_calibrations
from changedet.io.catalogue.passes import Pass
from changedet.io.catalogue.surroundings import Surroundings
from changedet.io.options import ReadOptions
from changedet.io.paths import base_name
from changedet.io.probe.artefacts import has_stripes
from changedet.io.products.names import terms
from changedet.workflows.monitor.files import open_date
from changedet.workflows.monitor.pixels import AreaPixels
from changedet.workflows.monitor.state import State, Track

MISTAKEN_UNITS = {"power": ("amplitude", 2.0), "amplitude": ("power", 0.5)}
"""What a date that was read in these units may really hold, and the factor on its decibels."""
LEAST_GAP_DB = 1.5
"""A date whose median lies nearer than this to the usual level is in the right units."""
SAME_ROUGHNESS = 1.33
"""Two dates in the same units differ in roughness by less than this factor."""
CALIBRATION_DB = 10.0
"""A scene that moves by this much all over, and keeps its pattern, has another calibration."""
EVEN_DB = 2.5
"""Ground whose changes differ by less than this has moved as one."""
SAME_GAIN_DB = 5.0
"""A gain this near to the last date's is taken to be the same."""
IMPOSSIBLE_DB = 20.0
"""No flood or frost moves most of a scene by this much."""
LEAST_DRY_SHARE = 0.005
"""Of the sample. A darkening that spares this much may be a flood."""
LARGEST_SEAM_DB = 4.0
"""A larger step along a straight line is taken for a real change."""
AVERAGED_SIDE = 8
"""Changes are averaged over squares of this many pixels a side, to calm the speckle."""
FEWEST_PIXELS = 100
RECENT_DATES = 8


@dataclass
class Checked:
    """A date, and what the checks made of it.

    Attributes:
        as_read: The values of its files, of which the checksums are taken.
        stack: The same, put right.
        traits: In dB for each band: its ``roughness``, by which neighbouring pixels differ, its
            median ``gap`` to the usual level, the ``gain`` that was taken from it, and the step
            at any ``seam``.
        notes: What to say of this date.
        recurring: Further warnings, of a cause that may well hold for the next dates too.
        is_doubtful: It may show change that is none, and so must confirm nothing.
        is_unusable: It is nothing like the past, and so is skipped.
    """

    as_read: Stack
    stack: Stack
    traits: dict[str, dict[str, float]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    recurring: list[Recurring] = field(default_factory=list)
    is_doubtful: bool = False
    is_unusable: bool = False

    def doubt(self, found: Pass, cause: str) -> None:
        """Let the date confirm nothing, and say why."""
        self.is_doubtful = True
        text = f"{cause}, so it confirms nothing. --forget {found.name} withdraws it."
        self.notes.append(Note("warning", f"{_name_of(found)} {text}"))


def check_date(
    found: Pass, reading: ReadOptions, state: State, around: Surroundings | None = None
) -> Checked:
    """Open a date on the state's grid, and check it if its track has a past."""
    stack = open_date(found, reading, state)
    date = Checked(stack, stack)
    if track := state.track_of(found.track, found.bands):
        checks = _Checks(found, reading, state, track, date, around)
        if stack.model == "power":
            checks.check_units()
            checks.check_level()
        if not date.is_unusable:
            checks.check_names()
            checks.check_stripes()
            checks.check_position()
        power = checks.power
    else:
        power = _sample(stack, around)
    if not date.is_unusable:
        roughness = {band: _roughness(values) for band, values in power.items()}
        date.traits["roughness"] = {band: value for band, value in roughness.items() if value}
    return date


def check_seam(date: Checked, found: Pass, seam: Seam | None, state: State) -> None:
    """The last check, once the date has been read whole.

    A dyke or a border can make a real change as straight, so only a new seam is named.
    """
    track = state.track_of(found.track, found.bands)
    if not (seam and track) or date.is_unusable:
        return
    date.traits["seam"] = {track.bands[0]: round(seam.step, 2)}
    recent = state.track_dates(state.tracks.index(track))[-RECENT_DATES:]
    is_known = any("seam" in each.traits for each in recent)
    if seam.step < LARGEST_SEAM_DB and not is_known:
        date.doubt(found, f"{seam}, as a mosaic does")


def _name_of(found: Pass) -> str:
    return f"{found.name} ({listed(found.names)})"


class _Checks:
    """``power`` and ``usual`` hold the ``(patches, rows, cols)`` sample of each band."""

    def __init__(
        self,
        found: Pass,
        reading: ReadOptions,
        state: State,
        track: Track,
        date: Checked,
        around: Surroundings | None,
    ) -> None:
        self.found, self.reading, self.state, self.track = found, reading, state, track
        self.date, self.around = date, around
        self.power = _sample(date.stack, around)
        self.name = _name_of(found)
        self.pixels = AreaPixels.of(state)
        self.number = state.tracks.index(track)
        whole = self.pixels.whole
        boxes = sample_boxes(whole.shape)
        levels = np.stack([whole.level(self.number, len(track.bands), b) for b in boxes], 1)
        self.usual = dict(zip(track.bands, 10 ** (levels / 10), strict=True))
        self.bands = [band for band in date.stack.bands if self._can_compare(band)]

    def check_units(self) -> None:
        """Amplitude has half the level and half the speckle of power, in dB."""
        encodings = encodings_of(self.date.stack)
        others = {band: self._other_units(band, encodings) for band in self.bands}
        wanted = {band: {"units": units, "scale": 1.0} for band, units in others.items() if units}
        if wanted:
            stack = open_date(self.found, self.reading, self.state, encodings | wanted)
            encodings = encodings_of(stack)
            if any(encodings[band] != wanted[band] for band in wanted):
                units = next(iter(wanted.values()))["units"]
                self._skip(f"seems to hold {units}, though its name, tags or --units say not")
                return
            self.date.as_read = self.date.stack = stack
            self.power = _sample(stack, self.around)
        for band, layers in zip(self.date.stack.bands, self.date.stack.layers, strict=True):
            own, earlier = encodings.get(band), self.track.encodings.get(band)
            is_guess = band in wanted or layers[0].describe()["guessed"]
            if own and earlier and own["units"] != earlier["units"] and is_guess:
                self._put_right(
                    own["units"],
                    f"seems to hold {own['units']} and is read as such, but earlier dates held "
                    f"{earlier['units']}. Export all dates alike.",
                )
                return

    def check_level(self) -> None:
        gains, gaps = {}, {}
        for band in self.bands:
            change = decibels_of(self.power[band]) - decibels_of(self.usual[band])
            gaps[band] = float(np.nanmedian(change))
            # Speckle keeps the median of any date a little off the usual level.
            gain = gaps[band] - median(self._recent("gap", band) or [0])
            known = self._recent("gain", band)[-1:]
            if known and abs(gain - known[0]) < min(abs(gain), SAME_GAIN_DB):
                gains[band] = known[0]  # A new estimate for each date would take out the weather.
            elif abs(gain) <= CALIBRATION_DB or self._may_be_flood(gain, change):
                continue
            elif _is_even(change):
                gains[band] = round(gain, 2)
            elif abs(gain) > IMPOSSIBLE_DB:
                self._skip(f"is {_in_words(gain)}, which means other units or another calibration")
                return
        self.date.traits["gap"] = {b: round(gap - gains.get(b, 0), 2) for b, gap in gaps.items()}
        if not gains:
            return
        self.date.traits["gain"] = gains
        self._put_right(
            "calibration",
            f"is {_in_words(max(gains.values(), key=abs))} all over, as with another calibration, "
            "and is scaled back. Calibrate all dates alike.",
        )
        stack = self.date.stack
        factors = {band: 10 ** (-gains.get(band, 0) / 10) for band in stack.bands}
        layers = tuple(
            (_ScaledLayer(layer, factors[band]),)
            for band, (layer,) in zip(stack.bands, stack.layers, strict=True)
        )
        self.date.stack = replace(stack, layers=layers)
        self.power = {band: power * factors[band] for band, power in self.power.items()}

    def check_names(self) -> None:
        last = self.state.track_dates(self.number)[-1]
        names = [base_name(last.origin.names[0]), base_name(self.found.names[0])]
        if notes := list(mixed_calibrations((name, set(terms(name))) for name in names)):
            self.date.is_doubtful = True
            self.date.notes += notes

    def check_stripes(self) -> None:
        if any(has_stripes(self.power[band], self.usual[band]) for band in self.bands):
            self.date.doubt(self.found, "has bright stripes, as radio interference leaves")

    def check_position(self) -> None:
        stack = self.date.stack
        usual = self._usual_layer(next(band for band in stack.bands if band in self.track.bands))
        # The shift is measured on the first band.
        layers = tuple((usual, layer) for (layer,) in stack.layers)
        pair = replace(stack, layers=layers, acquisitions=stack.acquisitions * 2)
        lined_up = check_registration(pair, coregister=True).select([1])
        found = lined_up.acquisitions[0].registration or Registration()
        shift = found.removed
        if self.reading.coregister and shift != NO_SHIFT:
            self.date.notes.append(Note("guess", f"Removed a shift of {shift} from {self.name}."))
            self.date.stack = replace(lined_up, notes=stack.notes)
        elif shift.differs_from(NO_SHIFT):
            self._put_right(
                "shift",
                f"is shifted by {shift} against the earlier dates, and was moved back. "
                "With --coregister, every shift is removed without a warning.",
            )
            self.date.stack = replace(lined_up, notes=stack.notes)
        for box, own in found.places[:1]:
            where = f"rows {box.top} to {box.bottom} and columns {box.left} to {box.right}"
            self.date.doubt(self.found, f"is shifted by {own} in {where} alone")

    def _usual_layer(self, band: str) -> "_UsualLayer":
        bands = self.track.bands
        return _UsualLayer(self.pixels, self.number, len(bands), bands.index(band))

    def _may_be_flood(self, gain: float, change: Float32) -> bool:
        """A flood spares some ground, which the sample shows or ``--stable`` marks."""
        if gain > 0:
            return False
        if "stable" in self.state.settings and gain > -IMPOSSIBLE_DB:
            return True
        cells = _cell_means(change)
        return bool(np.count_nonzero(abs(cells) < EVEN_DB) > LEAST_DRY_SHARE * cells.size)

    def _other_units(self, band: str, encodings: dict[str, Any]) -> str | None:
        """The units that would bring both the level and the speckle near to the usual ones."""
        if encodings.get(band, {}).get("units") not in MISTAKEN_UNITS:
            return None
        units, factor = MISTAKEN_UNITS[encodings[band]["units"]]
        own, usual = decibels_of(self.power[band]), decibels_of(self.usual[band])
        gap = abs(np.nanmedian(own - usual))
        if gap < LEAST_GAP_DB or abs(np.nanmedian(factor * own - usual)) > gap / 2:
            return None
        if not (recent := self._recent("roughness", band)):  # Format 1 did not keep it.
            return units
        ratio = factor * _roughness(self.power[band]) / median(recent)
        return units if 1 / SAME_ROUGHNESS < ratio < SAME_ROUGHNESS else None

    def _recent(self, trait: str, band: str) -> list[float]:
        """Its values on the track's last few dates that have one."""
        dates = self.state.track_dates(self.number)[-RECENT_DATES:]
        traits = [date.traits.get(trait, {}) for date in dates]
        return [values[band] for values in traits if band in values]

    def _can_compare(self, band: str) -> bool:
        if band not in self.usual:
            return False
        shared = (self.power[band] > 0) & (self.usual[band] > 0)
        return int(shared.sum()) >= FEWEST_PIXELS

    def _warn(self, text: str) -> None:
        self.date.notes.append(Note("warning", f"{self.name} {text}"))

    def _put_right(self, cause: str, text: str) -> None:
        self.date.recurring.append(Recurring(cause, self.found.name, f"{self.name} {text}"))

    def _skip(self, cause: str) -> None:
        self.date.is_unusable = True
        self.bands = []
        self._warn(f"{cause}, so it is skipped. Replace the file, and it will be taken in.")


def _sample(stack: Stack, around: Surroundings | None) -> dict[str, Float32]:
    """With the margin, or a flood that fills an area would pass for another calibration."""
    stack = around.widened(stack) if around else stack
    patches = [stack.read(box, shared_gaps=False)[:, 0] for box in sample_boxes(stack.grid.shape)]
    return dict(zip(stack.bands, np.stack(patches, axis=1), strict=True))


def _in_words(gain: float) -> str:
    return f"{abs(gain):.0f} dB {'brighter' if gain > 0 else 'darker'} than usual"


def _roughness(power: Float32) -> float:
    """The median difference in dB between neighbours in a row, or 0 if that is not known."""
    steps = np.abs(np.diff(decibels_of(power[:, ::4])))
    steps = steps[steps > 0]  # Repeated pixels tell nothing.
    return round(float(np.median(steps)), 3) if steps.size >= FEWEST_PIXELS else 0.0


def _is_even(change: Float32) -> bool:
    """Whether nearly all cells have changed by about the same."""
    cells = _cell_means(change)
    return bool(cells.size and np.ptp(np.percentile(cells, [10, 90])) < EVEN_DB)


def _cell_means(change: Float32) -> Float32:
    """Of those cells of the (patches, rows, cols) that have no gap."""
    side = AVERAGED_SIDE
    count, rows, columns = change.shape[0], change.shape[1] // side, change.shape[2] // side
    whole_cells = change[:, : rows * side, : columns * side]
    cells = whole_cells.reshape(count, rows, side, columns, side).mean(axis=(2, 4))
    return np.asarray(cells[np.isfinite(cells)])


@dataclass(frozen=True)
class _PowerLayer:
    """A layer that no file holds. Subclasses give ``read_power``."""

    units = "power"
    is_complex = False

    @property
    def files(self) -> tuple[Path, ...]:
        return ()

    @property
    def block_shape(self) -> Shape:
        return 1, 1

    def read_complex(self, box: Box) -> Complex64:
        raise TypeError("this layer has no phase")

    def describe(self) -> dict[str, Any]:
        return {"file": "the watch", "band": 1}


@dataclass(frozen=True)
class _UsualLayer(_PowerLayer):
    pixels: AreaPixels
    track: int
    bands: int
    band: int

    def read_power(self, box: Box, out: Float32) -> bool:
        out[...] = 10 ** (self.pixels.level(self.track, self.bands, box)[self.band] / 10)
        return bool(np.isnan(out).any())


@dataclass(frozen=True)
class _ScaledLayer(_PowerLayer):
    layer: Layer
    gain: float

    @property
    def block_shape(self) -> Shape:
        return self.layer.block_shape

    def read_power(self, box: Box, out: Float32) -> bool:
        has_gaps = self.layer.read_power(box, out)
        out *= np.float32(self.gain)
        return has_gaps
