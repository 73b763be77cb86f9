"""Assemble what the user gave into one stack."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from changedet.core.arrays import Float32, Images, Model
from changedet.core.errors import InputError
from changedet.core.geometry import NOWHERE
from changedet.core.grid import Grid
from changedet.core.notes import Note, listed
from changedet.core.stack import Acquisition, Matrix, Stack
from changedet.estimators.registration.check import check_registration
from changedet.io.band import Header
from changedet.io.catalogue.passes import Pass
from changedet.io.catalogue.series import arrange_series
from changedet.io.catalogue.target import Target, choose_target
from changedet.io.options import ReadOptions
from changedet.io.probe.comparison import compare_dates
from changedet.io.probe.dates import BandSample, probe_band
from changedet.io.probe.guess import UnitsChoice
from changedet.io.probe.layer import ImageLayer
from changedet.io.probe.remarks import remarks
from changedet.io.products.names import polarisation_in
from changedet.io.readers.cubes.planes import CACHE_BYTES
from changedet.io.readers.derived import blank_band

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
    """Open the dates to compare, measure their looks, and check them against each other.

    Args:
        images: Paths, addresses, folders, STAC items, arrays, or an object of xarray's.
        options: What the user has said about reading them.
        fewest_dates: With fewer dates of backscatter, they are refused.

    Returns:
        The stack, and the (dates, patches, rows, cols) power that was sampled from its first band.
    """
    series = arrange_series(images, options, fewest_dates)
    stack, samples, target = assemble(series.passes, series.bands, options, fewest_dates)
    names = tuple(_band_name(sample.layers) for sample in samples)
    stack = replace(stack, bands=names, notes=(*series.notes, *stack.notes))
    stack = compare_dates(stack, samples, measures_looks=options.looks == "auto")
    inside = target.area.inside if target.area else None
    return check_registration(stack, options.coregister, inside), samples[0].patches


def open_pass(
    found: Pass,
    options: ReadOptions,
    grid: Grid | None = None,
    encodings: Mapping[str, Any] | None = None,
) -> Stack:
    """A stack of one date, which may be empty. Its looks and its shift are not measured.

    Args:
        found: One of the passes that `list_passes` gave.
        options: What the user has said about reading it.
        grid: The grid to put it on, if not its own.
        encodings: From `encodings_of` an earlier date, in place of guesses at the units.
    """
    options = replace(options, area=replace(options.area, grid=grid))
    return assemble([found], found.bands, options, encodings=encodings)[0]


def assemble(
    passes: Sequence[Pass],
    bands: Sequence[str],
    options: ReadOptions,
    fewest_dates: int = 0,
    encodings: Mapping[str, Any] | None = None,
) -> tuple[Stack, list[BandSample], Target]:
    """Put passes on one grid, and settle the units and the fill of each from a sample.

    Args:
        passes: The dates, of which the first gives the grid unless the options do.
        bands: Those to use. A date that lacks one is empty there.
        options: What the user has said.
        fewest_dates: Unless it is 0, dates with no backscatter are skipped, down to this many.
        encodings: From ``encodings_of`` an earlier date, in place of guesses at the units.

    Returns:
        The stack, the sample of each band, and the grid with its area.
    """
    are_catalogued = all(each.every_image[0].label.is_catalogued for each in passes)
    target = choose_target([each.headers for each in passes], options.area, are_catalogued)
    samples = _probe_bands(passes, bands, target, options, encodings or {})
    notes: list[Note] = []
    if fewest_dates:
        kept = _usable_dates(passes, samples, fewest_dates, notes)
        if len(kept) < len(passes):
            passes = [passes[at] for at in kept]
            samples = [sample.select(kept) for sample in samples]
    notes += target.notes
    for sample in samples:
        notes += remarks(sample.layers)
    every_layer = [layer for sample in samples for layer in sample.layers]
    looks = 1.0 if options.looks == "auto" else float(options.looks)
    stack = Stack(
        grid=target.grid,
        bands=tuple(bands),
        acquisitions=tuple(Acquisition(looks, p.time, p.track, p.since) for p in passes),
        layers=tuple(sample.layers for sample in samples),
        model=_one_model(every_layer),
        looks=looks,
        looks_estimated=False,
        notes=tuple(dict.fromkeys(notes)),
        other_files=target.files,
        cache_bytes=_cache_bytes(passes),
        calibrated=all(layer.is_calibrated for layer in every_layer if layer.valid_share),
        matrix=_matrix(samples, target),
    )
    return stack, samples, target


def encodings_of(stack: Stack) -> dict[str, Any]:
    """How each band with data on the first date is read, for JSON."""
    firsts = zip(stack.bands, (band[0] for band in stack.layers), strict=True)
    return {
        band: {"units": layer.units, "scale": layer.choice.scale if layer.units == "db" else 1.0}
        for band, layer in firsts
        if isinstance(layer, ImageLayer) and layer.valid_share
    }


def _cache_bytes(passes: Sequence[Pass]) -> int:
    """The most that reading these keeps in memory, beside GDAL's cache."""
    headers = {header.name: header for each in passes for header in each.headers}
    return min(sum(header.cache_bytes for header in headers.values()), CACHE_BYTES)


