"""The range in which the mean of one place usually lies, for charts and tables of its series."""

from typing import NamedTuple

import numpy as np

from changedet.core.arrays import Bool, Float64

_MAD_TO_DEVIATION = 1.4826


class UsualRange(NamedTuple):
    """The usual level, and how far to either side about 95% of unchanged dates lie."""

    level: Float64
    half_width: Float64


def usual_range(past: Float64) -> UsualRange:
    """From the ``(..., dates)`` values of a baseline, of which each place needs at least one.

    The median and the median absolute deviation ignore a wet or frozen date. NaN is skipped. The
    results have the shape ``(...)`` and the units of the values, which are usually dB.
    """
    from scipy.special import stdtrit

    dates = np.isfinite(past).sum(axis=-1)
    level = np.nanmedian(past, axis=-1)
    deviation = _MAD_TO_DEVIATION * np.nanmedian(np.abs(past - level[..., None]), axis=-1)
    deviation *= dates / (dates - 0.8)  # It is too small in a short baseline.
    # It is as sure as a standard deviation of about 0.4 times as many dates, and the level has an
    # error of its own.
    quantile = stdtrit(0.4 * dates + 1, 0.975)
    return UsualRange(level, quantile * deviation * np.sqrt(1 + 1.5 / dates))


def following_range(own: Float64, around: Float64, past: Bool) -> UsualRange:
    """The usual range of a region on each date, which follows the unchanged ground around it.

    Rain brightens both alike. Where following fits the past worse, as for a lake among fields,
    the level stays fixed.

    Args:
        own: ``(dates,)`` means of the region.
        around: The same for its surroundings, NaN where they are not known.
        past: Which dates are the baseline.

    >>> rain, past = np.array([0.0, 3, 0, 2, 3]), np.arange(5) < 4
    >>> following_range(rain - 10 - 4 * ~past, rain - 7, past).level.tolist()
    [-10.0, -7.0, -10.0, -8.0, -7.0]
    """
    fixed = usual_range(own[past])
    known = past & np.isfinite(around)
    if known.any():
        shift = np.nan_to_num(around - np.median(around[known]))
        following = usual_range((own - shift)[past])
        if following.half_width <= fixed.half_width:
            return UsualRange(following.level + shift, following.half_width)
    return UsualRange(np.full(own.shape, fixed.level), fixed.half_width)
