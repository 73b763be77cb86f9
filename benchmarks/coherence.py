"""How well r and the coherence each tell changed ground from unchanged, in a complex pair.

Usage: python -m benchmarks.coherence
"""

import numpy as np
from scipy.ndimage import gaussian_filter

import changedet

SIDE = 500
# The coherence of unchanged and of changed ground, and the radians of rough phase.
CASES = [(0.45, 0.0, 0), (0.7, 0.3, 0), (0.9, 0.6, 0), (0.9, 0.6, 3)]


def rough_phase(radians: float) -> np.ndarray:
    """A phase that turns within a few pixels, as over buildings or a landslide."""
    field = gaussian_filter(np.random.default_rng(0).normal(size=(SIDE, SIDE)), 2)
    return np.exp(1j * radians * field / field.std())


def main() -> None:
    print("| Coherence falls | r falls | Phase | AUC of `ple` | AUC of `coherence` |")
    print("|---|---|---|---|---|")
    for before, after, radians in CASES:
        scene = {"correlation": before**2, "changed_correlation": after**2, "change": "correlation"}
        images, truth = changedet.simulate(
            size=SIDE, dates=2, units="complex", fringes=0.12, **scene
        )
        images[1] *= rough_phase(radians)
        rows = changedet.compare(images, truth=truth)["classes"]
        auc = {row["estimator"]: row["auc"] for row in rows if row["window"] == 5}
        falls = f"{before:g} to {after:g} | {before**2:.2g} to {after**2:.2g}"
        phase = "irregular" if radians else "regular fringes"
        print(f"| {falls} | {phase} | {auc['ple']:.2f} | {auc['coherence']:.2f} |")


if __name__ == "__main__":
    main()
