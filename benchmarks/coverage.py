"""How often the intervals of ``--uncertainty`` hold the true correlation.

Usage: python -m benchmarks.coverage
"""

import itertools

import numpy as np

import changedet

CORRELATIONS = (0.2, 0.4, 0.6, 0.8, 0.9)
DATA = {
    "power, 1 look": {"units": "power", "looks": 1},
    "power, 4.4 looks": {"units": "power", "looks": 4.4},
    "counts of mean 5": {"units": "counts", "looks": 1, "flux": 5},
}


def coverage(r: float, later: float, window: int, size: int = 300, **scene: object) -> float:
    """The share of a flat, unchanged scene whose 90% interval holds ``r``."""
    images, _ = changedet.simulate(
        size=size, change="none", texture=0, correlation=r, later_correlation=later, **scene
    )
    found = changedet.detect(
        images, window=window, uncertainty=True, threshold=0.5, units=scene["units"]
    )
    lower, upper = found.interval[:2, window:-window, window:-window]
    return float(np.mean((lower <= r) & (r <= upper)))


def main() -> None:
    print("| Data | Speckle | Later dates | 3x3 | 5x5 | 7x7 |\n|---|---|---|---|---|---|")
    for speckle, (name, scene), strong in itertools.product((0, 0.4), DATA.items(), (0, 1)):
        cells = []
        for window in (3, 5, 7):
            rates = [
                coverage(r, 0.95 if strong else r * r, window, speckle_correlation=speckle, **scene)
                for r in CORRELATIONS
            ]
            cells.append(f"{100 * min(rates):.0f}-{100 * max(rates):.0f}%")
        print(f"| {name} | {speckle} | {'0.95' if strong else 'r²'} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
