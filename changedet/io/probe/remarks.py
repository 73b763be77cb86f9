"""The guesses and warnings of a probe, as lines for the user."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from changedet.core.arrays import Float32
from changedet.core.notes import Note, listed
from changedet.io.probe.artefacts import has_stripes
from changedet.io.probe.findings import FEW_ZEROS, Finding
from changedet.io.probe.guess import STRETCHED

LEVEL_GAP_DB = 10
UNIT_NAMES = {"db": "dB"}
# Stands for the files in a line that several dates share.
FILES = "\0"


def remarks(findings: Sequence[Finding]) -> Iterator[Note]:
    """Notes on the dates of one band. Dates with the same story share a line."""
    fullest = max(finding.valid_share for finding in findings)
    given = [finding for finding in findings if finding.channel.image.argument]
    stories = defaultdict(list)
    for finding in given:
        for note in (*_units(finding), *_fill(finding, fullest), *_level(finding, findings[0])):
            stories[note].append(finding.channel.name)
    for note, names in stories.items():
        yield Note(note.kind, note.text.replace(FILES, listed(names)))
    if clamped := [finding for finding in given if finding.negatives]:
        most = max(clamped, key=lambda finding: finding.negative_share)
        yield Note(
            "guess",
            f"In {listed(finding.channel.name for finding in clamped)}, "
            f"{'up to ' if len(clamped) > 1 else ''}{most.negative_share:.2%} of the pixels "
            f"({most.negatives:,}) are negative and set to 0; for decibels give --units db.",
        )


def interference(findings: Sequence[Finding], patches: Float32) -> Iterator[Note]:
    """Other radars leave stripes, above all in the cross-polarised band, whose echo is weak."""
    if len(findings) < 2 or findings[0].units == "counts":
        return
    striped = [
        finding.channel.name
        for at, finding in enumerate(findings)
        if has_stripes(patches[at], patches[0 if at else 1])
    ]
    if striped:
        yield Note(
            "warning",
            f"Bright stripes cross {listed(striped)}, as radio interference does, and may be "
            "mapped as change. Use another band or date, or give --exclude.",
        )


def _units(finding: Finding) -> Iterator[Note]:
    choice = finding.choice
    reading = f"Reading {FILES} as {UNIT_NAMES.get(choice.units, choice.units)} ({choice.reason})"
    if choice.reason == STRETCHED:
        fix = "Give the range of the stretch with --db-range LOW HIGH, or else --units."
        yield Note("warning", f"{reading}, so changes in dB will be wrong. {fix}")
    elif choice.basis == "values" and choice.sure:
        yield Note("guess", f"{reading}; --units overrides.")
    elif choice.basis == "values":
        yield Note("warning", f"{reading}, which is doubtful; give --units.")


def _fill(finding: Finding, fullest: float) -> Iterator[Note]:
    channel = finding.channel
    if finding.undeclared:
        values = " and ".join(f"{value:.10g}" for value in finding.undeclared)
        override = "; --nodata none keeps zeros" if 0 in finding.undeclared else ""
        yield Note(
            "guess", f"In {FILES}, taking {values} for fill, which no tag declares{override}."
        )
    if channel.darkest_land and finding.noise_zeros_share:
        text = (
            "taking the zeros that are scattered over dark ground for data; --nodata 0 overrides."
        )
        yield Note("guess", f"In {FILES}, {text}")
    elif finding.noise_zeros_share > FEW_ZEROS and channel.band.nodata == 0:
        text = "the nodata tag removes the zeros of dark water; --nodata none keeps them."
        yield Note("warning", f"In {FILES}, {text}")
    tagged = channel.band.nodata == 0 and 0 in channel.fills
    if tagged and channel.units == "counts" and finding.valid_share < 1:
        text = (
            "the nodata tag removes counts of 0, which biases the rest; --nodata none keeps them."
        )
        yield Note("warning", f"In {FILES}, {text}")
    if any(each.is_border_noise for each in finding.slices):
        text = "is darker than any ground. Leaving it out as border noise; --nodata none keeps it."
        yield Note("warning", f"The margin of {FILES} {text}")
    if finding.valid_share < fullest / 2:
        text = f"Over half of the scene is empty in {FILES}, and gets no evidence there."
        yield Note("warning", text)


def _level(finding: Finding, reference: Finding) -> Iterator[Note]:
    if finding.median and reference.median:
        gap = 10 * math.log10(finding.median / reference.median)
        if abs(gap) > LEVEL_GAP_DB:
            yield Note(
                "warning",
                f"{FILES} is {abs(gap):.0f} dB {'brighter' if gap > 0 else 'darker'} than "
                f"{reference.channel.name} overall. Check that their units and calibration agree.",
            )
