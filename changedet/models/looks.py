"""The equivalent number of looks, from pairs of nearby pixels.

Two independent pixels ``x``, ``y`` of one mean and ``L`` looks have a contrast whose expectation
is ``1 / (2 L + 1)`` whatever that mean is, so brightness and slow texture drop out:

    power   (x - y)^2 / (x + y)^2                 since x / (x + y) is Beta(L, L)
    counts  ((x - y)^2 - s) / (s (s - 1))         since x given s = x + y is beta-binomial

Contrasts are averaged in small blocks. A block is dropped if its brightness differs from its
neighbours' (an edge), or if its contrast stands out (a line, a target). The lag between the two
pixels grows until the contrast stops rising, which is where the speckle has decorrelated.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float32, Float64, Model

_BLOCK_SIDE = 8
_LONGEST_LAG = 5

_INDEPENDENT_RISE = 1.03
"""Neighbours are independent if the contrast at lag 2 is at most this many times that at lag 1."""
_PLATEAU_RISE = 1.08
"""The contrast has stopped rising when a further lag multiplies it by less than this."""
_TEXTURE_RISE, _TEXTURE_STEADINESS = 1.15, 0.7
"""Texture, not speckle: a rise by less than the first factor, which keeps that share next time."""
_CLIP_DEVIATIONS = 3.5
"""Standard deviations above the typical block at which a block is dropped."""

_FEWEST_PAIRS = 12
_FEWEST_BLOCKS = 50
_LEAST_LOOKS, _MOST_LOOKS = 0.2, 200.0


class _BlockSums(NamedTuple):
    """For each block: its weighted contrasts and their weights, summed, and its pairs."""

    sums: Float64
    weights: Float64
    pairs: Float64


def speckle_contrast(patches: Float32, model: Model) -> float | None:
    """The contrast of speckle, ``1 / (2 L + 1)`` for L looks, or None if the values show none.

    Args:
        patches: ``(patches, rows, cols)`` samples of one date, with NaN where invalid.
        model: Whether they are counts or linear power.
    """
    if model == "power":
        # A zero in power is clipped noise, and says nothing about the speckle.
        positive = np.where(patches > 0, patches, np.float32(np.nan))
        return _plateau(partial(_contrast_at, positive, _power_blocks))
    # The best weights for counts depend on the answer, so start from one look.
    guess = 1 / 3
    for _ in range(2):
        found = _contrast_at(patches[::2], partial(_count_blocks, contrast=guess), lag=2)
        guess = guess if found is None else min(max(found, 0.01), 0.5)
    return _plateau(partial(_contrast_at, patches, partial(_count_blocks, contrast=guess)))


def looks_of(contrasts: Sequence[float | None]) -> float | None:
    """One number of looks for the contrasts of one or more dates, to three digits.

    >>> power = np.random.default_rng(0).gamma(4.0, size=(1, 256, 256)).astype(np.float32)
    >>> round(looks_of([speckle_contrast(power, "power")]), 1)
    4.0
    """
    known = [contrast for contrast in contrasts if contrast is not None]
    if not known:
        return None
    contrast = max(sum(known) / len(known), 1 / (2 * _MOST_LOOKS + 1))
    # Rounding gives one scene the same looks in whichever units it was saved.
    return float(f"{max((1 / contrast - 1) / 2, _LEAST_LOOKS):.3g}")


def _plateau(contrast_at: Callable[[int], float | None]) -> float | None:
    """Speckle's correlation gives a rise that fades; texture gives a slow, steady one."""
    found: list[float] = []
    for lag in range(1, _LONGEST_LAG + 1):
        if (contrast := contrast_at(lag)) is None:
            continue
        found.append(contrast)
        if len(found) == 2 and contrast <= _INDEPENDENT_RISE * found[0]:
            return sum(found) / 2
        if len(found) >= 3:
            start, middle, end = found[-3:]
            is_slow = middle < _TEXTURE_RISE * start
            is_steady = end - middle > _TEXTURE_STEADINESS * (middle - start)
            if is_slow and is_steady:
                return start
            if end <= _PLATEAU_RISE * middle:
                return end
    return found[-1] if found else None


