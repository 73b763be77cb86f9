"""A small series with a lasting and a passing change, and ways to compare its results."""

import csv
import json

import changedet
from benchmarks import monitor_scenes as scenes
from changedet.io.maps import read_whole

SHAPE = (48, 72)
LASTING, PASSING = scenes.disc(SHAPE, 24, 16, 10), scenes.disc(SHAPE, 24, 54, 9)
EVENTS = [(LASTING, range(5, 99), -7), (PASSING, range(3, 5), 8)]
OPTIONS = {"baseline": 3, "confirm": 2, "jobs": 1}
MAPS = ("status", "onset", "confirmed", "magnitude", "count")


def dates(count=8):
    return list(scenes.planted(scenes.steady(SHAPE, count, bands=2), EVENTS))


def watch(files, folder, **options):
    """``files`` is a list of them for each date."""
    return changedet.monitor([file for date in files for file in date], folder, **OPTIONS | options)


def results(folder):
    """All that must not depend on how the dates came in."""
    maps = {name: read_whole(folder / f"{name}.tif").tobytes() for name in MAPS}
    state = {file.name: file.read_bytes() for file in (folder / "state").glob("*.npy")}
    return maps | state | {"timeline": (folder / "timeline.csv").read_text()}


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))
