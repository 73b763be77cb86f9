"""The guesses and warnings of a probe, as lines for the user."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from changedet.core.notes import Note, listed
from changedet.io.probe.fill import FEW_ZEROS
from changedet.io.probe.guess import STRETCHED, UNKNOWN
from changedet.io.probe.layer import ImageLayer

LEVEL_GAP_DB = 10
UNIT_NAMES = {"db": "dB"}
IF_WRONG = {
    "power": "If they are amplitude, the changes in dB are twice as large: give --units amplitude.",
    "amplitude": "If they are power, the changes in dB are half as large: give --units power.",
}
# Stands for the files in a line that several dates share.
FILES = "\0"


def remarks(layers: Sequence[ImageLayer]) -> Iterator[Note]:
    """Notes on the dates of one band. Dates with the same story share a line."""
    fullest = max(layer.valid_share for layer in layers)
    given = [layer for layer in layers if layer.band.argument]
    stories = defaultdict(list)
    for layer in given:
        for note in (*_units(layer), *_fill(layer, fullest), *_level(layer, layers[0])):
            stories[note].append(layer.name)
    for note, names in stories.items():
        yield Note(note.kind, note.text.replace(FILES, listed(names)))
    yield from _calibration(given)
    if clamped := [layer for layer in given if layer.negatives]:
        most = max(clamped, key=lambda layer: layer.negative_share)
        yield Note(
            "guess",
            f"In {listed(layer.name for layer in clamped)}, "
            f"{'up to ' if len(clamped) > 1 else ''}{most.negative_share:.2%} of the pixels "
            f"({most.negatives:,}) are negative and set to 0; for decibels give --units db.",
        )


def _calibration(layers: Sequence[ImageLayer]) -> Iterator[Note]:
    """Say where a product's numbers are compared as they are."""
    numbers = [layer for layer in layers if layer.valid_share and _holds_raw_numbers(layer)]
    if not numbers:
        return
    text = f"No calibration is applied to {listed(layer.name for layer in numbers)}"
    if any(layer.band.label.gain for layer in layers):
        yield Note("warning", f"{text}, unlike the other dates, so changes in dB will be wrong.")
    else:
        yield Note(
            "guess", f"{text}, as none is known. A difference of gain shifts all changes in dB."
        )


def _holds_raw_numbers(layer: ImageLayer) -> bool:
    """Whether it is a product's amplitude or complex samples, with no calibration applied."""
    is_raw = layer.is_complex or (layer.units == "amplitude" and layer.band.is_integer)
    is_known = layer.is_picture or layer.is_calibrated or layer.band.label.gain
    return is_raw and not is_known and layer.choice.reason != STRETCHED


def _units(layer: ImageLayer) -> Iterator[Note]:
    choice = layer.choice
    reading = f"Reading {FILES} as {UNIT_NAMES.get(choice.units, choice.units)} ({choice.reason})"
    if choice.reason == STRETCHED:
        fix = "Give the range of the stretch with --db-range LOW HIGH, or else --units."
        yield Note("warning", f"{reading}, so changes in dB will be wrong. {fix}")
    elif choice.reason == UNKNOWN or not choice.sure:
        yield Note(
            "guess" if choice.sure else "warning",
            f"The units of {FILES} are unknown. Reading them as {choice.units} ({choice.reason})"
            f"{'' if choice.sure else ', which is doubtful'}. {IF_WRONG[choice.units]}",
        )
    elif choice.basis == "values" or (choice.units == "coherence" and choice.basis == "tag"):
        yield Note("guess", f"{reading}; --units overrides.")


def _fill(layer: ImageLayer, fullest: float) -> Iterator[Note]:
    if layer.undeclared:
        values = " and ".join(f"{value:.10g}" for value in layer.undeclared)
        override = "; --nodata none keeps zeros" if 0 in layer.undeclared else ""
        yield Note(
            "guess", f"In {FILES}, taking {values} for fill, which no tag declares{override}."
        )
    if layer.darkest_land and layer.noise_zeros_share:
        text = (
            "taking the zeros that are scattered over dark ground for data; --nodata 0 overrides."
        )
        yield Note("guess", f"In {FILES}, {text}")
    elif layer.noise_zeros_share > FEW_ZEROS and layer.band.nodata == 0:
        text = "the nodata tag removes the zeros of dark water; --nodata none keeps them."
        yield Note("warning", f"In {FILES}, {text}")
    tagged = layer.band.nodata == 0 and 0 in layer.fills
    if tagged and layer.units == "counts" and layer.valid_share < 1:
        text = (
            "the nodata tag removes counts of 0, which biases the rest; --nodata none keeps them."
        )
        yield Note("warning", f"In {FILES}, {text}")
    if any(each.is_border_noise for each in layer.slices):
        text = "is darker than any ground. Leaving it out as border noise; --nodata none keeps it."
        yield Note("warning", f"The margin of {FILES} {text}")
    if layer.valid_share < fullest / 2:
        text = f"Over half of the scene is empty in {FILES}, and cannot be judged there."
        yield Note("warning", text)


def _level(layer: ImageLayer, reference: ImageLayer) -> Iterator[Note]:
    if layer.median and reference.median and layer.units != "coherence":
        gap = 10 * math.log10(layer.median / reference.median)
        if abs(gap) > LEVEL_GAP_DB:
            yield Note(
                "warning",
                f"{FILES} is {abs(gap):.0f} dB {'brighter' if gap > 0 else 'darker'} than "
                f"{reference.name} overall. Check that their units and calibration agree.",
            )
