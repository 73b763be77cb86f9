"""The correlation or coherence that each place would have if it had not changed.

Forest and water are never correlated, so a low value alone says nothing. The usual value is the
first of these that is known:

1. that of earlier pairs of dates, which span about as long;
2. that between the later dates, which an event leaves high: the paper's third image;
3. the commonest on similar ground nearby.

The first two are a *reference* map. All values are in Fisher's z, and maps are by cell.
"""

import math

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.jit.decorators import kernel
from changedet.core.jit.logarithm import log
from changedet.detection.cells import (
    CELL,
    Maps,
    by_column,
    expand,
    mode_of_similar_ground,
    nearby_mean,
    quotient,
    roughness,
    summarise,
)
from changedet.detection.evidence import Evidence, Quantity
from changedet.detection.parameters import BROAD_SMOOTHINGS, Parameters
from changedet.estimators.ratio import AMPLITUDE_SIGMA
from changedet.estimators.smoothing import dilate, reach

SOFTENING = 0.96
"""Keeps Fisher's z finite, since the r of faint counts often reaches 1 by chance."""
ROUGHNESS_HALO = CELL + reach(AMPLITUDE_SIGMA)
"""The pixels below a cell and to its right on which its ``difference_roughness`` depends. Its last
differences reach into the next cell, whose gain comes from all of that cell's amplitudes."""
UNIFORM_DEVIATIONS = 4
"""A reference is uniform where it lies within so many mean deviations of its surroundings."""
GROWTH_EXPONENT, LEAST_GROWTH = 0.3, 1.1
"""A loss that multiplies the variance of the dates' difference by some factor multiplies its
roughness by the root of that. A lower power is asked for, and never less than this growth."""


def fisher_z(r: Float32) -> Float32:
    """Fisher's z of a correlation or a coherence, whose noise hardly depends on its value.

    >>> fisher_z(np.float32([0, 0.1, 0.7, 1])).round(2)
    array([0.  , 0.1 , 0.85, 2.03], dtype=float32)
    """
    z = np.empty(r.shape, np.float32)
    _fisher_z(r.astype(np.float32, copy=False).ravel(), z.ravel())
    return z


def from_fisher_z(z: float) -> float:
    """The inverse of ``fisher_z``."""
    return float(np.tanh(SOFTENING * z) / SOFTENING)


def ratio_to_decibels(ratio: Float32) -> Float32:
    """Similarities, or ratios of them, as dB of amplitude, for the histograms of an offset."""
    return np.asarray(20 * np.log10(np.maximum(ratio, np.float32(1e-3))))


def ratio_from_decibels(decibels: float) -> float:
    """The inverse of ``ratio_to_decibels``."""
    return float(10 ** (decibels / 20))


def difference_roughness(before: Float32, after: Float32) -> Float32:
    """By cell, the roughness of the difference of two amplitude images, and that of the first.

    Both are relative to the first image's mean, as ``(2, cell rows, cell cols)``.
    """
    mean = np.maximum(summarise(before).mean, 1e-30)
    gain = np.minimum(mean / np.maximum(summarise(after).mean, 1e-30), 1e12)
    difference = before - after * expand(gain, before.shape)
    return np.asarray(np.stack([roughness(difference), roughness(before)]) / mean, np.float32)


def usual_similarity(
    values: Float32,
    reference: Float32,
    level_db: Float32,
    parameters: Parameters,
    typical: float | None = None,
    roughnesses: Float32 | None = None,
) -> dict[str, Float32]:
    """The maps that ``similarity_evidence`` needs, for a block of cells and its margin.

    Args:
        values: The similarity across the event.
        reference: Its usual value from other dates, NaN where there is none.
        level_db: The brightness before the event in the darkest polarisation. Windy water is as
            bright as land in VV, but not in VH.
        parameters: The engine's constants.
        typical: The value of ground that is known to be stable, to take for similar ground's.
        roughnesses: From ``difference_roughness``, if a fall must show in them too.

    Returns:
        ``usual``; ``by_pixel``, 1 where each pixel's own reference serves better than that; and
        ``credible``, 1 where the ground had something to lose.
    """
    has_reference = ~np.isnan(reference)
    usual, is_uniform = _averaged(reference, parameters)
    credible = np.where(is_uniform, usual, reference) > parameters.least_usual_similarity

    if (~has_reference & ~np.isnan(values)).any():
        if typical is None:
            weights = np.ones_like(values)
            radius, width = parameters.regional_radius, parameters.least_similarity / 3
            similar = mode_of_similar_ground(values, weights, level_db, radius, width)
        else:
            similar = np.full_like(values, typical)
        usual = np.where(has_reference, usual, similar)
        credible = np.where(has_reference, credible, similar > parameters.least_usual_similarity)
    if roughnesses is not None:
        credible &= _speckle_is_renewed(values, usual, roughnesses, parameters)
    maps = {"usual": usual, "by_pixel": has_reference & ~is_uniform, "credible": credible}
    return {name: each.astype(np.float32) for name, each in maps.items()}


