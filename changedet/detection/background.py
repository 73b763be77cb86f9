"""The background: how much unchanged ground varies around each place, at each scale.

It has two parts. Speckle shrinks as smoothing widens, and is measured from fine detail, changed or
not. Wander is what rain, wind and growth add. Quiet ground shows it, or the past does.
"""

import math
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.detection import tuning
from changedet.detection.cells import CELL, nearby_mean, nearby_sum, quotient, roughness, summarise
from changedet.detection.evidence import WANDER_SIGMA, Evidence, Quantity, unit_of
from changedet.detection.rule import Rule
from changedet.estimators.ratio import AMPLITUDE_SIGMA
from changedet.estimators.smoothing import smooth


@dataclass(frozen=True)
class Statistics:
    """Of one evidence in each cell. Those by scale are ``(scales, rows, cols)``.

    Attributes:
        valid: The share of pixels that have evidence.
        credible: The share that can be believed.
        highest, lowest: The extremes, by scale.
        detail: The root mean square of the difference between the last two of ``tuning.SCALES``.
        score_power: The mean square under the smoothing of the score.
        wander: The largest that the past gives, or NaN.
    """

    valid: Float32
    credible: Float32
    mean: Float32
    highest: Float32
    lowest: Float32
    detail: Float32
    roughness: Float32
    score_power: Float32
    wander: Float32


@dataclass(frozen=True)
class Background:
    """By scale, ``tuning.SCALES`` and then ``BROAD``: what each cell shows, and what chance would.

    Attributes:
        speckle: The standard deviation of the speckle alone.
        spread: That of unchanged ground.
        significant: The least departure that unchanged ground cannot explain.
    """

    highest: Float32
    lowest: Float32
    speckle: Float32
    spread: Float32
    significant: Float32


def score_sigma(evidence: Evidence, rule: Rule) -> float:
    """The smoothing of the score. For a pixelwise rule it stays within the window."""
    if not rule.pixelwise:
        return tuning.SCALES[1 if evidence.in_decibels else 2]
    # Many windows have an r of exactly 0. Their neighbours rank them, so that any rate can be met.
    return math.sqrt(rule.window**2 / 12 - AMPLITUDE_SIGMA**2) if evidence.in_decibels else 0.4


def measure(evidence: Evidence, rule: Rule, cells: Box) -> Statistics:
    """The statistics of ``cells``, from evidence that has a margin around them."""
    departure, sigma = evidence.departure, score_sigma(evidence, rule)
    smoothed = {each: smooth(departure, each) for each in {*tuning.SCALES, sigma}}
    summaries = {each: summarise(values) for each, values in smoothed.items()}
    scales = [summaries[each] for each in tuning.SCALES]
    plain = summarise(departure)
    unknown = np.full_like(plain.mean, np.nan)
    maps = {
        "valid": plain.valid,
        "credible": plain.valid if evidence.credible is None else summarise(evidence.credible).mean,
        "mean": plain.mean,
        "highest": np.stack([each.highest for each in scales]),
        "lowest": np.stack([each.lowest for each in scales]),
        "detail": np.sqrt(summarise(smoothed[tuning.SCALES[1]] - smoothed[tuning.SCALES[2]]).power),
        "roughness": roughness(departure),
        "score_power": summaries[sigma].power,
        "wander": unknown if evidence.wander is None else summarise(evidence.wander).highest,
    }
    return Statistics(**{name: values[cells.index] for name, values in maps.items()})


