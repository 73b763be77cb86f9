"""The guesses and warnings of a probe, as lines for the user."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from changedet.core.notes import Note
from changedet.io.passes import listed
from changedet.io.probe.findings import Finding

LEVEL_GAP_DB = 10
UNIT_NAMES = {"db": "dB"}


def remarks(findings: Sequence[Finding]) -> Iterator[Note]:
    """Notes on the dates of one band. Dates with the same story share a line."""
    for text, names in _grouped(findings, _units_guess):
        if all(finding.choice.sure for finding in findings):
            yield Note("guess", f"Reading {names} as {text}; --units overrides.")
        else:
            yield Note("warning", f"Reading {names} as {text}, which is doubtful; give --units.")
    for text, names in _grouped(findings, _fill_guess):
        yield Note("guess", f"In {names}, {text}")
    for text, names in _grouped(findings, _lost_zeros):
        yield Note("warning", f"In {names}, {text}")
    fullest = max(finding.valid_share for finding in findings)
    given = [finding for finding in findings if finding.channel.image.argument]
    if partial := [f.channel.name for f in given if f.valid_share < fullest / 2]:
        text = f"Over half of the scene is empty in {listed(partial)}, and gets no evidence there."
        yield Note("warning", text)
    for finding in findings:
        yield from _date_remarks(finding, findings[0])


def _grouped(
    findings: Sequence[Finding], story: Callable[[Finding], str]
) -> Iterator[tuple[str, str]]:
    groups = defaultdict(list)
    for finding in findings:
        if text := story(finding):
            groups[text].append(finding.channel.name)
    for text, names in groups.items():
        yield text, listed(names)


def _units_guess(finding: Finding) -> str:
    units, reason = finding.choice.units, finding.choice.reason
    return f"{UNIT_NAMES.get(units, units)} ({reason})" if finding.choice.basis == "values" else ""


def _fill_guess(finding: Finding) -> str:
    if not finding.undeclared:
        return ""
    values = " and ".join(f"{value:.10g}" for value in finding.undeclared)
    override = "; --nodata none keeps zeros" if 0 in finding.undeclared else ""
    return f"taking {values} for fill, which no tag declares{override}."


def _lost_zeros(finding: Finding) -> str:
    channel = finding.channel
    tagged = channel.band.nodata == 0 and 0 in channel.fills
    if tagged and channel.units == "counts" and finding.valid_share < 1:
        return (
            "the nodata tag removes counts of 0, which biases the rest; --nodata none keeps them."
        )
    return ""


def _date_remarks(finding: Finding, reference: Finding) -> Iterator[Note]:
    name = finding.channel.name
    if finding.negatives:
        text = f"{finding.negative_share:.2%} of the pixels ({finding.negatives:,}) are negative"
        yield Note("guess", f"In {name}, {text} and set to 0; for decibels give --units db.")
    if (shift := finding.shift) and shift.matters:
        yield Note(
            "warning",
            f"The content of {name} is shifted by {shift.rows:g} rows and {shift.columns:g} "
            f"columns against {reference.channel.name}, which destroys correlation. "
            "Coregister the images first.",
        )
    if finding.median and reference.median:
        gap = 10 * math.log10(finding.median / reference.median)
        if abs(gap) > LEVEL_GAP_DB:
            yield Note(
                "warning",
                f"{name} is {abs(gap):.0f} dB {'brighter' if gap > 0 else 'darker'} than "
                f"{reference.channel.name} overall. Check that their units and calibration agree.",
            )
