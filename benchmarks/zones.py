"""How well zones rank damaged buildings, and what 100,000 of them cost.

Usage: python -m benchmarks.zones [ranking] [memory]
The ranking needs ../shared/data/stacks/town.
"""

import csv
import itertools
import logging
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
# A child inherits the peak memory of its parent, so a small process starts each run.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime)
"""


def damaged_town(folder: Path, later_dates: int, decibels: float) -> tuple[list[Path], str, list]:
    """The dates, the day of the event, and the 80 blocks of 2 x 2 pixels that it changed."""
    cells = np.random.default_rng(later_dates).choice(16 * 16, 80, replace=False)
    corners = [3 + 6 * np.array(divmod(cell, 16)) for cell in cells]
    files = sorted(TOWN.glob("*.tif"))
    event = files[-2 * later_dates].name[:8]
    for file in files:
        with rasterio.open(file) as source:
            power, profile = source.read(1), source.profile
        for row, column in corners if file.name[:8] >= event else ():
            power[row : row + 2, column : column + 2] *= 10 ** (decibels / 10)
        with rasterio.open(folder / file.name, "w", **profile) as copy:
            copy.write(power, 1)
    blocks = [shapely.box(column, row, column + 2, row + 2) for row, column in corners]
    return [folder / file.name for file in files], event, blocks


def footprints(blocks: list, side: float) -> np.ndarray:
    """A square somewhere in each block, and then the undamaged ones, which overlap no block."""
    random = np.random.default_rng(0)
    damaged = shapely.bounds(blocks)[:, :2] + random.uniform(0, 2 - side, (len(blocks), 2))
    x, y = np.vstack([damaged, random.uniform(0, 100 - side, (2 * FOOTPRINTS, 2))]).T
    squares = shapely.box(x, y, x + side, y + side)
    is_clear = ~shapely.intersects(squares, shapely.union_all(blocks))
    return np.append(squares[: len(blocks)], squares[is_clear])[:FOOTPRINTS]


def ranking(folder: Path) -> None:
    print("| Change | Later dates | AUC, footprints of 2 x 2 pixels | Of half a pixel |")
    print("|---|---|---|---|")
    for decibels, later_dates in itertools.product((-4, 4), (1, 3)):
        files, event, blocks = damaged_town(folder, later_dates, decibels)
        with rasterio.open(files[0]) as first:
            grid = Grid.of(first)
        zones = on_ground(np.append(footprints(blocks, 2), footprints(blocks, 0.5)), grid=grid)
        changedet.detect(files, folder / "out", event=event, zones=zones, only="score", jobs=1)
        with open(folder / "out" / "zones.csv", encoding="utf-8") as file:
            scores = [float(row["mean_score"]) for row in csv.DictReader(file)]
        cells = []
        for own in np.reshape(scores, (2, FOOTPRINTS)):
            damaged, others = own[: len(blocks)], own[len(blocks) :]
            cells.append(
                f"{mannwhitneyu(damaged, others).statistic / damaged.size / others.size:.3f}"
            )
        print(f"| {decibels:+} dB | {later_dates} | {cells[0]} | {cells[1]} |")


def memory(folder: Path, side: int = 6000) -> None:
    changedet.simulate(folder, size=side, units="power", looks=4)
    images = [str(folder / name) for name in ("I.tif", "J.tif")]
    with rasterio.open(images[0]) as first:
        grid = Grid.of(first)
    x, y = np.random.default_rng(0).uniform(0, side, (2, 100_000))
    buildings = on_ground(shapely.box(x, y, x + 1.5, y + 1.2), grid=grid)
    names = np.array([f"building {number}" for number in range(x.size)], object)
    zones = save_vector(folder / "buildings.geojson", buildings, columns={"name": names})
    runs = {
        "No zones": [],
        "100,000 zones": ["--zones", zones],
        "With `--polygons`": ["--zones", zones, "--polygons"],
    }
    print(f"\n| A pair of {side} x {side} | Peak memory, MB | CPU time, s |\n|---|---|---|")
    for name, options in runs.items():
        command = [sys.executable, "-m", "changedet", "detect", *images, "-q", "-j", "2", *options]
        launch = [sys.executable, "-c", MEASURED, *command, "-o", str(folder / "out")]
        kilobytes, seconds = map(float, subprocess.check_output(launch).split())
        print(f"| {name} | {kilobytes / 1024:.0f} | {seconds:.1f} |")


def main() -> None:
    logging.disable(logging.WARNING)
    for part in (ranking, memory):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            with tempfile.TemporaryDirectory() as name:
                part(Path(name))


if __name__ == "__main__":
    main()
