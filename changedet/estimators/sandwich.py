"""How much of a window's pairwise likelihood is independent evidence.

A pairwise estimate has the sandwich variance J / H^2, where a true likelihood's would have 1 / H
(Chatelain, Lambert-Lacroix and Tourneret 2009, Statistics and Computing 19(3)).
"""

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.jit.decorators import routine
from changedet.core.jit.lanes import LaneArray, Lanes, at_least, at_most, get, like, put, where
from changedet.estimators.correlation.batch import WindowBatch, intensity
from changedet.estimators.correlation.latent import sample_sums
from changedet.estimators.correlation.likelihood import linked, pair_terms, profile, update_scales
from changedet.estimators.method import Method


@routine
def pair_weight(batch: WindowBatch, free: int, raw: LaneArray, scores: LaneArray) -> Lanes:
    """H / J at the batch's correlation: 1 if the pairs' scores are independent, 1 / K if equal.

    H is the sum of the squares of the pairs' scores, and J that of the squares of their sums.
    A score is a sample's derivative along the ridge on which the scales follow r.

    Args:
        batch: Filled, with its correlation at the estimate and its scales near theirs.
        free: Which correlation is estimated.
        raw: ``(dates, samples)``: the batch's samples, with NaN in their gaps.
        scores: ``(2, samples)`` of working memory: a row for one pair, and one for their sums.
    """
    zero = like(get(batch.size, 0), 0.0)
    if len(batch.pairs) == 1:
        return zero + 1.0
    # A Newton step puts the scales on the ridge; a second, not taken, gives its direction.
    for shift in (0.0, 1.0):
        profile(batch, free)
        update_scales(batch, zero + shift, zero >= shift)
    samples = batch.samples
    for i in range(samples.shape[1]):
        put(scores, (1, i), 0.0)
    h = j = zero
    for pair in range(len(batch.pairs)):
        x, y = batch.pairs[pair, 0], batch.pairs[pair, 1]
        z, _, _, z_r, one, other = pair_terms(batch, pair)
        dx, dy, weight = get(batch.steps, x), get(batch.steps, y), linked(batch, pair, free)
        of_m = one.own * (dx - other.a_r) - other.cross * dy
        of_n = other.own * (dy - one.a_r) - one.cross * dx
        of_k = z_r - one.a_p * dx - other.a_p * dy
        sample_sums(batch, pair, z, True)
        total = zero
        for i in range(samples.shape[1]):
            m = intensity(get(samples, (x, i)), batch.counts)
            n = intensity(get(samples, (y, i)), batch.counts)
            k = get(batch.latent, (0, i))
            valid = get(raw, (x, i)) + get(raw, (y, i)) >= 0.0
            score = where(valid, of_m * m + of_n * n + of_k * k, 0.0)
            put(scores, (0, i), score)
            total += score
        mean = total / (weight * get(batch.size, 0))
        for i in range(samples.shape[1]):
            used = (weight > 0.0) & (get(raw, (x, i)) + get(raw, (y, i)) >= 0.0)
            score = where(used, get(scores, (0, i)) - mean, 0.0)
            put(scores, (1, i), get(scores, (1, i)) + score)
            h += score * score
    for i in range(samples.shape[1]):
        j += get(scores, (1, i)) * get(scores, (1, i))
    # Some room above 1, or chance could only ever widen an interval.
    return at_most(at_least(h / j, 1.0 / len(batch.pairs)), 1.25)


def independent_share(r: Float32, method: Method, neighbours: tuple[float, float]) -> Float32:
    """The share of a window's samples that count as independent, for each estimate ``r``.

    The score is mostly a product of two dates, so neighbours' scores correlate as the square of
    their speckle. Its part r / (L + r) comes from the means, and correlates as the speckle does.
    ``neighbours`` is the speckle's correlation with the next pixel down, and across.
    """
    linear = quadratic = 1.0
    lags = np.abs(np.arange(1 - method.window, method.window))
    pairs_at_lag = 1 - lags / method.window
    for correlation in neighbours:
        # A Gaussian point response makes the correlation fall as the square of the distance.
        linear *= pairs_at_lag @ correlation ** (1.0 * lags**2)
        quadratic *= pairs_at_lag @ correlation ** (2.0 * lags**2)
    from_means = r / np.float32(method.looks + r)
    return np.asarray(1 / (quadratic + from_means * (linear - quadratic)), np.float32)
