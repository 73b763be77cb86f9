"""The correlation or coherence that each place would have if it had not changed.

Forest and water are never correlated, so a low value alone says nothing. With three dates, the
later two tell what the ground can do. With two, only similar ground nearby can.
All maps here are of cells, and all values ``stabilised``.
"""

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.detection import tuning
from changedet.detection.cells import nearby_mean, quotient
from changedet.estimators.smoothing import dilate

_SHADES, _SHADE_DB = 7, 4.0
"""Ground is similar if it is about as bright: in steps of this size, up from the noise floor."""


def of_similar_ground(values: Float32, amplitude: Float32, floor: Float32) -> Float32:
    """The commonest value on ground nearby that was about as bright before the event.

    So dark ground, whose speckle drowns in the sensor's noise, is compared only with its like.
    The band in which it is darkest counts: windy water is as bright as land in VV, but not in VH.
    """
    valid, known = ~np.isnan(values), np.nan_to_num(values)
    darkest = np.fmin.reduce(amplitude / floor)
    shade = np.minimum(20 / _SHADE_DB * np.log10(np.fmax(darkest, 1)), _SHADES - 1)
    usual = np.zeros_like(known)
    for step in range(_SHADES):
        member = np.maximum(1 - abs(shade - step), 0)
        if (weight := member * valid).any():
            centre = nearby_mean(known, weight, tuning.REGIONAL)
            for _ in range(4):
                closeness = 1 / ((tuning.LEAST["correlation"] / 3) ** 2 + (known - centre) ** 2)
                centre = nearby_mean(known, weight * closeness, tuning.REGIONAL)
            usual += member * centre
    return usual


def of_later_dates(later: Float32) -> tuple[Float32, Bool]:
    """The later dates' own value averaged over the surroundings, and where it is uniform in them.

    There the average serves better than each pixel's own value, which is as noisy as the one that
    it is compared with.
    """
    valid, known = ~np.isnan(later), np.nan_to_num(later)
    *near, around = (nearby_mean(known, valid, sigma) for sigma in (*tuning.BROAD, tuning.LOCAL))
    noise = nearby_mean(abs(known - near[0]), valid, tuning.LOCAL)
    apart = np.maximum(abs(near[0] - around), 2 * abs(near[1] - around))
    return around, ~dilate(valid & (apart > 4 * noise), 1)


def speckle_renewed(r: Float32, usual: Float32, roughness: Float32) -> Bool:
    """Where the dates' difference is as much rougher than usual as a loss of correlation makes it.

    Shared texture raises r as shared speckle does, so r is also low on featureless ground that has
    not changed. Texture cancels in a difference, whose variance grows as 1 - r. Most of that growth
    is asked for, beyond what the first date, the second ``roughness``, shows by itself.
    """
    valid, known = ~np.isnan(r), np.nan_to_num(r)
    near = nearby_mean(known, valid, tuning.BROAD[0])
    intact = valid & (near > usual - tuning.LEAST["correlation"] / 2)
    rougher, own = (
        quotient(nearby_mean(x, valid, tuning.BROAD[0]), nearby_mean(x, intact, tuning.REGIONAL))
        for x in roughness
    )
    expected = (1 - np.tanh(near)) / np.maximum(1 - np.tanh(usual), 1e-3)
    return np.asarray(rougher / np.maximum(own, 1) > np.maximum(expected**0.3, 1.1))
