"""The moment estimator: the mean over the pairs (I, J), (I, K), ... of

    r = cov(x, y) / sqrt(var(x) var(y)),

for the values x and y of the two dates in a window. It is the baseline of Chatelain,
Lambert-Lacroix and Tourneret (2009), Statistics and Computing 19(3).
"""

import math

from changedet.core.jit.decorators import routine
from changedet.core.jit.lanes import Lanes, at_least, at_most, get, like, sqrt, where
from changedet.estimators.correlation.batch import Batch
from changedet.estimators.method import MIN_PIXELS


@routine
def mean_pearson(batch: Batch, link: int) -> Lanes:
    """The mean Pearson coefficient of the pairs that a correlation links.

    A pair with a constant date is left out. Values are taken from the window's centre pixel, which
    keeps float32 accurate and makes the variance of a constant window exactly zero.
    """
    size, centre = get(batch.size, 0), len(batch.valid) // 2
    total = pairs = like(size, 0.0)
    for pair in range(len(batch.pairs)):
        if batch.pairs[pair, 2] != link:
            continue
        first, second = batch.pairs[pair, 0], batch.pairs[pair, 1]
        x0, y0 = get(batch.samples, (first, centre)), get(batch.samples, (second, centre))
        sx = sy = sxx = syy = sxy = like(size, 0.0)
        for i in range(len(batch.valid)):
            x = (get(batch.samples, (first, i)) - x0) * get(batch.valid, i)
            y = (get(batch.samples, (second, i)) - y0) * get(batch.valid, i)
            sx, sy, sxx, syy, sxy = sx + x, sy + y, sxx + x * x, syy + y * y, sxy + x * y
        spread = sqrt(sxx - sx * sx / size) * sqrt(syy - sy * sy / size)
        varies = spread > 0.0
        total += where(varies, at_most(at_least((sxy - sx * sy / size) / spread, -1.0), 1.0), 0.0)
        pairs = where(varies, pairs + 1.0, pairs)
    return where((pairs > 0.0) & (size >= MIN_PIXELS), total / pairs, math.nan)