def similarity_evidence(
    quantity: Quantity,
    values: Float32,
    reference: Float32 | None,
    usual: Maps,
    parameters: Parameters,
) -> Evidence:
    """The fall of ``(rows, cols)`` ``values`` below the maps of ``usual_similarity``.

    The ``reference`` of each pixel is needed only if some cell is ``by_pixel``.
    """
    departure = np.empty(values.shape, np.float32)
    by_cell = (usual["usual"], usual["by_pixel"], _scale_of(usual["usual"], parameters))
    own = values if reference is None else reference
    _fall_from_usual(values, own, by_column(np.stack(by_cell)), departure)
    return Evidence(quantity, departure, credible=expand(usual["credible"] > 0, values.shape))


def scaled_fall(
    values: Float32, expected: Float32, usual: Float32, parameters: Parameters
) -> Float32:
    """``(rows, cols)`` ``values`` less those ``expected``, in cells of this ``usual`` value."""
    return np.asarray((values - expected) * expand(_scale_of(usual, parameters), values.shape))


def _scale_of(usual: Float32, parameters: Parameters) -> Float32:
    """High values vary more by themselves, so the least change is a share of them."""
    least = usual * np.float32(parameters.least_similarity_share)
    return np.asarray(1 / np.maximum(least / parameters.least_similarity, 1))


def _averaged(reference: Float32, parameters: Parameters) -> tuple[Float32, Bool]:
    """The reference averaged over the surroundings, and where it is uniform in them.

    There the average serves better than each pixel's own value, which is as noisy as the one that
    it is compared with.
    """
    valid = ~np.isnan(reference)
    known = np.nan_to_num(reference)
    near = nearby_mean(known, valid, BROAD_SMOOTHINGS[0])
    further = nearby_mean(known, valid, BROAD_SMOOTHINGS[1])
    around = nearby_mean(known, valid, parameters.speckle_radius)
    noise = nearby_mean(abs(known - near), valid, parameters.speckle_radius)
    apart = np.maximum(abs(near - around), 2 * abs(further - around))
    return around, ~dilate(valid & (apart > UNIFORM_DEVIATIONS * noise), 1)


def _speckle_is_renewed(
    values: Float32, usual: Float32, roughnesses: Float32, parameters: Parameters
) -> Bool:
    """Where the dates' difference is as much rougher than usual as a loss of correlation makes it.

    Shared texture raises r as shared speckle does, so r is also low on featureless ground that has
    not changed. Texture cancels in a difference, whose variance grows as 1 - r. Most of that growth
    is asked for, beyond what the first date shows by itself.
    """
    valid = ~np.isnan(values)
    near = nearby_mean(np.nan_to_num(values), valid, BROAD_SMOOTHINGS[0])
    intact = valid & (near > usual - parameters.least_similarity / 2)

    def against_intact_ground(values: Float32) -> Float32:
        own = nearby_mean(values, valid, BROAD_SMOOTHINGS[0])
        return quotient(own, nearby_mean(values, intact, parameters.regional_radius))

    difference, first_date = map(against_intact_ground, roughnesses)
    expected_growth = (1 - np.tanh(near)) / np.maximum(1 - np.tanh(usual), 1e-3)
    growth = difference / np.maximum(first_date, 1)
    return np.asarray(growth > np.maximum(expected_growth**GROWTH_EXPONENT, LEAST_GROWTH))


@kernel
def _fisher_z(r: Float32, z: Float32) -> None:
    one = np.float32(1)
    for index in range(len(z)):
        softened = r[index] * np.float32(SOFTENING)
        z[index] = np.float32(0.5 / SOFTENING) * log((one + softened) / (one - softened))


@kernel
def _fall_from_usual(values: Float32, reference: Float32, cells: Float32, out: Float32) -> None:
    usual, by_pixel, scale = cells[0], cells[1], cells[2]
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            own, around = reference[row, column], usual[row // CELL, column]
            is_own = (by_pixel[row // CELL, column] > 0) & (not math.isnan(own))
            expected = own if is_own else around
            out[row, column] = (values[row, column] - expected) * scale[row // CELL, column]
