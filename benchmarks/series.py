"""The time, memory and disk of series in two polarisations, as ratios to a pair, as Markdown.

python -m benchmarks.series [--side 2048] [--large 10000] [--peer DATA]

--large runs one short watch of that side instead. --peer scores the EWMA of nrt (pip install nrt)
on DATA/series instead, and times it beside a watch.
"""

import argparse
import logging
import sys
import tempfile
import time
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import rasterio

from benchmarks.events import watched
from benchmarks.papers import print_table
from benchmarks.speed import CHANGEDET, measure
from tests.outputs import kappa, read_band
from tests.scenes import series as scenes

READ_ALL = "import sys, rasterio\nfor name in sys.argv[1:]: rasterio.open(name).read()"
BASELINE = 8
EWMA_SENSITIVITIES = (2, 4, 6, 8, 12, 16)  # The first is its default.


def write_dates(folder, side, count):
    """Four discs darken by 5 dB, one after another."""
    shape = (side, side)
    events = []
    for number in (1, 2, 3, 4):
        disc = scenes.disc(shape, side / 2, side * number / 5, side / 20)
        events.append((disc, range(count * (number + 1) // 7, count), np.float32(-5)))
    dates = scenes.planted(scenes.steady(shape, count, bands=2), events)
    return scenes.write_series(folder, dates, tiled=True)


def state_bytes(folder):
    """With the checkpoint, whose shared files count twice."""
    return sum(file.stat().st_size for file in (folder / "state").rglob("*") if file.is_file())


def ratios(folder, side):
    dates = write_dates(folder / "in", side, 21)

    def run(command, chosen, output, *options):
        files = [file for date in chosen for file in date]
        cost = measure([*CHANGEDET, command, *files, *options, "-q", "-o", folder / output])
        return cost, measure([sys.executable, "-c", READ_ALL, *files]).seconds

    run("monitor", dates[6:10], "warm", "--baseline", "1", "--confirm", "1")
    runs = {
        "`detect` on a pair": min(
            (run("detect", dates[8:10], "pair") for _ in range(3)), key=lambda r: r[0].seconds
        )
    }
    event = dates[5][0].name[:8]
    runs["Ten dates by `--event`, five of them later"] = run(
        "detect", dates[:10], "event", "--event", event
    )
    runs["Twenty dates by `monitor`"] = run("monitor", dates[:20], "watch")
    runs["One new date of that watch"] = run("monitor", dates[20:], "watch")

    pair = runs["`detect` on a pair"][0].seconds
    yield ["Run", "Seconds", "Ratio to the pair", "Seconds to read the files", "Peak MiB"]
    for name, (cost, floor) in runs.items():
        figures = f"{cost.seconds:.1f}", f"{cost.seconds / pair:.2f}", f"{floor:.1f}"
        yield [name, *figures, f"{cost.peak_mib:.0f}"]
    yield ["State, bytes a pixel", f"{state_bytes(folder / 'watch') / side**2:.0f}", "", "", ""]


def large_watch(folder, side):
    """Three dates teach, and four are judged. The state has its full size but for the charts."""
    write_dates(folder / "in", side, 7)
    cost = measure(
        [*CHANGEDET, "monitor", folder / "in", "--baseline", 3, "-q", "-o", folder / "out"]
    )
    yield ["Side", "Dates", "Seconds", "Peak MiB", "State, GB"]
    size = state_bytes(folder / "out") / 1e9
    yield [side, 7, f"{cost.seconds:.0f}", f"{cost.peak_mib:.0f}", f"{size:.1f}"]


def ewma(sensitivity, files):
    """Where nrt's EWMA confirms a break in the mean of the bands. It fits no trend or season."""
    import xarray
    from nrt.monitor.ewma import EWMA

    times = [datetime.strptime(file.name.split("_")[1][:8], "%Y%m%d") for file in files]
    images = []
    for file in files:
        with rasterio.open(file) as dataset:
            images.append(dataset.read().mean(axis=0))
    rows, columns = images[0].shape
    coordinates = {"time": times, "y": np.arange(rows), "x": np.arange(columns)}
    cube = xarray.DataArray(np.array(images), coordinates, ("time", "y", "x"))
    peer = EWMA(trend=False, harmonic_order=0, sensitivity=sensitivity)
    peer.fit(cube[:BASELINE])
    for image, when in zip(images[BASELINE:], times[BASELINE:], strict=True):
        peer.monitor(image, when)
    return peer.mask == 3


def peer_table(data):
    yield ["Series", "Method", "Kappa", "Change found", "Unchanged ground flagged", "Seconds"]
    methods = {f"nrt's EWMA at {level}": partial(ewma, level) for level in EWMA_SENSITIVITIES}
    methods["`monitor`"] = lambda files: watched(files)["first_onset"] > 0
    for name, labels in (("myanmar", "myanmar_truth"), ("germany", "germany_corridor")):
        files = sorted((data / "series" / name).iterdir())
        truth = read_band(data / "series" / f"{labels}.tif")
        for method, find in methods.items():
            find(files[: BASELINE + 2])  # Both compile on their first call.
            start = time.perf_counter()
            found = find(files)
            seconds = time.perf_counter() - start
            flagged = found[truth == 0].mean()
            shares = f"{found[truth == 1].mean():.0%}", f"{flagged:.1%}"
            yield [name, method, f"{kappa(found, truth):.2f}", *shares, f"{seconds:.1f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=2048)
    parser.add_argument("--large", type=int, metavar="SIDE")
    parser.add_argument("--peer", type=Path, metavar="DATA")
    given = parser.parse_args()
    logging.getLogger("changedet").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        if given.peer:
            print_table(list(peer_table(given.peer)))
        elif given.large:
            print_table(list(large_watch(Path(folder), given.large)))
        else:
            print_table(list(ratios(Path(folder), given.side)))


if __name__ == "__main__":
    main()