def _probe_bands(
    passes: Sequence[Pass],
    bands: Sequence[str],
    target: Target,
    options: ReadOptions,
    encodings: Mapping[str, Any],
) -> list[BandSample]:
    probes, co_polarised = {}, None
    for band in sorted(bands, key=lambda band: band not in CO_POLARISED):
        stored = encodings.get(band)
        earlier = stored and UnitsChoice(reason="as on earlier dates", basis="earlier", **stored)
        dates = [_slices(each, band, target) for each in passes]
        probes[band] = probe_band(dates, options, earlier, co_polarised)
        choices = {layer.choice for layer in probes[band].layers if layer.valid_share}
        if band in CO_POLARISED and len(choices) == 1 and (one := choices.pop()).basis == "values":
            co_polarised = one
    return [probes[band] for band in bands]


def _slices(found: Pass, band: str, target: Target) -> list[ImageLayer]:
    """Those of a band that reach the grid. A date without this band gets a blank one."""
    slices = [target.place(image) for image in found.images.get(band, ())]
    if slices:
        return [each for each in slices if not each.covers.is_empty] or slices[:1]
    dtype = np.complex64 if found.every_image[0].is_complex else np.float32
    blank = blank_band(Header(f"{band} on {found.name}", target.grid), dtype)
    return [replace(target.place(blank), covers=NOWHERE)]


def _matrix(samples: Sequence[BandSample], target: Target) -> Matrix | None:
    """The cross terms between the bands, if every image of theirs is power and has them."""
    diagonal = []
    for at, sample in enumerate(samples):
        slices = [each for layer in sample.layers for each in layer.slices]
        if all(each.band.cross_terms and each.units == "power" for each in slices):
            diagonal.append(at)
    if len(diagonal) < 2:
        return None

    def cross_term(row: ImageLayer, column: ImageLayer) -> ImageLayer:
        between = str(row.band.label.polarisation), str(column.band.label.polarisation)
        powers = [each.band for each in row.slices]
        # The headers of one matrix may differ, and those of its powers count.
        terms = [replace(power.cross_terms[between], header=power.header) for power in powers]
        first, *others = map(target.place, terms)
        return replace(first, other_slices=tuple(others))

    pairs = combinations((samples[at].layers for at in diagonal), 2)
    return Matrix(tuple(diagonal), tuple(tuple(map(cross_term, *pair)) for pair in pairs))


def _usable_dates(
    passes: Sequence[Pass], samples: Sequence[BandSample], fewest: int, notes: list[Note]
) -> list[int]:
    """The positions of the dates that hold backscatter. ``notes`` gets why others are skipped."""

    def keeping(before: Iterable[int], after: list[int], reason: str) -> list[int]:
        if skipped := [passes[at].name for at in before if at not in after]:
            notes.append(Note("warning", f"Skipping {listed(skipped)}: {reason}."))
        return after

    dates = list(zip(*(sample.layers for sample in samples), strict=True))
    valid = [at for at, date in enumerate(dates) if any(layer.valid_share for layer in date)]
    if len(valid) < fewest:
        raise _no_valid_pixel(next(date[0] for at, date in enumerate(dates) if at not in valid))
    keeping(range(len(dates)), valid, "no pixel is valid")
    speckled = [at for at in valid if any(x.valid_share and not x.is_smooth for x in dates[at])]
    if len(speckled) < max(fewest, 2):
        return valid
    return keeping(valid, speckled, "it has no speckle, and may be an angle or a mask")


def _no_valid_pixel(layer: ImageLayer) -> InputError:
    advice = "Check the file and --nodata."
    if 0 in layer.undeclared:
        advice = "If its zeros are data, give --nodata none."
    elif limits := layer.band.label.valid_range:
        advice = f"Check its valid range, which its tags give as {limits[0]:g} to {limits[1]:g}."
    elif layer.band.mask is not None:
        advice = "Check the file, its mask and --nodata."
    return InputError(f"{layer.name} has no valid pixel: all are fill. {advice}")


def _one_model(layers: Sequence[ImageLayer]) -> Model:
    """Counts and coherence each have a model of their own, and mix with nothing else."""
    for units in ("counts", "coherence"):
        own = [layer for layer in layers if layer.units == units]
        others = [layer for layer in layers if layer.units != units and layer.band.argument]
        if own and others:
            first, second = (
                f"{layer.name} holds {layer.units} ({layer.choice.reason})"
                for layer in (own[0], others[0])
            )
            raise InputError(
                f"{first} but {second}, and the two cannot be mixed.\n"
                "If all dates are in one unit, name it with --units; else convert them."
            )
    return "counts" if any(layer.units == "counts" for layer in layers) else "power"


def _band_name(dates: tuple[ImageLayer, ...]) -> str:
    """The name that the band has on every date, or else its polarisation or its number."""
    first, polarisation = dates[0].band, dates[0].band.label.polarisation
    is_shared = {layer.band.description for layer in dates} == {first.description} != {""}
    if is_shared and polarisation_in(first.description) == polarisation:
        return first.description
    return polarisation or f"band {first.index}"
