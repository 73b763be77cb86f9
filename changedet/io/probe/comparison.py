"""What the samples of the dates show side by side: the looks, stripes and no overlap."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from changedet.core.arrays import Float32, Model
from changedet.core.errors import InputError
from changedet.core.geometry import tiles
from changedet.core.notes import Note, listed
from changedet.core.stack import Stack
from changedet.io.probe.artefacts import has_stripes
from changedet.io.probe.dates import LONG_SERIES, BandSample
from changedet.io.probe.sample import SCAN
from changedet.models.looks import looks_of, speckle_contrast

# A filter of 5 x 5 pixels leaves a single look below this, and takes four looks above it.
FILTERED_LOOKS = 30
IMPLAUSIBLE_LOOKS = 100
# These count the looks to about one per cent.
PIXELS_FOR_LOOKS = 50_000
STRIP_ROWS = 32


def compare_dates(stack: Stack, samples: Sequence[BandSample], measures_looks: bool) -> Stack:
    """The stack with the looks of each layer, and with warnings of what would pass for change.

    The patches of the samples are changed: a pixel that one date lacks becomes NaN on all.
    """
    for sample in samples:
        _share_gaps(sample.patches)
    _check_overlap(stack, samples[0].patches)
    if stack.is_coherence:
        return stack
    notes = [note for sample in samples for note in _interference(sample)]
    contrasts = [_contrasts(sample.patches, stack.model) for sample in samples]
    layers = [
        [replace(layer, looks=looks_of([c])) for layer, c in zip(sample.layers, own, strict=True)]
        for sample, own in zip(samples, contrasts, strict=True)
    ]
    pooled = looks_of([contrast for band in contrasts for contrast in band])
    is_smoothed = any(layer.shares_speckle for band in layers for layer in band)
    filtered = is_smoothed and stack.model == "power" and (pooled or 0) > FILTERED_LOOKS
    stack = replace(stack, layers=tuple(map(tuple, layers)), filtered=filtered)
    if measures_looks:
        notes.append(_note_on_looks(pooled, stack.model))
        looks, acquisitions = pooled or 1.0, []
        for acquisition, *bands in zip(stack.acquisitions, *layers, strict=True):
            own = looks_of([1 / (2 * layer.looks + 1) for layer in bands if layer.looks])
            acquisitions.append(replace(acquisition, looks=own or looks))
        stack = replace(stack, looks=looks, looks_estimated=True, acquisitions=tuple(acquisitions))
    return replace(stack, notes=tuple(dict.fromkeys([*stack.notes, *notes])))


def _contrasts(patches: Float32, model: Model) -> list[float | None]:
    """The contrast of speckle on each date. A long series is measured on every third strip."""
    dates, _, rows, columns = patches.shape
    if dates <= LONG_SERIES or patches[0].size < 3 * PIXELS_FOR_LOOKS:
        return [speckle_contrast(date, model) for date in patches]
    height = min(STRIP_ROWS, rows)
    contrasts = []
    for date in patches:
        strips = date[:, : rows - rows % height].reshape(-1, height, columns)
        contrasts.append(speckle_contrast(strips[::3], model) or speckle_contrast(date, model))
    return contrasts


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


def _interference(sample: BandSample) -> Iterator[Note]:
    """Other radars leave stripes, above all in the cross-polarised band, whose echo is weak."""
    layers, patches = sample.layers, sample.patches
    if len(layers) < 2 or layers[0].units == "counts":
        return
    striped = [
        layer.name
        for at, layer in enumerate(layers)
        if has_stripes(patches[at], patches[0 if at else 1])
    ]
    if striped:
        yield Note(
            "warning",
            f"Bright stripes cross {listed(striped)}, as radio interference does, and may be "
            "mapped as change. Use another band or date, or give --exclude.",
        )


def _note_on_looks(looks: float | None, model: Model) -> Note:
    if looks is None:
        return Note(
            "warning", "The speckle is too weak to count the looks, so 1 is assumed. Give --looks."
        )
    if looks > IMPLAUSIBLE_LOOKS and model == "power":
        advice = "If they were filtered, use the originals; else check --units, or give --looks."
        return Note("warning", f"The images show little speckle ({looks:g} looks). {advice}")
    return Note("guess", f"Estimated the number of looks as {looks:g}; --looks overrides.")
