"""The constants that were chosen by experiment. ``docs/decision.md`` gives the reasons."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """One set serves every scene. Only the cross-validation in ``benchmarks/`` varies it.

    The *step* is how far changed ground lies from unchanged ground in the scene at hand.

    Attributes:
        outline: Share of the step at which a region's edge is drawn.
        core: Share of the step that a region must reach somewhere, once smoothed twice as widely.
        peak: Share of the step at which a thin feature needs no such core.
        clarity: Smoothing widens until the step is this many times the speckle.
        noise_floor: Share of the scene's mean amplitude under which ratios mean little.
    """

    outline: float = 0.47
    core: float = 0.65
    peak: float = 0.8
    clarity: float = 4.5
    noise_floor: float = 0.12
