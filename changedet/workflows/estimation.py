"""Which estimators suit a stack, and the maps that they make of one of its tiles."""

import numpy as np

from changedet.core.arrays import Complex64, Float32
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.rounding import CORRELATION_STEP, rounded
from changedet.core.stack import Stack
from changedet.estimators.coherence.estimate import coherence
from changedet.estimators.correlation.estimate import estimate, estimate_all_pairs
from changedet.estimators.method import Method
from changedet.workflows.options.settings import Settings

MAX_ALL_PAIRS_DATES = 64
"""The time for ``--pairs all`` grows as the square of the dates."""


def check_estimator(stack: Stack, settings: Settings) -> None:
    """Refuse an estimator that cannot be used on these dates."""
    if stack.is_coherence:
        raise InputError(
            "these are maps of coherence, and a correlation is estimated from images; "
            "give the maps to detect, or one of them to threshold or roc"
        )
    if settings.estimator == "coherence" and not stack.is_complex:
        raise InputError(
            "--estimator coherence needs the phase, and not every date is complex; "
            "give single-look complex (SLC) files, or use --estimator ple"
        )
    if settings.pairs == "all" and stack.dates > MAX_ALL_PAIRS_DATES:
        raise InputError(
            f"--pairs all takes at most {_with_pairs(MAX_ALL_PAIRS_DATES)}, "
            f"not {_with_pairs(stack.dates)}; pick fewer with --dates, or leave it out"
        )


def correlation_maps(power: Float32, method: Method, pairs: str) -> Float32:
    """The correlation of the dates in each pixel's window.

    Args:
        power: ``(bands, dates, rows, cols)`` counts or linear power, with NaN where invalid.
        method: The estimator and its window.
        pairs: ``"reference"``, or ``"all"`` for the pairs among the later dates too.

    Returns:
        ``(bands, rows, cols)`` of r. With all pairs, r_after of each band follows.
    """
    if pairs == "all":
        r, r_after = np.stack([estimate_all_pairs(band, method) for band in power], axis=1)
        return np.concatenate([r, r_after])
    return np.stack([estimate(band, method) for band in power])


def coherence_maps(values: Complex64, window: int, box: Box) -> Float32:
    """``(bands, rows, cols)``: the coherence of the dates in each pixel's window.

    Args:
        values: ``(bands, dates, rows, cols)`` complex samples, with NaN where invalid.
        window: The window's side in pixels.
        box: Where in the scene they lie.
    """
    maps = np.stack([coherence(band, window, (box.top, box.left)) for band in values])
    return rounded(maps, CORRELATION_STEP)


def _with_pairs(dates: int) -> str:
    return f"{dates:,} dates ({dates * (dates - 1) // 2:,} pairs)"
