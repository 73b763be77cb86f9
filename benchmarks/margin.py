"""How nearly an area of interest gets the mask that the whole scene has there.

Usage: python -m benchmarks.margin
It needs ../shared/data. Each area is a square of 48 pixels: where the whole scene's mask has the
most change, and at random.
"""

import logging
from pathlib import Path

import numpy as np
from scipy import ndimage

import changedet

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SIDE = 48


def scenes() -> dict[str, list]:
    paddies = sorted((DATA / "series" / "paddies").glob("*.tif"))
    found = {"paddies": [paddies[6], paddies[9]]}
    for name in ("ottawa", "farmland", "chao_lake"):
        files = sorted((DATA / "labelled" / name).iterdir())
        found[name] = [file for word in ("before", "after") for file in files if word in file.name]
    found["simulated"] = changedet.simulate(size=800, units="power", looks=2, seed=1)[0]
    return found


def corners(change: np.ndarray) -> list[tuple[int, int]]:
    half = SIDE // 2
    density = ndimage.uniform_filter((change == 1).astype(float), SIDE)[half:-half, half:-half]
    at_random = np.random.default_rng(0).integers(0, density.shape, (3, 2))
    return [np.unravel_index(density.argmax(), density.shape), *at_random]


def main() -> None:
    logging.disable(logging.WARNING)
    print("| Pixels that agree, in the worst area | With its margin | With that excluded |")
    print("|---|---|---|")
    for name, images in scenes().items():
        whole = changedet.detect(images, only="change", jobs=1).change
        shares = []
        for row, column in corners(whole):
            area = np.zeros(whole.shape, bool)
            area[row : row + SIDE, column : column + SIDE] = True
            for exclude in ((), ~area):
                part = changedet.detect(images, aoi=area, exclude=exclude, only="change", jobs=1)
                shares.append(np.mean(part.change.ravel() == whole[area]))
        print(f"| {name} | {min(shares[::2]):.1%} | {min(shares[1::2]):.1%} |")


if __name__ == "__main__":
    main()
