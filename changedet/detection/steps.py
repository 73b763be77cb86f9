"""How far changed ground lies from unchanged ground, in one direction of one kind of evidence."""

import math
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float32, Float64

LENIENT, STRICT = 3.0, 6.0
"""Spreads that a core must exceed: the first if such pixels abound, the second if they are rare."""


@dataclass(frozen=True)
class Limits:
    """What counts as a step, in the units of the evidence.

    Attributes:
        spread: Of unchanged ground, at the scale of the cores.
        drift: Unchanged ground wanders this far by itself, with moisture or wind. A smaller core
            counts only if it belongs to a separate mode of the histogram.
        smallest: No smaller step counts at all.
        excess: Pixels abound when they are this many times more than chance would give.
        blob: Pixels in one lump of smoothed noise, which a small scene may hold by chance.
        core: Share of the step that a core must reach.
    """

    spread: float
    drift: float
    smallest: float
    excess: float
    blob: float
    core: float


@dataclass(frozen=True)
class Step:
    """``size`` of the step, the least value of a core, and the share of pixels that are cores."""

    size: float
    floor: float
    share: float


def measure_step(fine: Float32, coarse: Float32, limits: Limits) -> Step:
    """Find the step among valid pixels, given as flat arrays of two smoothings of the evidence.

    Unlike a split of the histogram, this does not depend on how much of the scene has changed.
    """
    raised = np.flatnonzero(coarse > 2 * limits.spread)
    raised = raised[np.argsort(coarse[raised])]
    tail = _Tail(fine[raised], coarse[raised], max(coarse.size, 1))
    floor = max(_significance(tail, limits) * limits.spread, limits.drift)
    step = _mean_step(tail, floor, limits.core)
    mode = _weakest_mode(tail, limits, step.share)
    # A mode this high is found by the thresholds as they are.
    covered = max(limits.core * step.size, floor / limits.core) if step.share else math.inf
    if mode is None or mode >= covered:
        return step
    floor = LENIENT * limits.spread
    return Step(mode, floor, float(tail.share_above(max(floor, limits.core * mode))))


@dataclass(frozen=True)
class _Tail:
    """The raised pixels in the order of ``coarse``, out of ``total``."""

    fine: Float32
    coarse: Float32
    total: int

    def share_above(self, values: float | Float64) -> Float64:
        above = self.coarse.size - np.searchsorted(self.coarse, values, side="right")
        return np.asarray(above / self.total)


def _significance(tail: _Tail, limits: Limits) -> float:
    """The fewest spreads beyond which nearly every pixel is a change."""
    candidates = np.arange(LENIENT, STRICT, 0.1, dtype=np.float64)
    by_chance = limits.excess * _unchanged_share(candidates) + limits.blob / tail.total
    abundant = tail.share_above(candidates * limits.spread) > by_chance
    return float(candidates[abundant][0]) if abundant.any() else STRICT


def _mean_step(tail: _Tail, floor: float, core: float) -> Step:
    """Iterate: the step is the mean over the cores, and the cores are what comes near the step."""
    step = Step(floor, floor, 0.0)
    for _ in range(20):
        cores = tail.fine[tail.coarse > max(floor, core * step.size)]
        if cores.size == 0:
            break
        step = Step(max(float(cores.mean()), floor), floor, cores.size / tail.total)
    return step


def _weakest_mode(tail: _Tail, limits: Limits, strong_share: float) -> float | None:
    """The first peak of the histogram that a valley parts from the unchanged ground.

    It saves a faint but distinct change from being hidden by the drift or by a stronger change.
    """
    sizes = max((LENIENT + 1) * limits.spread, limits.smallest) * 1.04 ** np.arange(100.0)
    peak = tail.share_above(0.85 * sizes) - tail.share_above(1.15 * sizes)
    valley = tail.share_above(0.55 * sizes) - tail.share_above(0.85 * sizes)
    by_chance = limits.excess * _unchanged_share(0.85 * sizes / limits.spread)
    least = np.maximum(by_chance + limits.blob / tail.total, max(strong_share / 4, 0.002))
    distinct = (peak > 1.5 * valley) & (peak > least)
    if not distinct.any():
        return None
    size = float(sizes[distinct][0])
    for _ in range(10):
        size = float(np.median(tail.coarse[abs(tail.coarse - size) <= 0.2 * size]))
    return size


def _unchanged_share(spreads: Float64) -> Float64:
    """Share of real unchanged ground above so many spreads: Student's law, 20 degrees of freedom.

    The closed form spares the import of SciPy.
    """
    sine = spreads / np.sqrt(20 + spreads**2)
    series = sum(math.comb(2 * k, k) * ((1 - sine**2) / 4) ** k for k in range(10))
    return np.asarray((1 - sine * series) / 2)
