"""Tell dark ground from fill, by the pixels around it. Arrays are (..., rows, cols)."""

import numpy as np

from changedet.core.arrays import Bool, Float32

# Fill covers squares of this side, and the zeros of speckle do not.
SOLID = 7
# No answer depends on pixels farther away than this.
HALO = SOLID + 2


def solid(marked: Bool) -> Bool:
    """The marked pixels that lie in a wholly marked square."""
    from scipy import ndimage

    size = _window(marked, SOLID)
    return np.asarray(ndimage.grey_opening(marked.view(np.uint8), size, mode="nearest"), bool)


def mostly_solid(marked: Bool) -> Bool:
    """Like ``solid``, but the bright specks in noise do not break a square."""
    from scipy import ndimage

    count = marked.astype(np.uint8)
    for axis in (-2, -1):
        count = ndimage.correlate1d(count, np.ones(3), axis, mode="nearest")
    return solid(marked | (count >= 4))


def clipped_noise(zeros: Bool, power: Float32, darkest_land: float) -> Bool:
    """The zeros that noise removal left: mixed with other values, and on dark ground."""
    edged = np.pad(zeros, [(0, 0)] * (zeros.ndim - 2) + [(1, 1)] * 2, mode="edge")
    sides = (
        edged[..., :-2, 1:-1],
        edged[..., 2:, 1:-1],
        edged[..., 1:-1, :-2],
        edged[..., 1:-1, 2:],
    )
    unlike = np.add.reduce([side != zeros for side in sides], dtype=np.uint8)
    # The edge of fill differs from two neighbours at most, and so does a seam.
    if not (speckled := unlike >= 3).any():
        return np.zeros_like(zeros)
    from scipy import ndimage

    near = ndimage.maximum_filter(speckled, _window(zeros, 2 * SOLID - 1))
    # Counting pixels is exact, where a running mean would depend on where a tile begins.
    balance = (power > darkest_land).astype(np.int16) - ((power <= darkest_land) | zeros)
    for axis in (-2, -1):
        balance = ndimage.correlate1d(balance, np.ones(SOLID), axis, mode="constant")
    return np.asarray(zeros & near & (balance < 0) & ~solid(zeros))


def _window(values: Bool, side: int) -> tuple[int, ...]:
    return (1,) * (values.ndim - 2) + (side, side)
