"""One attempt at the maximum for a batch of windows, and whether it converged."""

import math

from changedet.core.jit.decorators import inlined, routine
from changedet.core.jit.lanes import Lanes, get, is_double, like, put, where
from changedet.estimators.correlation.batch import MIN_CORRELATION, Batch
from changedet.estimators.correlation.climb import climb, first_guess, reset_scales
from changedet.estimators.correlation.pair import linked
from changedet.estimators.correlation.scan import highest_peak, scan
from changedet.estimators.method import MAX_CORRELATION

# The status of a window after an attempt.
CONVERGED, IMPRECISE, AMBIGUOUS = 0.0, 1.0, 2.0

# A coarse scan tells two peaks apart when they differ by this much, over the looks.
MIN_MARGIN = 3e-3


@routine
def maximise(batch: Batch, free: int, moving: Lanes) -> Lanes:
    """In the lanes ``moving``, find the best correlation ``free``, and return the status.

    A batch with nodes scans them for the highest peak first; one without climbs from a guess.
    """
    before = get(batch.correlations, free)
    r, covariance, noise = first_guess(batch, free)
    low, high = like(r, MIN_CORRELATION), like(r, MAX_CORRELATION)
    margin = high
    if len(batch.nodes):
        scan(batch, free)
        r, low, high, margin = highest_peak(batch)
    reset_scales(batch)
    wanted = moving & defined(batch, free)
    put(batch.correlations, free, where(wanted, r, before))
    unconverged, imprecise = climb(batch, free, (low, high), noise, wanted)
    if len(batch.nodes):
        rival = margin * batch.looks < MIN_MARGIN
    else:
        # The slope at r = 0 has the sign of the covariance, which tells if r = 0 is a peak.
        inside = get(batch.correlations, free) > 2.0 * MIN_CORRELATION
        rival = (inside & (covariance < 1e-6)) | (~inside & (covariance > 1e-4))
    status = where(rival, like(r, AMBIGUOUS), CONVERGED)
    status = where(unconverged, AMBIGUOUS if is_double(r) else IMPRECISE, status)
    if not is_double(r):
        status = where(imprecise, IMPRECISE, status)
    return where(wanted, status, CONVERGED)


@inlined
def defined(batch: Batch, free: int) -> Lanes:
    """The lanes in which a pair with any weight bears on the correlation ``free``."""
    pairs = like(get(batch.size, 0), 0.0)
    for pair in range(len(batch.pairs)):
        pairs += linked(batch, pair, free)
    return pairs > 0.0


@inlined
def fitted(batch: Batch, free: int) -> Lanes:
    """The correlation as it is reported: 0 on the lower boundary, NaN where undefined."""
    r = get(batch.correlations, free)
    return where(defined(batch, free), where(r > 2.0 * MIN_CORRELATION, r, 0.0), math.nan)