def _contrast_at(
    patches: Float32, blocks: Callable[[Float32, Float32], _BlockSums], lag: int
) -> float | None:
    """The mean over rows and columns. Each direction drops its own edges."""
    sides = [(patches[:, :, lag:], patches[:, :, :-lag]), (patches[:, lag:], patches[:, :-lag])]
    found = [_clipped_mean(blocks(x, y)) for x, y in sides if x.size]
    known = [contrast for contrast in found if contrast is not None]
    return sum(known) / len(known) if known else None


def _power_blocks(x: Float32, y: Float32) -> _BlockSums:
    total = x + y
    contrast = np.square((x - y) / total)
    pairs = _sum_blocks(contrast >= 0)
    sums = _sum_blocks(np.fmax(contrast, 0))  # fmax turns NaN into 0.
    speckled = _away_from_edges(np.fmax(total, 0), sums > 0)
    return _BlockSums(sums[speckled], pairs[speckled], pairs[speckled])


def _count_blocks(x: Float32, y: Float32, contrast: float) -> _BlockSums:
    """Faint pairs are mostly shot noise, so each is weighted by the inverse of its variance."""
    total, square = np.fmax(x + y, 0), np.fmax(np.square(x - y), 0)
    scale = 1 / np.square(total + np.float32(1 / contrast))
    sums, weights = _sum_blocks((square - total) * scale), _sum_blocks(total * (total - 1) * scale)
    speckled = _away_from_edges(total, (_sum_blocks(square) > 0) & (weights > 0))
    return _BlockSums(sums[speckled], weights[speckled], _sum_blocks(total > 1)[speckled])


def _away_from_edges(total: Float32, usable: Bool) -> Bool:
    """The usable blocks that are about as bright as their neighbours.

    A contrast has the same expectation whatever the pair's total, so this choice adds no bias.
    """
    if np.count_nonzero(usable) < _FEWEST_BLOCKS:
        return usable
    level = np.where(usable, np.log(np.where(usable, _sum_blocks(total), 1)), np.nan)
    step = np.zeros(level.shape)  # The largest difference from any of the four neighbours.
    for steps, levels in ((step, level), (step.swapaxes(1, 2), level.swapaxes(1, 2))):
        difference = np.abs(np.diff(levels, axis=1))
        np.fmax(steps[:, 1:], difference, out=steps[:, 1:])
        np.fmax(steps[:, :-1], difference, out=steps[:, :-1])
    ordered = np.sort(step[usable])
    on_uniform_ground = ordered[ordered.size // 5]
    return np.asarray(usable & (step <= 2.5 * on_uniform_ground))


def _sum_blocks(values: Float32 | Bool) -> Float64:
    """(patches, blocks down, blocks across)."""
    count, rows, columns = values.shape
    height, width = min(_BLOCK_SIDE, rows), min(_BLOCK_SIDE, columns)
    whole = values[:, : rows - rows % height, : columns - columns % width]
    strips = whole.reshape(count, -1, height, whole.shape[2]).sum(axis=2, dtype=np.float32)
    blocks = np.einsum("pdaw->pda", strips.reshape(*strips.shape[:2], -1, width))
    return np.asarray(blocks, np.float64)


def _clipped_mean(blocks: _BlockSums) -> float | None:
    """The weighted mean of the blocks that are not too far above the typical one."""
    sums, weights, pairs = blocks
    if pairs.sum() < _FEWEST_PAIRS:
        return None
    # A block with few pairs has a long upper tail of its own, which must not be clipped.
    limit = _CLIP_DEVIATIONS * (1 + 10 / pairs)
    keep = np.ones(sums.size, bool)
    centre = float(np.median(sums / weights))
    for _ in range(4):
        excess = (sums - centre * weights) / np.sqrt(weights)
        # Edges only ever raise a contrast, so the spread is taken from the lower side.
        ordered = np.sort(excess[keep])
        low, middle = ordered[int(0.16 * ordered.size)], ordered[ordered.size // 2]
        if middle > low:
            keep = excess <= middle + limit * (middle - low)
        centre = float(sums[keep].sum() / weights[keep].sum())
    return centre
