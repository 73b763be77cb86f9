"""How well zones rank damaged buildings, and what 100,000 of them cost.

Usage: python -m benchmarks.zones [ranking] [memory]
The ranking needs ../shared/data/stacks/town.
"""

import csv
import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
import shapely
from scipy.stats import mannwhitneyu

import changedet
from changedet.core.grid import Grid
from tests.io.vectors import on_ground, save_vector

TOWN = Path(__file__).resolve().parents[2] / "shared" / "data" / "stacks" / "town"
FOOTPRINTS = 3000
DAMAGE_DB = -4


def damaged_town(folder: Path, later_dates: int, seed: int) -> tuple[list[Path], str, np.ndarray]:
    """The dates, the day of the event, and where it darkened 80 blocks of 2 x 2 pixels."""
    random = np.random.default_rng(seed)
    damaged = np.zeros((100, 100), bool)
    for cell in random.choice(16 * 16, 80, replace=False):
        row, column = 3 + 6 * np.array(divmod(cell, 16))
        damaged[row : row + 2, column : column + 2] = True
    files = sorted(TOWN.glob("*.tif"))
    event = files[-2 * later_dates].name[:8]
    for file in files:
        with rasterio.open(file) as source:
            power, profile = source.read(1), source.profile
        if file.name[:8] >= event:
            power[damaged] *= 10 ** (DAMAGE_DB / 10)
        with rasterio.open(folder / file.name, "w", **profile) as copy:
            copy.write(power, 1)
    return [folder / file.name for file in files], event, damaged


def ranking(folder: Path) -> None:
    """Footprints of 0.3 to 0.9 pixel a side. One is damaged if its centre is in a block."""
    print("| Dates after the event | AUC of `mean_score` | Of `mean_change_db` |\n|---|---|---|")
    for later_dates in (1, 3):
        files, event, damaged = damaged_town(folder, later_dates, seed=later_dates)
        random = np.random.default_rng(0)
        x, y = random.uniform(1, 99, (2, FOOTPRINTS))
        half = random.uniform(0.15, 0.45, FOOTPRINTS)
        with rasterio.open(files[0]) as first:
            grid = Grid.of(first)
        footprints = on_ground(shapely.box(x - half, y - half, x + half, y + half), grid=grid)
        changedet.detect(files, folder / "out", event=event, zones=footprints, jobs=1)
        with open(folder / "out" / "zones.csv", encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        is_damaged = damaged[y.astype(int), x.astype(int)]
        areas = []
        for name, sign in (("mean_score", 1), ("mean_change_db", -1)):
            values = sign * np.array([float(row[name]) for row in rows])
            wins = mannwhitneyu(values[is_damaged], values[~is_damaged]).statistic
            areas.append(wins / is_damaged.sum() / (~is_damaged).sum())
        print(f"| {later_dates} | {areas[0]:.3f} | {areas[1]:.3f} |")


def memory(folder: Path, side: int = 3000) -> None:
    changedet.simulate(folder, size=side, units="power", looks=4)
    images = [str(folder / name) for name in ("I.tif", "J.tif")]
    with rasterio.open(images[0]) as first:
        grid = Grid.of(first)
    x, y = np.random.default_rng(0).uniform(0, side, (2, 100_000))
    footprints = on_ground(shapely.box(x, y, x + 1.5, y + 1.2), grid=grid)
    names = np.array([f"building {number}" for number in range(x.size)], object)
    zones = save_vector(folder / "buildings.geojson", footprints, columns={"name": names})
    runs = {
        "No zones": [],
        "100,000 zones": ["--zones", zones],
        "With `--polygons`": ["--zones", zones, "--polygons"],
    }
    print(f"\n| A pair of {side} x {side} | Peak memory, MB | CPU time, s |\n|---|---|---|")
    for name, options in runs.items():
        command = [sys.executable, "-m", "changedet", "detect", *images, "-q", "-j", "2", *options]
        process = subprocess.Popen([*command, "-o", str(folder / "out")])
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"{name} failed")
        print(f"| {name} | {usage.ru_maxrss / 1024:.0f} | {usage.ru_utime + usage.ru_stime:.1f} |")


def main() -> None:
    logging.disable(logging.WARNING)
    for part in (ranking, memory):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            with tempfile.TemporaryDirectory() as name:
                part(Path(name))


if __name__ == "__main__":
    main()
