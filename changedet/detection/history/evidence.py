"""Departures from a baseline, as evidence for the seeds and outlines of the mask."""

from collections.abc import Sequence

import numpy as np

from changedet.core.arrays import Float32
from changedet.detection import tuning
from changedet.detection.evidence import Evidence, Quantity
from changedet.detection.history.baseline import Departure
from changedet.detection.history.merge import Change, band_changes, merged

SIMILARITY_DB = 20.0
"""A baseline takes ``stabilised`` r or coherence times this: a fall of 0.2 is then like 4 dB."""


def brightness_evidence(departure: Departure) -> dict[str, Evidence]:
    """Of one date."""
    return band_evidence(band_changes(departure))


def band_evidence(bands: Sequence[Change]) -> dict[str, Evidence]:
    """The change that the polarisations share, and that of each against the others."""
    evidence = {"brightness": Evidence("brightness", *merged(bands))}
    count = len(bands)
    for band in range(count if count > 2 else count - 1):
        own, others = bands[band], merged([*bands[:band], *bands[band + 1 :]])
        name = f"contrast_{band + 1}" if count > 2 else "contrast"
        difference = np.subtract(own.decibels, others.decibels)
        evidence[name] = Evidence("contrast", difference, np.hypot(own.spread, others.spread))
    return evidence


def similarity_evidence(quantity: Quantity, change: Change, usual: Float32) -> Evidence:
    """From the change in ``SIMILARITY_DB`` times r or coherence, and its usual level."""
    credible = usual > SIMILARITY_DB * tuning.LEAST_USUAL
    departure, wander = (each / SIMILARITY_DB for each in change)
    return Evidence(quantity, departure, wander, credible)
