"""``--kind flooded`` on real scenes: a flood, clearings, and the sea.

Usage: python -m benchmarks.floods [paddies] [clearings] [chips]
It needs ../shared/data.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio

import changedet

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SERIES = DATA / "series"
FLOODED, USUAL = 1, 2


def flood(images, **options):
    return changedet.detect(images, kind="flooded", only=("change", "water"), jobs=1, **options)


def paddies() -> None:
    files, truth = sorted((SERIES / "paddies").glob("*.tif")), SERIES / "paddies_water.tif"
    runs = {
        "images 7 and 10": flood([files[6], files[9]], truth=truth),
        "with `--event`": flood(files[:10], event="2000-08-01", truth=truth),
    }
    with tempfile.TemporaryDirectory() as folder:
        runs["as a watch with `--baseline 6`"] = changedet.monitor(
            files, folder, kind="flooded", baseline=6, truth=truth, jobs=1
        )
    for name, found in runs.items():
        print(f"| Paddies, {name} | kappa {found.summary['evaluation']['kappa']:.2f} |")


def clearings() -> None:
    with rasterio.open(SERIES / "myanmar_truth.tif") as file:
        cleared = file.read(1) == 1
    files = sorted((SERIES / "myanmar").glob("*.tif"))
    runs = {
        "first and last date": flood([files[0], files[-1]]),
        "with `--event`": flood(files, event="2016-01-01"),
    }
    for name, found in runs.items():
        points, scene = np.mean(found.change[cleared] == 1), np.mean(found.change == 1)
        print(f"| Myanmar, {name} | {points:.1%} of clearings flooded, {scene:.2%} of the scene |")


def chips() -> None:
    """Each of the last three dates is judged against its whole past, and the date before."""
    for names in (("sea_a", "sea_b"), ("land", "town"), ("darkening",)):
        for pattern, bands in (("*.tif", 2), ("*VV.tif", 1)):
            for past in ("whole past", "one earlier date"):
                flooded, usual = [], []
                for name in names:
                    files = sorted((DATA / "stacks" / name).glob(pattern))
                    for end in range(len(files), len(files) - 3 * bands, -bands):
                        start = 0 if past == "whole past" else end - 2 * bands
                        water = flood(files[start:end], event=files[end - 1].name[:8]).water
                        flooded.append(np.mean(water == FLOODED))
                        usual.append(np.mean(water == USUAL))
                case = f"{' and '.join(names)}, {'VV and VH' if bands == 2 else 'VV'}, {past}"
                spread = f"{min(usual):.0%} to {max(usual):.0%}"
                print(f"| {case} | at most {max(flooded):.2%} flooded, {spread} usual water |")


def main() -> None:
    logging.disable(logging.WARNING)
    print("| Scene | Result |\n|---|---|")
    for part in (paddies, clearings, chips):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()


if __name__ == "__main__":
    main()
