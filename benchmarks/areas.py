"""What areas, other grids and --coregister cost, and how well shifts are measured.

Usage: python -m benchmarks.areas [SIDE]
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
import shapely
from affine import Affine
from rasterio.windows import Window

import changedet
from changedet.core.geometry import Box
from changedet.core.grid import Grid
from tests.io.files import TRANSFORM, pixels, save, save_dates, scene_of
from tests.io.test_registration import burst_pair, complex_pair, measured, power_pair
from tests.io.vectors import on_ground, save_vector

HUGE = (17_000, 25_000)
TILED = {"tiled": True, "blockxsize": 256, "blockysize": 256}


def cpu_seconds(images, folder: Path, **options) -> float:
    """The better of two runs, of which the first may load libraries."""
    times = []
    for _ in range(2):
        started = time.process_time()
        changedet.detect(images, folder / "out", jobs=1, **options)
        times.append(time.process_time() - started)
    return min(times)


def within_a_huge_scene(dates, folder: Path) -> list[Path]:
    """Sparse files of a whole Sentinel-1 scene, with these dates in the top left corner."""
    paths = [folder / f"huge_{n}.tif" for n in range(len(dates))]
    profile = Grid.projected(HUGE, 32735, (TRANSFORM.c, TRANSFORM.f), 10).profile() | TILED
    for path, date in zip(paths, dates, strict=True):
        with rasterio.open(path, "w", count=1, dtype="float32", sparse_ok=True, **profile) as file:
            file.write(date, 1, window=Window(0, 0, *date.shape[::-1]))
    return paths


def costs(side: int, folder: Path) -> None:
    dates = power_pair((side, side), 0.8, oversampling=1.5).astype(np.float32)
    moved = power_pair((side, side), 0.8, (1.4, -0.3), 1.5)[1].astype(np.float32)
    plain = save_dates(folder, dates, **TILED)
    degrees = {"crs": "EPSG:4326", "transform": Affine(9e-5, 0, 29.157, 0, -9e-5, -1.5369)}
    corners = np.random.default_rng(0).uniform(0, side, (10_000, 2))
    fields = shapely.buffer(shapely.points(corners), side / 150, quad_segs=4)
    vector = save_vector(folder / "fields.gpkg", on_ground(fields))
    bounds = (TRANSFORM.c, TRANSFORM.f - 10 * side, TRANSFORM.c + 10 * side, TRANSFORM.f)
    runs = {
        "The same pixels by `--bounds`, in 25,000 x 17,000": (
            within_a_huge_scene(dates, folder),
            {"bounds": bounds},
        ),
        "One date in another CRS": (
            [plain[0], save(folder / "degrees.tif", dates[1], **degrees, **TILED)],
            {},
        ),
        "`--coregister`": (
            [plain[0], save(folder / "moved.tif", moved, **TILED)],
            {"coregister": True},
        ),
        "`--exclude` of 10,000 polygons": (plain, {"exclude": vector}),
        "`--zones` of 10,000 polygons": (plain, {"zones": vector}),
    }
    base = cpu_seconds(plain, folder)
    print(
        f"| Run | CPU time, against {base:.1f} s for a plain pair of {side} x {side} |\n|---|---|"
    )
    for name, (images, options) in runs.items():
        print(f"| {name} | {cpu_seconds(images, folder, **options) / base:.2f} |")


def shifts(trials: int = 20) -> None:
    kinds = {
        "Complex": (complex_pair, {"oversampling": 1.2}),
        "Complex, a Sentinel-1 burst": (burst_pair, {}),
        "Power, 4 looks, two samples a resolution cell": (
            power_pair,
            {"oversampling": 2, "looks": 4},
        ),
        "Power, 1 look, 1.2 samples": (power_pair, {"oversampling": 1.2}),
        "Power, 1 look, one sample": (power_pair, {}),
    }
    print("\n| Dates of 256 x 256, coherence 0.8 | RMS error | Worst | Looks after / before |")
    print("|---|---|---|---|")
    inner = Box(20, 20, 236, 236).index
    for name, (make, options) in kinds.items():
        errors, looks = [], []
        for seed in range(trials):
            shift = np.random.default_rng(seed).uniform(-4, 4, 2)
            scene = scene_of(make((256, 256), 0.8, shift, seed=seed, **options), coregister=True)
            errors += list(np.abs(measured(scene) - shift))
            first, second = (date.mean() ** 2 / date.var() for date in pixels(scene)[inner])
            looks.append(second / first)
        rms = np.sqrt(np.mean(np.square(errors)))
        print(f"| {name} | {rms:.2f} | {max(errors):.2f} | {np.mean(looks):.2f} |")


def main() -> None:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        costs(int(sys.argv[1]) if len(sys.argv) > 1 else 4000, Path(name))
    shifts()


if __name__ == "__main__":
    main()
