"""How closely r, from amplitudes alone, follows the true coherence of a real pair.

Usage: python -m benchmarks.real_coherence

The pair is Sentinel-1 over Morocco, with its producer's coherence, from the eo_tools project.
"""

from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

import changedet

PAIR = Path(__file__).parents[2] / "shared" / "data" / "morocco"


def main() -> None:
    dates = [PAIR / "before.tif", PAIR / "after.tif"]
    with rasterio.open(PAIR / "coherence.tif") as dataset:
        # For Gaussian speckle, r is the square of the coherence.
        true_r = dataset.read(1) ** 2

    print("| Window | Likelihood (`ple`) | `moments` |")
    print("|---|---|---|")
    for window in (3, 5, 7):
        # An estimate stands for its whole window. Outside the swath, the coherence is 0.
        mean_r = ndimage.uniform_filter(true_r, window)
        inside = ndimage.minimum_filter(true_r, window) > 0
        cells = []
        for estimator in ("ple", "moments"):
            r = changedet.correlate(dates, units="amplitude", estimator=estimator, window=window)
            known = np.isfinite(r) & inside
            cells.append(f"{np.corrcoef(r[known], mean_r[known])[0, 1]:.2f}")
        print(f"| {window} x {window} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
