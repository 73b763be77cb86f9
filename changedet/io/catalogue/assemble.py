"""Assemble what the user gave into one stack."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from changedet.core.arrays import Float32, Images, Model
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.grid import Grid
from changedet.core.notes import Note, listed
from changedet.core.stack import Acquisition, Stack
from changedet.estimators.registration.check import check_registration
from changedet.io.catalogue.passes import Pass
from changedet.io.catalogue.series import arrange_series
from changedet.io.catalogue.target import Target, choose_target
from changedet.io.options import ReadOptions
from changedet.io.probe.channel import Channel
from changedet.io.probe.dates import probe_band
from changedet.io.probe.findings import Finding
from changedet.io.probe.guess import UnitsChoice
from changedet.io.probe.remarks import interference, remarks
from changedet.io.probe.sample import SCAN
from changedet.io.products.images import Image
from changedet.io.products.label import Label
from changedet.io.products.names import polarisation_in
from changedet.io.readers.arrays import Blank
from changedet.io.readers.cubes.planes import CACHE_BYTES
from changedet.io.readers.source import Band, Source
from changedet.models.looks import looks_of, speckle_contrast

IMPLAUSIBLE_LOOKS = 100
CO_POLARISED = ("VV", "HH")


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
    """The stack, and the (dates, patches, rows, cols) sample of its first band."""
    passes, bands, notes, _ = arrange_series(images, options, fewest_dates)
    target = choose_target([_sources(each) for each in passes], options.area)
    probes = _probe_bands(passes, bands, target, options, {})
    kept, skipped = _usable_dates(passes, [found for found, _ in probes], fewest_dates)
    if skipped:
        notes += skipped
        probes = [([found[at] for at in kept], patches[kept]) for found, patches in probes]
    model = _one_model([finding for findings, _ in probes for finding in findings])
    contrasts, findings, notes = [], [], [*notes, *target.notes]
    for found, patches in probes:
        _share_gaps(patches)
        own = [speckle_contrast(date, model) for date in patches]
        measured = zip(found, own, strict=True)
        findings.append(tuple(replace(f, looks=looks_of([c])) for f, c in measured))
        contrasts += own
        notes += [*remarks(found), *interference(found, patches)]
    if estimated := options.looks == "auto":
        looks, note = _estimated_looks(looks_of(contrasts), model)
        notes.append(note)
    else:
        looks = float(options.looks)
    acquisitions = tuple(
        Acquisition(_own_looks(own) or looks if estimated else looks, each.time, each.track)
        for each, own in zip((passes[at] for at in kept), zip(*findings, strict=True), strict=True)
    )
    names, said = tuple(map(_band_name, findings)), tuple(dict.fromkeys(notes))
    stack = Stack(target.grid, names, acquisitions, tuple(findings), model, looks, estimated, said)
    stack = replace(stack, other_files=target.files, cache_bytes=cache_bytes(passes))
    _check_overlap(stack, probes[0][1])
    return check_registration(
        stack, options.coregister, target.area and target.area.inside
    ), probes[0][1]


def open_pass(
    found: Pass,
    options: ReadOptions,
    grid: Grid | None = None,
    encodings: Mapping[str, Any] | None = None,
) -> Stack:
    """One date, which may be empty, on ``grid``. Its looks and its shift are not measured.

    ``encodings``, from ``encodings_of`` an earlier date, take the place of guesses at the units.
    """
    target = choose_target([_sources(found)], replace(options.area, grid=grid))
    probes = _probe_bands([found], found.bands, target, options, encodings or {})
    layers = [tuple(findings) for findings, _ in probes]
    notes = [*target.notes, *(note for band in layers for note in remarks(band))]
    model = _one_model([finding for (finding,) in layers])
    looks = 1.0 if options.looks == "auto" else float(options.looks)
    date = (Acquisition(looks, found.time, found.track),)
    said = tuple(dict.fromkeys(notes))
    return Stack(
        target.grid, found.bands, date, tuple(layers), model, looks, False, said, target.files
    )


def encodings_of(stack: Stack) -> dict[str, Any]:
    """How each band with data on the first date is read, for JSON."""
    firsts = zip(stack.bands, (band[0] for band in stack.layers), strict=True)
    return {
        band: {"units": layer.units, "scale": layer.choice.scale if layer.units == "db" else 1.0}
        for band, layer in firsts
        if isinstance(layer, Finding) and layer.valid_share
    }


def cache_bytes(passes: Sequence[Pass]) -> int:
    """The most that reading these keeps in memory, beside GDAL's cache."""
    sources = {source.name: source for each in passes for source in _sources(each)}
    return min(sum(source.cache_bytes for source in sources.values()), CACHE_BYTES)


