"""The one place where a window's samples enter the likelihood.

The series F(z) of the pair's law weighs a latent count k. Newton's method needs its mean
K = z F'/F and its variance, never F itself. The differential equation of F gives

    K_j = z (m - j)(n - j) / (L + j + z (m + n - 2j - 1) + (1 - z) K_(j+1)),      K = K_0,

a continued fraction of positive terms, and the variance K + K K_1 - K^2. For power, read
``z m n`` for the numerator and drop the other terms in z. A few levels above a closed-form tail
give K to about 1e-5 for any counts and looks, with no table and at a fixed cost. For power in
float32, a fit of the whole fraction is faster still (see ``rational``).
"""

from changedet.core.jit.decorators import inlined
from changedet.core.jit.lanes import (
    Lanes,
    at_least,
    get,
    is_double,
    like,
    put,
    rough_inverse_sqrt,
    sqrt,
)
from changedet.estimators.correlation.batch import Batch
from changedet.estimators.correlation.rational import DEGREE

QUICK_DEPTH, EXACT_DEPTH = 4, 10


@inlined
def latent_sums(batch: Batch, x: int, y: int, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Sums over the samples of the dates x and y: of K, of its variance less K, and of K^2.

    Each sample's K is left in ``batch.latent[:, 0]``. In a gap it is 0.
    """
    if batch.counts or is_double(z):
        return _by_fraction(batch, x, y, z)
    return _by_fit(batch, x, y, z)


@inlined
def _by_fit(batch: Batch, x: int, y: int, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    samples, latent, fit, unit = batch.samples, batch.latent, batch.fit, batch.looks + 1.0
    root, looks = sqrt(z) * (1.0 / unit), like(z, batch.looks / unit)
    mean = excess = square = like(z, 0.0)
    for i in range(samples.shape[1]):
        v = root * get(samples, (x, i)) * get(samples, (y, i))
        top, bottom = v + get(fit, (0, DEGREE - 1)), v + get(fit, (1, DEGREE - 1))
        for power in range(DEGREE - 2, 0, -1):
            top, bottom = top * v + get(fit, (0, power)), bottom * v + get(fit, (1, power))
        top, bottom = top * (v * v), bottom * v + get(fit, (1, 0))
        factor = v * v / (looks * bottom + top)
        k = factor * bottom
        put(latent, (i, 0), k * unit)
        mean, excess, square = mean + k, excess + (factor * top - k * k), square + k * k
    return mean * unit, excess * (unit * unit), square * (unit * unit)


@inlined
def _by_fraction(batch: Batch, x: int, y: int, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Short loops, not one long one: the processor then overlaps several samples.

    Each K_j is kept as top / bottom, so that the whole fraction takes one division.
    """
    samples, latent, looks = batch.samples, batch.latent, like(z, batch.looks)
    depth = EXACT_DEPTH if is_double(z) else QUICK_DEPTH
    e = 1.0 if batch.counts or not is_double(z) else 0.0
    w = 1.0 - e * z
    for i in range(samples.shape[1]):
        m, n = _values(batch, x, y, i)
        # Counts end the fraction at a numerator of zero; what lies below need only stay finite.
        m, n = at_least(m - e * depth, 0.0), at_least(n - e * depth, 0.0)
        product, linear = z * m * n, e * z * (m + n) + (looks + depth - e * z)
        put(latent, (i, 0), product)
        put(latent, (i, 1), _tail(w * product, linear, w, looks + depth))
    for i in range(samples.shape[1]):
        m, n = _values(batch, x, y, i)
        top, half = get(latent, (i, 0)), get(latent, (i, 1))
        bottom = half + sqrt(half * half + w * top)
        for j in range(depth - 1, 1, -1):
            product, linear = _level(m, n, z, looks, e, j)
            top, bottom = product * bottom, linear * bottom + w * top
        put(latent, (i, 0), top)
        put(latent, (i, 1), bottom)
    mean = excess = square = like(z, 0.0)
    for i in range(samples.shape[1]):
        m, n = _values(batch, x, y, i)
        top, bottom = get(latent, (i, 0)), get(latent, (i, 1))
        product, linear = _level(m, n, z, looks, e, 1)
        top, bottom = product * bottom, linear * bottom + w * top
        product, linear = _level(m, n, z, looks, e, 0)
        factor = product / (linear * bottom + w * top)
        k = factor * bottom
        put(latent, (i, 0), k)
        mean, excess, square = mean + k, excess + (factor * top - k * k), square + k * k
    return mean, excess, square


@inlined
def _values(batch: Batch, x: int, y: int, i: int) -> tuple[Lanes, Lanes]:
    m, n = get(batch.samples, (x, i)), get(batch.samples, (y, i))
    return (m * m, n * n) if is_double(m) and not batch.counts else (m, n)


@inlined
def _level(m: Lanes, n: Lanes, z: Lanes, looks: Lanes, e: float, j: int) -> tuple[Lanes, Lanes]:
    """The numerator of K_j, and its denominator but for the last term."""
    return z * (m - e * j) * (n - e * j), e * z * (m + n) + (looks + j - e * z * (2 * j + 1))


@inlined
def _tail(product: Lanes, linear: Lanes, w: Lanes, looks: Lanes) -> Lanes:
    """Half the linear term of w K (linear + w (K - drop)) = product, which closes the fraction.

    The drop from K to the next level is estimated: taking none gives a first K, and the variance
    at that K gives the drop. The cubic term makes the variance right for large K too.
    """
    inverse = rough_inverse_sqrt(linear * linear + 4.0 * product)
    drop = w - 0.5 + (0.5 * linear - w * looks) * inverse
    return 0.5 * linear - drop * (0.5 + drop * drop * inverse)
