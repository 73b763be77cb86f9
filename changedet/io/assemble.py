"""Assemble what the user gave into one stack."""

from dataclasses import replace

from changedet.core.arrays import Float32, Images, Model
from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.core.stack import Acquisition, Stack
from changedet.io.align import Placed, intersect
from changedet.io.bands import choose_bands, polarisation
from changedet.io.channel import Channel
from changedet.io.options import ReadOptions
from changedet.io.probe.findings import Finding, probe_band
from changedet.io.probe.remarks import remarks
from changedet.io.probe.shift import measure_shifts
from changedet.models.looks import looks_of, speckle_contrast

IMPLAUSIBLE_LOOKS = 100


def open_stack(images: Images, options: ReadOptions | None = None) -> Stack:
    """Open and probe paths, 2-D arrays, one (dates, rows, cols) array, or one file of dates.

    >>> import numpy as np
    >>> from changedet.core.geometry import Box
    >>> counts = np.random.default_rng(0).negative_binomial(2, 0.4, size=(3, 200, 200))
    >>> stack = open_stack(counts)
    >>> stack.model, round(stack.looks), stack.read(Box(0, 0, 10, 20)).shape
    ('counts', 2, (1, 3, 10, 20))
    """
    return probe_stack(images, options or ReadOptions())[0]


def probe_stack(
    images: Images, options: ReadOptions, fewest_dates: int = 2
) -> tuple[Stack, Float32]:
    """The scene, and the (dates, patches, rows, cols) sample of its first band."""
    chosen = choose_bands(images, options.bands, fewest_dates)
    placed = [Placed(source.name, source.grid) for dates in chosen for source, _ in dates]
    grid, extents, notes = intersect(placed)
    extent = iter(extents)
    channels = [[Channel(*choice, next(extent)) for choice in dates] for dates in chosen]
    probes = [probe_band(dates, options) for dates in channels]
    model = _one_model([finding for findings, _ in probes for finding in findings])
    contrasts, findings = [], []
    for found, patches in probes:
        own = [speckle_contrast(date, model) for date in patches]
        measured = zip(found, own, [None, *measure_shifts(patches)], strict=True)
        findings.append(tuple(replace(f, looks=looks_of([c]), shift=s) for f, c, s in measured))
        contrasts += own
        notes += remarks(findings[-1])
    if estimated := options.looks == "auto":
        looks, note = _estimated_looks(looks_of(contrasts), model)
        notes.append(note)
    else:
        looks = float(options.looks)
    acquisitions = tuple(
        Acquisition(_own_looks(bands) or looks if estimated else looks)
        for bands in zip(*findings, strict=True)
    )
    names, said = tuple(map(_band_name, findings)), tuple(dict.fromkeys(notes))
    stack = Stack(grid, names, acquisitions, tuple(findings), model, looks, estimated, said)
    return stack, probes[0][1]


def _own_looks(bands: tuple[Finding, ...]) -> float | None:
    return looks_of([1 / (2 * finding.looks + 1) for finding in bands if finding.looks])


def _one_model(findings: list[Finding]) -> Model:
    counts = [finding for finding in findings if finding.choice.units == "counts"]
    others = [finding for finding in findings if finding.choice.units != "counts"]
    if counts and others:
        first, second = (
            f"{f.channel.name} holds {f.choice.units} ({f.choice.reason})"
            for f in (counts[0], others[0])
        )
        raise InputError(
            f"{first} but {second}, and the two cannot be mixed.\n"
            "If all dates are in one unit, name it with --units; else convert them."
        )
    return "counts" if counts else "power"


def _estimated_looks(looks: float | None, model: Model) -> tuple[float, Note]:
    if looks is None:
        return 1.0, Note("warning", "Too little speckle to estimate looks; taking 1. Give --looks.")
    if looks > IMPLAUSIBLE_LOOKS and model == "power":
        advice = "If they were filtered, use the originals; else check --units, or give --looks."
        return looks, Note("warning", f"The images show little speckle ({looks:g} looks). {advice}")
    return looks, Note("guess", f"Estimated the number of looks as {looks:g}; --looks overrides.")


def _band_name(dates: tuple[Finding, ...]) -> str:
    first = dates[0].channel
    if {finding.channel.band.name for finding in dates} == {first.band.name} != {""}:
        return first.band.name
    return polarisation(first.source, first.band) or f"band {first.band.index}"
