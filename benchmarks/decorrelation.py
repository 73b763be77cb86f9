"""``monitor`` on simulated coherent series: what it dates, and what that costs.

Usage: python -m benchmarks.decorrelation [SIDE]
The cost is against the same watch with ``--kind brighter,darker``, which follows no correlation.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import changedet
from changedet.io.maps import read_whole

SERIES = {"dates": 14, "start": "2024-01-05", "onset": 10, "change": "correlation"}
SCENES = [("complex", 1, 0.85), ("power", 1, 0.85), ("power", 4, 0.85)]
SCENES += [("complex", 1, 0.6), ("power", 1, 0.7), ("power", 4, 0.0)]
"""The units, the looks and the coherence."""


def watch(files: list[Path], folder: Path, **options) -> tuple[np.ndarray, float, int]:
    """The first onsets, the processor time, and the bytes of the state without its checkpoint."""
    start = time.process_time()
    onset = changedet.monitor(files, folder, jobs=1, **options).first_onset
    seconds = time.process_time() - start
    stored = (path for path in (folder / "state").glob("*/*") if "checkpoint" not in path.parts)
    return onset, seconds, sum(path.stat().st_size for path in stored)


def row(folder: Path, side: int, units: str, looks: int, coherence: float) -> str:
    speckle = {"correlation": coherence**2, "changed_correlation": 0, "looks": looks}
    changedet.simulate(folder / "in", size=side, units=units, jobs=1, **SERIES, **speckle)
    files = sorted((folder / "in").glob("*2024*.tif"))
    true_onset = read_whole(folder / "in" / "truth_onset.tif").squeeze()

    watch(files[:10], folder / "warm")  # Loads the kernels.
    onset, seconds, size = watch(files, folder / "both")
    _, plain_seconds, plain_size = watch(files, folder / "plain", kind=("brighter", "darker"))

    truth, found = true_onset > 0, onset > 0
    is_right = np.where(truth, onset == true_onset, ~found)
    chance = found.mean() * truth.mean() + (1 - found.mean()) * (1 - truth.mean())
    kappa = (is_right.mean() - chance) / (1 - chance)
    score = f"{kappa:.2f}" if coherence else f"{found.mean():.2%} confirmed"
    cost = f"{seconds / plain_seconds:.1f} | {(size - plain_size) / onset.size:.0f}"
    return f"| {units} | {looks} | {coherence} | {score} | {cost} |"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    side = int(sys.argv[1]) if sys.argv[1:] else 512
    print("| Values | Looks | Coherence | Kappa | Time | More state, bytes a pixel |")
    for scene in SCENES:
        with tempfile.TemporaryDirectory() as name:
            print(row(Path(name), side, *scene), flush=True)
