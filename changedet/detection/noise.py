"""How much unchanged ground varies around each place, at each smoothing.

    variance = speckle^2 + clutter^2 + (precision * drift)^2

Speckle shrinks as smoothing widens, and is measured from fine detail, changed or not. Clutter is
what moisture, wind and growth add to single fields. A pair measures it on quiet ground nearby, and
each earlier date adds what the place itself has shown. Drift is the part that does not average
out over the dates, so it grows with the ``precision`` by which a departure was multiplied.

Maps are by cell, and those with a first axis run over the fine and then the broad smoothings.
"""

import math
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.detection.baseline import PastVariance
from changedet.detection.cells import CELL, nearby_mean, nearby_sum, quotient, roughness, summarise
from changedet.detection.evidence import SIMILARITIES, Evidence, Quantity
from changedet.detection.parameters import BROAD_SMOOTHINGS, FINE_SMOOTHINGS, TRACKING_SMOOTHING
from changedet.detection.rule import Rule
from changedet.estimators.ratio import AMPLITUDE_SIGMA
from changedet.estimators.smoothing import smooth

TRACKING = FINE_SMOOTHINGS.index(TRACKING_SMOOTHING)
"""The position of the tracking smoothing on the first axis of a map."""
SPECKLE_FLOOR_DIVISOR = 30
"""Speckle is at least the least change over this, so that scores stay finite without any."""
MOST_RELATIVE_SPECKLE = 3
"""A cell's speckle lies within this factor of that of its surroundings."""
MOST_DETAIL = 1.5
"""A cell with more than this times the expected detail holds an edge, and counts as no more."""


@dataclass(frozen=True)
class CellStatistics:
    """What the pixels of one evidence show in each cell.

    Attributes:
        valid: The share of pixels that have evidence.
        credible: The share that can be believed.
        mean: Of the departure.
        highest, lowest: Its extremes at each fine smoothing.
        detail: The root mean square of the difference between the last two fine smoothings.
        roughness: See ``cells.roughness``.
        score_power: The mean square under the smoothing of the score.
        precision: That of the cell's largest departures.
    """

    valid: Float32
    credible: Float32
    mean: Float32
    highest: Float32
    lowest: Float32
    detail: Float32
    roughness: Float32
    score_power: Float32
    precision: Float32


@dataclass(frozen=True)
class Noise:
    """What each cell shows at each smoothing, and what unchanged ground would.

    Attributes:
        highest, lowest: The extremes of the departure.
        speckle: The standard deviation of the speckle alone.
        spread: That of unchanged ground.
        threshold: The least departure that unchanged ground cannot explain.
    """

    highest: Float32
    lowest: Float32
    speckle: Float32
    spread: Float32
    threshold: Float32


def score_smoothing(quantity: Quantity, rule: Rule) -> float:
    """The radius at which the score is smoothed. For a pixelwise rule it is within the window."""
    if not rule.pixelwise:
        return FINE_SMOOTHINGS[-1] if quantity in SIMILARITIES else TRACKING_SMOOTHING
    if quantity in SIMILARITIES:
        # Many windows have an r of exactly 0. Their neighbours rank them, so any rate can be met.
        return 0.4
    return math.sqrt(rule.window**2 / 12 - AMPLITUDE_SIGMA**2)


def by_smoothing(ends: tuple[float, float]) -> Float32:
    """Even steps from the finest smoothing to the broadest, as ``(smoothings, 1, 1)``."""
    count = len(FINE_SMOOTHINGS) + len(BROAD_SMOOTHINGS)
    return np.linspace(*ends, count, dtype=np.float32)[:, None, None]


def measure_cells(evidence: Evidence, rule: Rule, cells: Box) -> CellStatistics:
    """The statistics of ``cells``, which are counted within the evidence and its margin."""
    departure = evidence.departure
    score_radius = score_smoothing(evidence.quantity, rule)
    smoothed = {radius: smooth(departure, radius) for radius in {*FINE_SMOOTHINGS, score_radius}}
    summaries = {radius: summarise(values) for radius, values in smoothed.items()}
    plain = summarise(departure)
    detail = summarise(smoothed[FINE_SMOOTHINGS[1]] - smoothed[FINE_SMOOTHINGS[2]])
    # On a narrow strip, each smoothing shrinks an even change by another factor. That is no detail.
    detail_power = detail.power - np.where(plain.valid < 0.5, detail.mean**2, 0)

    precision = np.ones_like(plain.mean)
    if evidence.precision is not None:
        weight = np.square(smoothed[TRACKING_SMOOTHING])
        weighted = summarise(weight * evidence.precision).mean
        precision = np.maximum(quotient(weighted, summaries[TRACKING_SMOOTHING].power), 1)

    maps = {
        "valid": plain.valid,
        "credible": plain.valid if evidence.credible is None else summarise(evidence.credible).mean,
        "mean": plain.mean,
        "highest": np.stack([summaries[radius].highest for radius in FINE_SMOOTHINGS]),
        "lowest": np.stack([summaries[radius].lowest for radius in FINE_SMOOTHINGS]),
        "detail": np.sqrt(np.maximum(detail_power, 0)),
        "roughness": roughness(departure),
        "score_power": summaries[score_radius].power,
        "precision": precision,
    }
    return CellStatistics(**{name: values[cells.index] for name, values in maps.items()})