def fit_background(cells: Statistics, quantity: Quantity, window: int) -> Background:
    """The background of one evidence, whose estimator may have a ``window``."""
    least, unit = tuning.LEAST[quantity], unit_of(quantity)
    broad = np.stack([_smooth_cells(cells, sigma) for sigma in tuning.BROAD])
    highest, lowest = (np.concatenate([fine, broad]) for fine in (cells.highest, cells.lowest))
    strength, grain = _speckle(cells, AMPLITUDE_SIGMA if unit == "dB" else window / math.sqrt(12))
    sigmas = np.array([*tuning.SCALES, *np.hypot(tuning.BROAD, CELL / math.sqrt(12))], np.float32)
    speckle = np.maximum(strength / np.sqrt(sigmas[:, None, None] ** 2 + grain**2), least / 100)

    if np.isnan(cells.wander).all():
        calm = np.maximum(highest, -lowest) < np.maximum(tuning.QUIET * speckle, least)
        # Ground without speckle, such as water that is clipped to zero, does not wander either.
        quiet = cells.valid * calm.all(axis=0) * strength
        sides = (1, -1) if unit == "dB" else (1,)
        found = [_wander(broad[n], speckle[n], quiet, sides) for n in range(-len(broad), 0)]
        wander = np.stack(found[:1] * len(tuning.SCALES) + found)
        allowed = by_scale(tuning.WANDERS[unit]) * wander
    else:
        excess = cells.wander**2 - strength**2 / (WANDER_SIGMA**2 + grain**2)
        wander = np.sqrt(np.maximum(excess, 0))
        allowed = np.float32(tuning.PAST_WANDERS) * wander
    significant = np.sqrt((by_scale(tuning.SIGNIFICANT[unit]) * speckle) ** 2 + allowed**2)
    return Background(highest, lowest, speckle, np.sqrt(speckle**2 + wander**2), significant)


def by_scale(ends: tuple[float, float]) -> Float32:
    """Even steps from the finest scale to the broadest, for maps of ``(scales, rows, cols)``."""
    count = len(tuning.SCALES) + len(tuning.BROAD)
    return np.linspace(*ends, count, dtype=np.float32)[:, None, None]


def _smooth_cells(cells: Statistics, sigma: float) -> Float32:
    """As ``smooth`` does for pixels."""
    total, weight = (nearby_sum(each, sigma) for each in (cells.mean * cells.valid, cells.valid))
    return quotient(total, np.sqrt(weight)) * (cells.valid > 0)


def _wander(values: Float32, speckle: Float32, quiet: Float32, sides: tuple[int, ...]) -> Float32:
    """The spread of quiet ground beyond its speckle.

    Wander goes both ways, and a faint change only one, so the calmer side of 0 shows it.
    """
    excess = values**2 - speckle**2
    found = [nearby_mean(excess, quiet * (side * values > 0), tuning.WIDE) for side in sides]
    return np.asarray(np.sqrt(np.maximum(np.min(found, axis=0), 0)))


def _speckle(cells: Statistics, footprint: float) -> tuple[Float32, Float32]:
    """Its strength and grain: smoothing by sigma leaves ``strength / hypot(sigma, grain)`` of it.

    Roughness tells precisely where speckle is stronger or weaker. How much of it survives as
    detail, on a wider area, tells how far neighbours are correlated.
    """
    near, around = (
        nearby_mean(cells.roughness, cells.valid, sigma) for sigma in (tuning.NEAR, tuning.LOCAL)
    )
    relative = np.where(around > 0, np.clip(quotient(near, around), 1 / 3, 3), np.float32(1))
    detail = nearby_mean(cells.detail, cells.valid, tuning.LOCAL)
    for _ in range(2):  # The edges of changes hold detail too.
        capped = np.minimum(cells.detail, 1.5 * detail * relative)
        detail = nearby_mean(capped, cells.valid, tuning.LOCAL)

    # What Gaussian noise of unit strength would show, for a range of grains.
    grains = footprint * np.linspace(1, 3, 12)
    narrow, wide = (sigma**2 + grains**2 for sigma in tuning.SCALES[1:])
    details = np.sqrt(1 / narrow + 1 / wide - 4 / (narrow + wide))
    ratios = details * grains / (math.sqrt(8 / math.pi) * -np.expm1(-0.25 / grains**2))
    grain, unit = (np.interp(quotient(detail, around), ratios, each) for each in (grains, details))
    return (detail * relative / unit).astype(np.float32), grain.astype(np.float32)