def _probe_bands(
    passes: Sequence[Pass],
    bands: Sequence[str],
    target: Target,
    options: ReadOptions,
    encodings: Mapping[str, Any],
) -> list[tuple[list[Finding], Float32]]:
    probes, co_polarised = {}, None
    for band in sorted(bands, key=lambda band: band not in CO_POLARISED):
        stored = encodings.get(band)
        earlier = stored and UnitsChoice(reason="as on earlier dates", basis="earlier", **stored)
        probes[band] = probe_band(_channels(passes, band, target), options, earlier, co_polarised)
        choices = {finding.choice for finding in probes[band][0] if finding.valid_share}
        if band in CO_POLARISED and len(choices) == 1 and (one := choices.pop()).basis == "values":
            co_polarised = one
    return [probes[band] for band in bands]


def _sources(found: Pass) -> list[Source]:
    return list(dict.fromkeys(image.source for image in found.every_image))


def _channels(passes: Sequence[Pass], band: str, target: Target) -> list[list[Channel]]:
    """The slices of each date. A date without this band gets a blank one."""
    dates = []
    for each in passes:
        images = each.images.get(band, ())
        slices = [
            Channel(i, target.place(i.source, i.band), target.covered(i.source)) for i in images
        ]
        if not slices:
            dtype = np.complex64 if each.every_image[0].band.is_complex else np.float32
            blank = Band(1, Blank(target.grid.shape, np.dtype(dtype)))
            source = Source(f"{band} on {each.name}", target.grid, (blank,))
            slices = [Channel(Image(source, blank, Label()), blank, Box(0, 0, 0, 0))]
        dates.append([channel for channel in slices if not channel.covers.is_empty] or slices[:1])
    return dates


def _usable_dates(
    passes: Sequence[Pass], bands: Sequence[Sequence[Finding]], fewest: int
) -> tuple[list[int], list[Note]]:
    """The positions of the dates that hold backscatter, and why others are skipped."""
    dates = list(zip(*bands, strict=True))
    kept = [at for at, date in enumerate(dates) if any(finding.valid_share for finding in date)]
    if len(kept) < fewest:
        empty = next(date[0] for at, date in enumerate(dates) if at not in kept)
        fix = "If its zeros are data, give --nodata none." if 0 in empty.undeclared else ""
        raise InputError(
            f"{empty.channel.name} has no valid pixel: all are fill. "
            + (fix or "Check the file and --nodata.")
        )
    reasons = {"no pixel is valid": sorted(set(range(len(dates))) - set(kept))}
    speckled = [at for at in kept if any(f.valid_share and not f.is_smooth for f in dates[at])]
    if len(speckled) >= max(fewest, 2):
        smooth, kept = sorted(set(kept) - set(speckled)), speckled
        reasons["it has no speckle, and may be an angle or a mask"] = smooth
    return kept, [
        Note("warning", f"Skipping {listed(passes[at].name for at in skipped)}: {reason}.")
        for reason, skipped in reasons.items()
        if skipped
    ]


def _share_gaps(patches: Float32) -> None:
    """Measure all dates on the same pixels, unless that would lose most of them."""
    gaps = np.isnan(patches)
    anywhere = gaps.any(axis=0)
    if len(patches) < 3 or 2 * np.sum(~anywhere) > np.sum(~gaps[0]):
        np.copyto(patches, np.float32(np.nan), where=anywhere)


def _check_overlap(stack: Stack, patches: Float32) -> None:
    """Refuse dates that have nothing in common. An empty sample alone does not prove that."""
    if stack.dates < 2 or (~np.isnan(patches[0]) & ~np.isnan(patches[1:])).any():
        return
    for date in range(1, stack.dates):
        pair = stack.select([0, date])
        if any(not np.isnan(pair.read(box)).all() for box in tiles(stack.grid.shape, SCAN)):
            return
    names = listed(layer.describe()["file"] for layer in stack.layers[0])
    raise InputError(f"No pixel is valid on every date of {names}. Give images of one place.")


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
    """The name that the band has on every date, or else its polarisation or its number."""
    first, polarisation = dates[0].channel.band, dates[0].channel.image.label.polarisation
    is_shared = {finding.channel.band.name for finding in dates} == {first.name} != {""}
    if is_shared and polarisation_in(first.name) == polarisation:
        return first.name
    return polarisation or f"band {first.index}"
