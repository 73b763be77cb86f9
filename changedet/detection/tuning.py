"""The constants of the decision. One set serves all scenes; ``docs/decision.md`` shows their use.

Lengths are the sigmas of Gaussian weights, in pixels, unless they say otherwise. A "similarity" is
a correlation or a coherence, in Fisher's z. The pairs marked "by scale" run in even steps from the
finest smoothing to the broadest, and those marked "by breadth" from a point to a wide change.
"""

SCALES, BROAD = (0.6, 1.4, 2.8), (5.0, 10.0)
"""Smoothing of pixels, which keeps a vehicle, and of cells, which shows 2 dB at one look."""
NEAR, CLOSE, LOCAL, WIDE, REGIONAL = 8.0, 24.0, 64.0, 90.0, 128.0
"""Neighbourhoods: of speckle; of a change's height; of grain; of wander; of rivals and usual r."""

NOISE_FLOOR = 0.11
"""Share of the mean amplitude around (-19 dB) under which a ratio means little."""
CALIBRATED_DB, MINORITY = 1.0, 0.15
"""Ground this near 0 dB is unchanged, if its peak has this share of the histogram's highest."""
LEAST = {"brightness": 1.5, "contrast": 2.5, "correlation": 0.2, "coherence": 0.2}
"""The smallest change that counts, in dB or in z. Calibration alone errs by about 1 dB."""
LEAST_USUAL = 0.25
"""A similarity under this is little more than the bias of a 5 x 5 window, and cannot fall."""

QUIET = 5.0
"""Sigmas of speckle within which ground is taken for unchanged, and so shows the wander."""
SIGNIFICANT = {"dB": (5.5, 5.0), "z": (7.0, 6.0)}
"""Sigmas of speckle that a seed needs, by scale. Fine scales have more trials and longer tails."""
WANDERS = {"dB": (12.0, 4.8), "z": (7.0, 2.0)}
"""Sigmas of wander that a seed needs, by scale. Quiet ground shows only the middle of its range."""
PAST_WANDERS = 4.5
"""The same for the wander that each place's past has shown in full."""
CHANCE = (2.5, 1.3)
"""Sigmas of speckle by which chance lifts the highest value in a cell, by scale."""

SEED_SHARE = (0.66, 0.48)
"""Share of the dominant change that a seed needs, by scale. Less is a field that only varied."""
CERTAIN = 4.5
"""Times the significant departure at which a seed stands beside any other change."""
RIVAL, OPPOSITE = 0.7, 0.55
"""Share that counts of the dominant change in an earlier evidence, and of the other sign."""
DOMINANT_CELLS, RIVAL_CELLS = 2.0, 6.0
"""Cells of the least change that count half, as dominant and as rival: a ship hides nothing."""

EDGE = {"dB": (0.54, 0.47), "z": (0.8, 0.58)}
"""Share of a change's height at which its edge lies, by breadth. Blur widens a narrow change."""
CLARITY = (2.8, 5.0)
"""Sigmas of speckle to which smoothing raises a change, by breadth. More would blur the outline."""
BETA = 1.2
"""Strength of the Potts prior: just above the 0.9 at which such a field begins to form patches."""
GROWTH = 20
"""Steps of one pixel by which an outline may lie from its seed."""