def fit_noise(
    cells: CellStatistics, past: PastVariance | None, quantity: Quantity, rule: Rule
) -> Noise:
    """The noise of one evidence in a block of cells and its margin, with its ``past`` if any."""
    parameters = rule.parameters
    is_similarity = quantity in SIMILARITIES
    least = rule.least(quantity)
    sigmas = by_smoothing(parameters.similarity_sigmas if is_similarity else parameters.sigmas)

    broad = np.stack([_smooth_cells(cells, radius) for radius in BROAD_SMOOTHINGS])
    highest = np.concatenate([cells.highest, broad])
    lowest = np.concatenate([cells.lowest, broad])

    # A box of side n blurs as much as a Gaussian with a sigma of n / sqrt(12).
    footprint = rule.window / math.sqrt(12) if is_similarity else AMPLITUDE_SIGMA
    strength, grain = _speckle(cells, footprint, parameters.speckle_radius)
    broad_radii = np.hypot(BROAD_SMOOTHINGS, CELL / math.sqrt(12))
    radii = np.array([*FINE_SMOOTHINGS, *broad_radii], np.float32)[:, None, None]
    speckle = np.maximum(strength / np.sqrt(radii**2 + grain**2), least / SPECKLE_FLOOR_DIVISOR)

    largest = np.maximum(highest, -lowest)
    is_quiet = (largest < np.maximum(parameters.sigmas[1] * speckle, least)).all(axis=0)
    # Ground without speckle, such as water that is clipped to zero, tells nothing of clutter.
    quiet_weight = cells.valid * is_quiet * strength
    nearby = _clutter_nearby(broad, speckle, quiet_weight, is_similarity, rule)
    factors = parameters.similarity_clutter_factors if is_similarity else parameters.clutter_factors
    past = past or PastVariance(np.zeros_like(cells.mean), np.zeros_like(cells.mean))
    own = np.maximum(past.variance - speckle[TRACKING] ** 2, 0)
    own_weight = past.dates / (past.dates + parameters.prior_dates)
    clutter = own_weight * own + (1 - own_weight) * by_smoothing(factors) ** 2 * nearby

    drift = (parameters.drift_db**2 + parameters.lasting_share * own) * (cells.precision**2 - 1)
    threshold = sigmas * np.sqrt(speckle**2 + clutter + drift)
    spread = np.sqrt(speckle**2 + own_weight * own + (1 - own_weight) * nearby)
    return Noise(highest, lowest, speckle, spread, threshold)


def _smooth_cells(cells: CellStatistics, radius: float) -> Float32:
    """What ``smooth`` does for pixels."""
    total = nearby_sum(cells.mean * cells.valid, radius)
    weight = nearby_sum(cells.valid, radius)
    return quotient(total, np.sqrt(weight)) * (cells.valid > 0)


def _clutter_nearby(
    broad: Float32, speckle: Float32, weight: Float32, is_similarity: bool, rule: Rule
) -> Float32:
    """The variance of quiet ground beyond its speckle, at each smoothing.

    Clutter goes both ways and a faint change only one, so the calmer side of 0 shows it. Fine
    smoothings take the value of the first broad one, since speckle drowns their own.
    """
    radius = rule.parameters.regional_radius / math.sqrt(2)
    sides = (1,) if is_similarity else (1, -1)
    variances = []
    for values, own_speckle in zip(broad, speckle[len(FINE_SMOOTHINGS) :], strict=True):
        excess = values**2 - own_speckle**2
        by_side = [nearby_mean(excess, weight * (side * values > 0), radius) for side in sides]
        variances.append(np.maximum(np.min(by_side, axis=0), 0))
    return np.stack(variances[:1] * len(FINE_SMOOTHINGS) + variances)


def _speckle(cells: CellStatistics, footprint: float, radius: float) -> tuple[Float32, Float32]:
    """Its strength and grain: smoothing by a radius leaves ``strength / hypot(radius, grain)``.

    Roughness tells precisely where speckle is stronger or weaker. How much of it survives as
    detail, on a wider area, tells how far neighbours are correlated.
    """
    near = nearby_mean(cells.roughness, cells.valid, CELL)
    around = nearby_mean(cells.roughness, cells.valid, radius)
    relative = np.clip(quotient(near, around), 1 / MOST_RELATIVE_SPECKLE, MOST_RELATIVE_SPECKLE)
    relative = np.where(around > 0, relative, np.float32(1))
    detail = nearby_mean(cells.detail, cells.valid, radius)
    for _ in range(2):  # The edges of changes hold detail too.
        capped = np.minimum(cells.detail, MOST_DETAIL * detail * relative)
        detail = nearby_mean(capped, cells.valid, radius)

    # What Gaussian noise of unit strength would show, for a range of grains.
    grains = footprint * np.linspace(1, 3, 12)
    narrow = FINE_SMOOTHINGS[1] ** 2 + grains**2
    wide = FINE_SMOOTHINGS[2] ** 2 + grains**2
    unit_details = np.sqrt(1 / narrow + 1 / wide - 4 / (narrow + wide))
    unit_roughness = math.sqrt(8 / math.pi) * -np.expm1(-0.25 / grains**2) / grains
    ratios = unit_details / unit_roughness

    measured = quotient(detail, around)
    grain = np.interp(measured, ratios, grains)
    strength = detail * relative / np.interp(measured, ratios, unit_details)
    return strength.astype(np.float32), grain.astype(np.float32)
