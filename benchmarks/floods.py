"""``--kind flooded`` on real scenes (a flood, clearings, the sea), and plain methods as peers.

Usage: python -m benchmarks.floods [paddies] [clearings] [chips] [peers]
It needs ../shared/data.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

import changedet
from benchmarks.accuracy import otsu
from tests.outputs import kappa, read_band
from tests.scenes.pairs import files_of, read_labelled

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


def peers() -> None:
    """The plain methods of flood mapping, on the scenes that have a truth."""
    files = sorted((SERIES / "paddies").glob("*.tif"))
    fall_db = ndimage.gaussian_filter(read_band(files[6]) - read_band(files[9]), 1)
    score = kappa(fall_db > 6, read_band(SERIES / "paddies_water.tif"))
    print(f"| Paddies, images 7 and 10, a smoothed fall of 6 dB | kappa {score:.2f} |")

    falls, truths = [], []
    for folder in sorted(path.parent for path in DATA.glob("floods/*/truth.*")):
        scene = read_labelled(*files_of(folder))
        amplitudes = np.sqrt(np.nan_to_num(scene.images))
        before, after = ndimage.uniform_filter(amplitudes, (1, 5, 5)) + amplitudes.max() / 255
        falls.append(np.log(before / after).ravel())
        truths.append(scene.truth.ravel())
    fall, truth = np.concatenate(falls), np.concatenate(truths)
    by_otsu = np.concatenate([each > max(otsu(each), 0) for each in falls])
    best = max(kappa(fall > threshold, truth) for threshold in np.arange(0.05, 1, 0.05))
    name = f"{len(falls)} flood chips, a fall of the 5 x 5 log-ratio"
    print(f"| {name}, Otsu's threshold for each | pooled kappa {kappa(by_otsu, truth):.2f} |")
    print(f"| {name}, the one threshold that best fits the truth | pooled kappa {best:.2f} |")


def main() -> None:
    logging.disable(logging.WARNING)
    print("| Scene | Result |\n|---|---|")
    for part in (paddies, clearings, chips, peers):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()


if __name__ == "__main__":
    main()
