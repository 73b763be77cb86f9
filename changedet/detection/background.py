"""The background: how much unchanged ground varies around each place, at each scale.

It has two parts. Speckle shrinks as smoothing widens, and is measured from fine detail, changed or
not. Wander is what rain, wind and growth add. Quiet ground shows it, or the past does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.detection import tuning
from changedet.detection.cells import (
    CELL,
    nearby_mean,
    nearby_sum,
    quotient,
    roughness,
    summarise,
)
from changedet.detection.evidence import SIMILARITIES, WANDER_SIGMA, Evidence, Quantity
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
    least, similarity = tuning.LEAST[quantity], quantity in SIMILARITIES
    footprint = window / math.sqrt(12) if similarity else AMPLITUDE_SIGMA
    broad = np.stack([_smooth_cells(cells, sigma) for sigma in tuning.BROAD])
    highest, lowest = (np.concatenate([fine, broad]) for fine in (cells.highest, cells.lowest))
    sigmas = (*tuning.SCALES, *np.hypot(tuning.BROAD, CELL / math.sqrt(12)))
    widths = [math.hypot(sigma, footprint) for sigma in sigmas]
    strength = _speckle_strength(cells, widths[1], widths[2])
    speckle = np.maximum(strength / by_scale(widths), np.float32(least / 100))

    if np.isnan(cells.wander).all():
        outlying = np.maximum(highest, -lowest) > np.maximum(
            tuning.QUIET * speckle, least * tuning.QL
        )
        # Ground without speckle, such as water that is clipped to zero, does not wander either.
        quiet = cells.valid * ~outlying.any(axis=0) * strength
        pairs = zip(broad, speckle[-len(broad) :], strict=True)
        found = [_wander(values, chance, quiet, similarity) for values, chance in pairs]
        wander = np.stack(found[:1] * len(tuning.SCALES) + found)
        allowed = by_scale(tuning.WANDERS_R if similarity else tuning.WANDERS) * wander
    else:
        excess = cells.wander**2 - (strength / math.hypot(WANDER_SIGMA, footprint)) ** 2
        wander = np.sqrt(np.maximum(excess, 0))
        allowed = np.float32(tuning.PAST_WANDERS) * wander
    chance = by_scale(tuning.SIGNIFICANT_R if similarity else tuning.SIGNIFICANT) * speckle
    significant = np.maximum(np.sqrt(chance**2 + allowed**2), np.float32(least))
    return Background(highest, lowest, speckle, np.sqrt(speckle**2 + wander**2), significant)


def by_scale(values: Sequence[float]) -> Float32:
    """One number for each scale, to go with maps of ``(scales, rows, cols)``."""
    return np.array(values, np.float32)[:, None, None]


def _smooth_cells(cells: Statistics, sigma: float) -> Float32:
    """As ``smooth`` does for pixels."""
    total, weight = (nearby_sum(each, sigma) for each in (cells.mean * cells.valid, cells.valid))
    return quotient(total, np.sqrt(weight)) * (cells.valid > 0)


def _wander(values: Float32, speckle: Float32, quiet: Float32, only_falls: bool) -> Float32:
    """The spread of quiet ground beyond its speckle.

    Wander goes both ways, and a faint change only one, so the calmer side counts for more.
    """
    excess = values**2 - (tuning.SLACK * speckle) ** 2
    rises, falls = (
        nearby_mean(excess, quiet * (sign * values > 0), tuning.WREACH) for sign in (1, -1)
    )
    if not only_falls:
        both = nearby_mean(excess, quiet, tuning.WREACH)
        rises = np.float32(tuning.MINSIDE) * (np.minimum(rises, falls) - both) + both
    return np.sqrt(np.maximum(rises, 0))


def _speckle_strength(cells: Statistics, narrow: float, wide: float) -> Float32:
    """The standard deviation of the speckle after smoothing, times the width of that smoothing.

    Roughness tells precisely where speckle is stronger or weaker, but not how much of it survives
    smoothing when neighbours are correlated. The detail between two scales does, on a wider area.
    """
    near, around = (
        nearby_mean(cells.roughness, cells.valid, s) for s in (tuning.NEAR, tuning.LOCAL)
    )
    relative = np.clip(quotient(near, around), 0.25, 2.5)
    detail = nearby_mean(cells.detail, cells.valid, tuning.LOCAL)
    for _ in range(2):  # The edges of changes hold detail too.
        capped = np.minimum(cells.detail, 1.5 * detail * relative)
        detail = nearby_mean(capped, cells.valid, tuning.LOCAL)
    kept = math.sqrt(narrow**-2 + wide**-2 - 4 / (narrow**2 + wide**2))
    return np.asarray(detail * relative * (1.0 / kept), np.float32)
