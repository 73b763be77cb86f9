"""Every constant of the decision. One set serves all scenes; ``docs/decision.md`` shows their use.

Lengths are the sigmas of Gaussian weights, in pixels, unless they say otherwise.
"""

SCALES = (0.7, 1.4, 2.8)
"""Smoothing of the pixels. The finest keeps a vehicle, and outlines are drawn on these."""
BROAD = (5.0, 10.0)
"""Smoothing of the cells, at which a faint change stands out of one-look speckle."""

NEAR, LOCAL, REGIONAL = 8.0, 48.0, 90.0
"""Neighbourhoods: for the strength of speckle; for wander and heights; for the dominant change."""
USUAL_REACH = 128.0
"""Of similar ground. A fall of correlation in a pair must be a minority within it."""

NOISE_FLOOR = 0.11
"""Share of the regional mean amplitude (-19 dB) under which ratios mean little."""
CALIBRATED_DB, MINORITY = 1.0, 0.12
"""Ground this near 0 dB is unchanged if its peak has this share of the highest one."""

LEAST = {"brightness": 1.5, "contrast": 2.5, "correlation": 0.2, "coherence": 0.2}
"""The smallest change that counts: in dB, or in Fisher's z."""
LEAST_USUAL = 0.25
"""A correlation under this is little more than the bias of a 5 x 5 window, and cannot fall."""
FISHER = 0.96
"""Softens Fisher's z, since the r of faint counts often reaches 1 by chance."""
UNIFORM = 3.0
"""Mean deviations of a cell within which the later dates' correlation is taken for uniform."""
ROUGH_POWER, ROUGHER = 0.2, 1.05

QUIET = 4.0
"""Ground that stays within this many sigmas of its speckle shows the wander."""
SLACK, QL, MINSIDE, WREACH = 1.15, 1.0, 0.7, 60.0
SIGNIFICANT = (5.5, 5.25, 5.0, 5.0, 5.0)
SIGNIFICANT_R = (8.0, 7.0, 5.5, 5.0, 5.0)
"""Sigmas of speckle that a seed needs, by scale. Finer scales have more trials and longer tails."""
WANDERS = (10.0, 10.0, 9.0, 7.0, 5.5)
WANDERS_R = (7.0, 7.0, 6.0, 6.0, 5.0)
"""Sigmas of wander that a seed needs, by scale. Real ground is far from normal."""
PAST_WANDERS = 4.5
"""The same for wander that each place's past has measured."""
SEED_SHARES = (0.95, 0.8, 0.65, 0.55, 0.5)
"""Share of the dominant change nearby that a seed needs, by scale."""
CERTAIN = 3.5
"""A departure of this many times the significant one is a seed beside any other change."""
OPPOSITE, RIVAL = 0.3, 0.7
"""Weight in the dominant change of the other sign, and of an earlier evidence."""

PEAK_K = (2.5, 2.0, 1.5, 1.0, 0.5)
"""Sigmas by which chance lifts the highest value of a cell, by scale."""
EDGE = 0.5
"""Share of a change's height at which its blurred edge lies."""
SEEDPIX = 0.7
CLARITY = 3.5
"""Outlines are smoothed until the change is this many sigmas of speckle. More blurs them."""
BETA = 1.0
"""Strength of the Potts prior: about where such a field begins to form patches."""
GROWTH = 12
"""Steps of one pixel by which an outline may lie from its seed."""
