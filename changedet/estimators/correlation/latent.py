"""The one way in which a window's samples enter the likelihood: through a latent count.

The likelihood of two values m and n holds a series F(z), whose terms weigh a latent count k (see
`likelihood`). Newton's method needs the mean of that count, K = z F'/F, and its variance, but never
F itself. The differential equation of F gives

    K_j = z (m - j)(n - j) / (L + j + z (m + n - 2j - 1) + (1 - z) K_(j+1)),      K = K_0,

a continued fraction of positive terms, and the variance K + K K_1 - K^2. For power, read
``z m n`` for the numerator and drop the other terms in z. A few levels above a closed-form tail
give K to about 1e-5 for any counts and looks. In float32, the fits of `approximations` are several
times faster, and serve for power and for small counts.
"""

from changedet.core.jit.decorators import inlined
from changedet.core.jit.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    any_lane,
    at_least,
    at_most,
    get,
    is_double,
    like,
    put,
    rough_inverse_sqrt,
    sqrt,
    where,
)
from changedet.estimators.correlation.approximations import counts_error, power_error
from changedet.estimators.correlation.batch import WindowBatch

FLOAT32_DEPTH, FLOAT64_DEPTH = 4, 10
"""The levels of the fraction. They are even, since it takes them in twos."""


@inlined
def latent_sums(batch: WindowBatch, pair: int, z: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Sums over the samples of a pair of dates, over the looks and the batch's size.

    Returns:
        The sums of K, of its variance less K, and of K^2, and how far the first may be off.
    """
    share = 1.0 / (get(batch.size, 0) * batch.looks)
    share = where(get(batch.weights, pair) > 0.0, share, 0.0)
    mean = excess = square = error = like(z, 0.0)
    tabulated = z < 0.0
    if batch.counts and not is_double(z):
        tabulated = get(batch.series, (pair, 0)) >= 0.0
        mean, excess = _from_series(batch, pair, z)
        mean, excess = mean * share, excess * share
        square = 2.0 * batch.looks * mean * mean  # Near enough: it only sizes the rounding.
        error = (counts_error(batch.looks) + 1e-6) * mean
    if any_lane(~tabulated):
        of_k, of_excess, of_square = sample_sums(batch, pair, z, False)
        mean = where(tabulated, mean, of_k * share)
        excess = where(tabulated, excess, of_excess * share)
        square = where(tabulated, square, of_square * share)
        if not is_double(z):
            # The fit and the fraction are both exact where K is small.
            bound = counts_error(batch.looks) if batch.counts else power_error(batch.looks)
            error = where(tabulated, error, bound * at_most(0.2 * square, mean))
    return mean, excess, square, error


@inlined
def sample_sums(
    batch: WindowBatch, pair: int, z: Lanes, keeps_k: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """The sums of K, of its variance less K, and of K^2, taken sample by sample.

    With ``keeps_k``, each sample's K is left in ``batch.latent[0]``. In a gap it is 0.
    """
    x, y = batch.pairs[pair, 0], batch.pairs[pair, 1]
    if batch.counts or is_double(z):
        return _from_fraction(batch, x, y, z)
    return _from_polynomials(batch, x, y, z, keeps_k)


@inlined
def _from_series(batch: WindowBatch, pair: int, z: Lanes) -> tuple[Lanes, Lanes]:
    """For counts: the sums of K and of its variance less K, by Clenshaw's recurrence."""
    shift, knee, span, high = batch.series_variable
    root = sqrt(z + shift)
    by_root, by_sum = 1.0 / root, 1.0 / (root + knee)
    t = high - span * by_sum
    two_t = t + t
    value = last_value = slope = last_slope = like(z, 0.0)
    for k in range(WIDTH - 1, 0, -1):
        slope, last_slope = two_t * slope + (value + value - last_slope), slope
        value, last_value = two_t * value + (get(batch.series, (pair, k)) - last_value), value
    slope = t * slope + (value - last_slope)
    value = t * value + (get(batch.series, (pair, 0)) - last_value)
    # With G = K / z = value / root, the variance less K is z^2 dG/dz.
    in_root = slope * span * by_sum * by_sum - value * by_root
    z_by_root = z * by_root
    return z_by_root * value, 0.5 * z_by_root * z_by_root * in_root


@inlined
def _from_polynomials(
    batch: WindowBatch, x: int, y: int, z: Lanes, keeps_k: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """For power. This loop is half of all the work, so it runs in units of L + 1."""
    samples, polynomials = batch.samples, batch.polynomials
    unit = batch.looks + 1.0
    root = sqrt(z) * (1.0 / unit)
    looks = like(z, batch.looks / unit)
    mean = excess = square = like(z, 0.0)
    for i in range(samples.shape[1]):
        v = root * get(samples, (x, i)) * get(samples, (y, i))
        v_squared = v * v
        # K_1 is top / bottom.
        top = _quartic(v, polynomials, 0) * v_squared
        bottom = _quartic(v, polynomials, 1) * v + get(polynomials, (1, 0))
        factor = v_squared / (looks * bottom + top)
        k = factor * bottom
        if keeps_k:
            put(batch.latent, (0, i), k * unit)
        k_squared = k * k
        mean += k
        excess += factor * top - k_squared
        square += k_squared
    return mean * unit, excess * (unit * unit), square * (unit * unit)


@inlined
def _quartic(v: Lanes, polynomials: LaneArray, row: int) -> Lanes:
    """A monic polynomial of degree 5, less its constant and over v."""
    upper = (v + get(polynomials, (row, 4))) * v + get(polynomials, (row, 3))
    return (upper * v + get(polynomials, (row, 2))) * v + get(polynomials, (row, 1))


@inlined
def _from_fraction(batch: WindowBatch, x: int, y: int, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Each K_j is kept as z top / bottom, so that the whole fraction takes one division.

    The work is in short loops, not one long one: the processor then overlaps several samples.
    """
    samples, latent = batch.samples, batch.latent
    depth = FLOAT64_DEPTH if is_double(z) else FLOAT32_DEPTH
    # 1 for counts and 0 for power. Only counts come here in float32, which makes it a constant.
    e = 1.0 if batch.counts or not is_double(z) else 0.0
    ez, looks = e * z, like(z, batch.looks)
    w, rise = 1.0 - ez, 1.0 - 2.0 * ez  # The linear term grows by ``rise`` at each level.
    wz = w * z
    for i in range(samples.shape[1]):
        m, n = _values(samples, x, y, i, e)
        # Counts end the fraction at a numerator of zero; what lies below need only stay finite.
        m, n = at_least(m, e * depth) - e * depth, at_least(n, e * depth) - e * depth
        put(latent, (0, i), m * n)
        put(latent, (1, i), ez * (m + n) + (looks + depth - ez))
    for i in range(samples.shape[1]):
        top, linear = get(latent, (0, i)), get(latent, (1, i))
        put(latent, (1, i), _tail(wz * top, linear, w, looks + depth))
    for i in range(samples.shape[1]):
        top, half = get(latent, (0, i)), get(latent, (1, i))
        put(latent, (1, i), half + sqrt(half * half + wz * top))
    # From the tail upward, two levels at a time.
    for j in range(depth - 2, 0, -2):
        for i in range(samples.shape[1]):
            m, n = _values(samples, x, y, i, e)
            linear = ez * (m + n) + (looks - ez + rise * j)
            top, bottom = get(latent, (0, i)), get(latent, (1, i))
            m, n = m - e * j, n - e * j
            top, bottom = (m - e) * (n - e) * bottom, (linear + rise) * bottom + wz * top
            put(latent, (0, i), m * n * bottom)
            put(latent, (1, i), linear * bottom + wz * top)
    mean = excess = square = like(z, 0.0)
    for i in range(samples.shape[1]):
        m, n = _values(samples, x, y, i, e)
        linear = ez * (m + n) + (looks - ez)
        top, bottom = get(latent, (0, i)), get(latent, (1, i))
        top, bottom = (m - e) * (n - e) * bottom, (linear + rise) * bottom + wz * top
        factor = z * (m * n) / (linear * bottom + wz * top)
        k = factor * bottom
        put(latent, (0, i), k)
        k_squared = k * k
        mean += k
        excess += factor * (z * top) - k_squared
        square += k_squared
    return mean, excess, square


@inlined
def _values(samples: LaneArray, x: int, y: int, i: int, e: float) -> tuple[Lanes, Lanes]:
    """The counts, or the powers, of one sample on the dates x and y."""
    m, n = get(samples, (x, i)), get(samples, (y, i))
    return (m, n) if e else (m * m, n * n)


@inlined
def _tail(product: Lanes, linear: Lanes, w: Lanes, looks: Lanes) -> Lanes:
    """Half the linear term of w K (linear + w (K - drop)) = product, which closes the fraction.

    The drop from K to the next level is estimated: taking none gives a first K, and the variance
    at that K gives the drop. The cubic term makes the variance right for large K too.
    """
    inverse = rough_inverse_sqrt(linear * linear + 4.0 * product)
    drop = w - 0.5 + (0.5 * linear - w * looks) * inverse
    return 0.5 * linear - drop * (0.5 + drop * drop * inverse)
