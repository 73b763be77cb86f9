"""The one place where a window's samples enter the likelihood.

The series F(z) of the pair's law weighs a latent count k. Newton's method needs its mean
K = z F'/F and its variance, never F itself. The differential equation of F gives

    K_j = z (m - j)(n - j) / (L + j + z (m + n - 2j - 1) + (1 - z) K_(j+1)),      K = K_0,

a continued fraction of positive terms, and the variance K + K (K_1 - K). For power, read
``z m n`` for the numerator and drop the other terms in z. A few levels above a closed-form tail
give K to about 1e-5 for any counts and looks, with no table and at a fixed cost.
"""

from changedet.compiled import inlined
from changedet.windows.lanes import Lanes, at_least, like, sqrt


@inlined
def latent_of_counts(m: Lanes, n: Lanes, z: Lanes, looks: float, depth: int) -> tuple[Lanes, Lanes]:
    """K_0 and K_1 for the counts m and n."""
    w = 1.0 - z
    m_left, n_left = at_least(m - depth, 0.0), at_least(n - depth, 0.0)
    linear = looks + depth + z * at_least(m_left + n_left - 1.0, 0.0)
    top, bottom = _tail(z * m_left * n_left, linear, w, looks + depth)
    # Each K_j is kept as top / bottom, which saves a division at each level.
    for j in range(depth - 1, 0, -1):
        m_left, n_left = at_least(m - j, 0.0), at_least(n - j, 0.0)
        linear = looks + j + z * at_least(m_left + n_left - 1.0, 0.0)
        top, bottom = z * m_left * n_left * bottom, linear * bottom + w * top
    following = top / bottom
    return z * m * n / (looks + z * at_least(m + n - 1.0, 0.0) + w * following), following


@inlined
def latent_of_power(y: Lanes, looks: float, depth: int) -> tuple[Lanes, Lanes]:
    """K_0 and K_1 for power, where y is z times the product of the two values."""
    top, bottom = _tail(y, like(y, looks + depth), like(y, 1.0), looks + depth)
    for j in range(depth - 1, 0, -1):
        top, bottom = y * bottom, (looks + j) * bottom + top
    following = top / bottom
    return y / (looks + following), following


@inlined
def _tail(y: Lanes, linear: Lanes, w: Lanes, looks: float) -> tuple[Lanes, Lanes]:
    """Solve K (linear + w (K - drop)) = y, where the drop from K to the next level is estimated.

    Taking no drop gives a first K, its derivative gives the variance, and that gives the drop.
    The cubic term makes the variance right for large K too.
    """
    root = sqrt(linear * linear + 4.0 * w * y)
    inverse = 1.0 / root
    drop = w - (0.5 * (root - linear) + w * looks) * inverse
    linear -= drop + 2.0 * drop * drop * drop * inverse
    return 2.0 * y, linear + sqrt(linear * linear + 4.0 * w * y)
