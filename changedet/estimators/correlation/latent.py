"""The one place where a window's samples enter the likelihood.

The series F(z) of the pair's law weighs a latent count k. Newton's method needs its mean
K = z F'/F and its variance, never F itself. The differential equation of F gives

    K_j = z (m - j)(n - j) / (L + j + z (m + n - 2j - 1) + (1 - z) K_(j+1)),      K = K_0,

a continued fraction of positive terms, and the variance K + K K_1 - K^2. For power, read
``z m n`` for the numerator and drop the other terms in z. A few levels above a closed-form tail
give K to about 1e-5 for any counts and looks, with no table and at a fixed cost.
"""

from changedet.core.jit.decorators import inlined
from changedet.core.jit.lanes import Lanes, at_least, get, is_double, like, put, sqrt
from changedet.estimators.correlation.batch import Batch


@inlined
def find_latent(batch: Batch, x: int, y: int, z: Lanes) -> None:
    """Fill ``batch.latent`` with K and K K_1 for each sample of the dates x and y."""
    if batch.counts:
        _evaluate(batch, x, y, z, True)
    else:
        _evaluate(batch, x, y, z, False)


@inlined
def _evaluate(batch: Batch, x: int, y: int, z: Lanes, counts: bool) -> None:
    """Short loops, not one long one: the processor then overlaps several samples."""
    looks, depth = like(z, batch.looks), 10 if is_double(z) else 4
    w = 1.0 - z if counts else like(z, 1.0)
    for i in range(len(batch.valid)):
        m, n = get(batch.samples, (x, i)), get(batch.samples, (y, i))
        product, linear = _level(m, n, z, looks, depth, counts)
        put(batch.latent, (i, 0), product)
        put(batch.latent, (i, 1), _tail(product, linear, w, looks + depth))
    for i in range(len(batch.valid)):
        product, half = get(batch.latent, (i, 0)), get(batch.latent, (i, 1))
        put(batch.latent, (i, 1), half + sqrt(half * half + w * product))
    for i in range(len(batch.valid)):
        m, n = get(batch.samples, (x, i)), get(batch.samples, (y, i))
        # Each K_j is kept as top / bottom, so that the whole fraction takes one division.
        top, bottom = get(batch.latent, (i, 0)), get(batch.latent, (i, 1))
        for j in range(depth - 1, 0, -1):
            product, linear = _level(m, n, z, looks, j, counts)
            top, bottom = product * bottom, linear * bottom + w * top
        product, linear = _level(m, n, z, looks, 0, counts)
        factor = product / (linear * bottom + w * top)
        put(batch.latent, (i, 0), factor * bottom)
        put(batch.latent, (i, 1), factor * top)


@inlined
def _level(m: Lanes, n: Lanes, z: Lanes, looks: Lanes, j: int, counts: bool) -> tuple[Lanes, Lanes]:
    """The numerator of K_j, and its denominator but for the last term."""
    if not counts:
        return z * m * n, looks + j
    # The fraction ends at the first numerator of zero; what lies below need only stay finite.
    z_m, n_left = z * at_least(m - j, 0.0), at_least(n - j, 0.0)
    return z_m * n_left, at_least(looks + j - z + z_m + z * n_left, looks + j)


@inlined
def _tail(product: Lanes, linear: Lanes, w: Lanes, looks: Lanes) -> Lanes:
    """Half the linear term of K (linear + w (K - drop)) = product, which closes the fraction.

    The drop from K to the next level is estimated: taking none gives a first K, and the variance
    at that K gives the drop. The cubic term makes the variance right for large K too.
    """
    inverse = 1.0 / sqrt(linear * linear + 4.0 * w * product)
    drop = w - 0.5 + (0.5 * linear - w * looks) * inverse
    return 0.5 * (linear - drop) - drop * drop * drop * inverse
