"""Faults of the radar that would pass for change: border noise, and interference."""

from itertools import product

import numpy as np

from changedet.core.arrays import Float32, Float64
from changedet.core.geometry import Box
from changedet.io.probe.layer import ImageLayer

# Border noise is darker than any ground (-35 dB), and 20 dB darker than its own scene.
DARKEST_GROUND = 10**-3.5
BELOW_SCENE = 0.01
WIDEST_BORDER = 512
TALLEST_BORDER = 64
TRANSECTS = (0.5, 0.25, 0.75)
TRANSECT_WIDTH = 4
# Speckle stays within this factor (9 dB) of the border's median.
SPECKLE_REACH = 8.0

# Interference runs along the range, which geocoding turns by up to about 15 degrees.
SLOPES = np.arange(-0.3, 0.31, 0.025)
SEGMENTS = 8
LEAST_STRIPE_DB = 3.0
FEWEST_STRIPES = 2
# Rows from a stripe to clear ground: between close stripes, and beside a wide one.
FLANKS = (3, 12)


def border_noise(layer: ImageLayer, median: float) -> float | None:
    """The power below which solid areas are border noise, if a side of the swath has any."""
    covers, darkest = layer.covers, min(DARKEST_GROUND, BELOW_SCENE * median)
    if min(covers.shape) < 32:
        return None
    for transect, direction in product((_along_rows, _along_columns), (1, -1)):
        levels = (_margin_level(transect(layer, at, direction), darkest) for at in TRANSECTS)
        if (middle := next(levels)) and (others := list(filter(None, levels))):
            return SPECKLE_REACH * max(middle, *others)
    return None


def _along_columns(layer: ImageLayer, share: float, direction: int) -> Float32:
    """A few columns' median power, inward from the top or the bottom."""
    covers = layer.covers
    rows, left = min(covers.shape[0], TALLEST_BORDER), covers.left + int(share * covers.shape[1])
    top = covers.top if direction > 0 else covers.bottom - rows
    return _profile(layer, Box(top, left, top + rows, left + TRANSECT_WIDTH), 1)[::direction]


def _profile(layer: ImageLayer, box: Box, axis: int) -> Float32:
    layer.read_power(box, power := np.empty(box.shape, np.float32))
    profile = np.median(power, axis=axis)
    return np.asarray(profile[profile > 0])


def _along_rows(layer: ImageLayer, share: float, direction: int) -> Float32:
    """A few rows' median power, inward from the first column that is valid."""
    covers = layer.covers
    top = covers.top + int(share * covers.shape[0])
    for start in range(covers.left, covers.right, WIDEST_BORDER // 2)[::direction]:
        left = start if direction > 0 else max(start - WIDEST_BORDER // 2, covers.left)
        box = Box(top, left, top + TRANSECT_WIDTH, min(left + WIDEST_BORDER, covers.right))
        if (profile := _profile(layer, box, 0)).size:
            return profile[::direction]
    return np.empty(0, np.float32)


def _margin_level(profile: Float32, darkest: float) -> float | None:
    """A margin is dark from the edge on, and ground begins behind it."""
    ground = profile > SPECKLE_REACH * darkest
    if not ground.any() or (width := int(ground.argmax())) < 4:
        return None
    level = float(np.median(profile[:width]))
    return level if level < darkest else None


def has_stripes(patches: Float32, reference: Float32) -> bool:
    """Whether thin, straight, bright lines cross (patches, rows, cols) and not the reference."""
    count, rows, columns = patches.shape
    if columns < 12 * SEGMENTS or rows < 4 * max(FLANKS):
        return False
    width = columns // SEGMENTS
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        change = 10 * np.log10(patches / reference)
    change[~np.isfinite(change)] = 0
    segments = change[..., : width * SEGMENTS].reshape(count, rows, SEGMENTS, width).mean(axis=-1)
    segments = segments[np.sort(segments.max(axis=1))[:, 1] > LEAST_STRIPE_DB]
    if not segments.size:
        return False
    lines = np.max([_line_contrast(segments, slope * width) for slope in SLOPES], axis=0)
    bright = lines > LEAST_STRIPE_DB
    return bool(np.count_nonzero(bright[:, 1:] & ~bright[:, :-1]) >= FEWEST_STRIPES)


def _line_contrast(segments: Float64, rise: float) -> Float64:
    """By how much the line through each row outshines both its flanks, nearly all along."""
    rows = segments.shape[1]
    at = np.arange(rows)[:, None] + np.round(rise * (np.arange(SEGMENTS) - SEGMENTS / 2 + 0.5))

    def along(offset: int) -> Float64:
        row = np.clip(at + offset, 0, rows - 1).astype(int)
        return np.asarray(segments[:, row, np.arange(SEGMENTS)])

    line = along(0)
    beside = np.array([np.maximum(along(-flank), along(flank)) for flank in FLANKS])
    return np.asarray(np.sort(line - np.maximum(beside, 0), axis=-1)[..., 1].max(axis=0))
