"""Which pixels hold no data, whether or not the file says so, and which are only dark."""

import math

import numpy as np

from changedet.core.arrays import Bool, Float32, Stored
from changedet.io.band import Band
from changedet.io.options import ReadOptions

CUSTOMARY = (-9999.0, -32767.0, -32768.0, -99999.0, -999999.0, -2147483647.0, -2147483648.0)
# In 16-bit hundredths of a decibel these would be ordinary values.
CUSTOMARY_UNSCALED = (-99.0, -999.0)
CUSTOMARY_HIGH = (9999.0, 32767.0, 65535.0)
# Below this share of the pixels, scattered zeros do not show that noise was removed.
FEW_ZEROS = 0.002
# Fill covers squares of this side, and the zeros of speckle do not.
SOLID = 7
# Whether a pixel is dark ground or fill depends on none that is farther away than this.
HALO = SOLID + 2


def declared_fills(band: Band, options: ReadOptions) -> tuple[float, ...]:
    """The file's nodata value, its producer's, and the user's."""
    stated = [fill for fill in (band.nodata, *band.label.fills) if fill is not None]
    if options.keeps_zeros:
        stated = [fill for fill in stated if fill != 0]
    return tuple(fill for fill in (*stated, *options.fills) if not math.isnan(fill))


def customary_fills(band: Band) -> tuple[float, ...]:
    """Values that are fill wherever they turn up, even outside the probe's sample."""
    if band.dtype.startswith(("complex", "uint")):
        return ()
    unscaled = band.dtype.startswith("float") and band.scale == 1
    return CUSTOMARY + (CUSTOMARY_UNSCALED if unscaled else ())


def evident_fills(stored: Stored, values: Float32) -> tuple[float, ...]:
    """An extreme value that covers whole areas and lies far from the data, such as -1 or 65535.

    Both arrays are (patches, rows, cols); ``values`` is scaled, and NaN at the known fills.
    """
    if stored.dtype.kind == "c":
        return (-9999.0,) if (stored.real == -9999).mean() > 0.001 else ()
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    found = []
    if low < 0 and covers_areas(at := values == low):
        rest = values[values > low]
        if rest.size and (rest.min() >= 0 or rest.min() - low > 10):
            found.append(float(stored[at][0]))
    if high > 0 and (top := float(stored.flat[np.argmax(values == high)])) in CUSTOMARY_HIGH:
        rest = values[values < high]
        if rest.size and rest.max() < high / 2 and covers_areas(values == high):
            found.append(top)
    return tuple(found)


def covers_areas(mask: Bool) -> bool:
    """Whether the marked pixels mostly lie in solid runs, as fill does and data does not."""
    across = mask[..., 2:] & mask[..., 1:-1] & mask[..., :-2]
    down = mask[:, 2:] & mask[:, 1:-1] & mask[:, :-2]
    return bool(max(np.count_nonzero(across), np.count_nonzero(down)) > np.count_nonzero(mask) / 3)


def zero_decibels_are_data(stored: Stored) -> bool:
    """In decibels rounded to a few digits, 0 is a value like any other unless it covers areas."""
    zeros = stored == 0
    if covers_areas(zeros):
        return False
    others = stored[~zeros & np.isfinite(stored)]
    counts = np.unique(others, return_counts=True)[1]
    rounded = stored.dtype.kind != "f" or counts.size < others.size / 2
    return bool(rounded and np.count_nonzero(zeros) <= 2 * counts.max(initial=0) + 2)


def solid(marked: Bool) -> Bool:
    """Of (..., rows, cols), the marked pixels that lie in a wholly marked square."""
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
