"""How often the 95% interval of ``assess`` holds the true area.

Usage: python -m benchmarks.area_coverage
"""

import itertools

import numpy as np

from changedet.evaluation.areas import Stratum, allocate, assess_strata

TRIALS = 4000
USERS_ACCURACY = 0.85


def coverage(points: int, mapped: float, missed: float) -> tuple[float, float]:
    """Of our interval, and of 1.96 standard errors alone."""
    areas, chances = np.array([1 - mapped, mapped]), np.array([missed, USERS_ACCURACY])
    counts = allocate(points, areas, np.array([10**7, 10**7]))
    truth, ours, plain = areas @ chances, 0, 0
    for changed in np.random.default_rng(0).binomial(counts, chances, (TRIALS, 2)):
        strata = list(map(Stratum, areas, (False, True), counts, changed))
        estimate = assess_strata(strata).changed_share
        ours += estimate.low <= truth <= estimate.high
        plain += abs(estimate.value - truth) <= 1.96 * estimate.standard_error
    return ours / TRIALS, plain / TRIALS


def main() -> None:
    print(
        "| Points | Coverage, lowest and highest | Of 1.96 standard errors alone |\n|---|---|---|"
    )
    for points in (100, 300, 1000):
        maps = itertools.product((0.01, 0.05, 0.3), (0.001, 0.005, 0.02, 0.1))
        found = np.array([coverage(points, mapped, missed) for mapped, missed in maps])
        spans = [f"{column.min():.0%} to {column.max():.0%}" for column in found.T]
        print(f"| {points} | {spans[0]} | {spans[1]} |")


if __name__ == "__main__":
    main()
