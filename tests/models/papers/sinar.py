"""Table 1 of Ghodsi's paper on conditional maximum likelihood for SINAR(1,1)."""

import numpy as np

from changedet.models.sinar.fit import fit_sinar
from tests.models.samplers import sample_sinar

METHODS = ("cml", "yule-walker")
SETS = {"i": (0.4, 0.3, 0.1, 1), "ii": (0.2, 0.2, 0.5, 1), "iii": (0.1, 0.1, 0.1, 1)}
# Means by set and side, for each method.
PUBLISHED = {
    ("i", 15): ((0.3920, 0.2846, 0.1164, 1.0319), (0.3678, 0.2751, 0.0873, 1.3401)),
    ("i", 30): ((0.3975, 0.2989, 0.1009, 1.0156), (0.3906, 0.2993, 0.0846, 1.1246)),
    ("i", 50): ((0.3997, 0.3012, 0.0966, 1.0119), (0.3958, 0.3021, 0.0868, 1.0753)),
    ("ii", 15): ((0.1944, 0.1890, 0.4940, 1.1929), (0.2231, 0.2158, 0.3817, 1.7546)),
    ("ii", 30): ((0.1953, 0.1965, 0.4998, 1.0816), (0.2117, 0.2129, 0.4406, 1.3330)),
    ("ii", 50): ((0.1984, 0.1988, 0.5003, 1.0213), (0.2088, 0.2095, 0.4646, 1.1635)),
    ("iii", 15): ((0.1030, 0.1096, 0.1100, 0.9694), (0.0970, 0.1000, 0.0950, 1.0149)),
    ("iii", 30): ((0.0974, 0.1042, 0.0979, 1.0031), (0.0950, 0.1017, 0.0910, 1.0196)),
    ("iii", 50): ((0.0989, 0.0998, 0.0997, 1.0022), (0.0971, 0.0984, 0.0957, 1.0128)),
}


def estimates(name, side, runs, rng):
    """``(methods, runs, parameters)``."""
    fields = sample_sinar((runs, side, side), np.array(SETS[name]), rng).astype(float)
    return np.array(
        [[list(fit_sinar(field, how).estimates.values()) for field in fields] for how in METHODS]
    )


def table(runs, rng):
    """Our means, with the published ones in brackets."""
    rows = [["Set", "Side", "Method", "Up", "Left", "Diagonal", "Lambda", "SD of lambda"]]
    for (name, side), published in PUBLISHED.items():
        found = estimates(name, side, runs, rng)
        for method, ours, theirs in zip(METHODS, found, published, strict=True):
            means = [f"{a:.3f} ({b:.3f})" for a, b in zip(ours.mean(axis=0), theirs, strict=True)]
            rows.append([name, side, method, *means, f"{ours[:, -1].std():.3f}"])
    return rows
