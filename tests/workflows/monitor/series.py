"""A small series with a lasting and a passing change, and ways to compare its results."""

import itertools
import os
import shutil
from contextlib import suppress
from pathlib import Path
from unittest import mock

import changedet
from changedet.io.maps import read_whole
from tests.scenes import series as scenes

SHAPE = (48, 72)
LASTING, PASSING = scenes.disc(SHAPE, 24, 16, 10), scenes.disc(SHAPE, 24, 54, 9)
EVENTS = [(LASTING, range(5, 99), -7), (PASSING, range(3, 5), 8)]
OPTIONS = {"baseline": 3, "confirm": 2, "jobs": 1}
MAPS = ("status", "onset", "confirmed", "first_onset", "magnitude", "count")


def dates(count=8):
    return list(scenes.planted(scenes.steady(SHAPE, count, bands=2), EVENTS))


def watch(files, folder, **options):
    """``files`` is a list of them for each date."""
    return changedet.monitor([file for date in files for file in date], folder, **OPTIONS | options)


def results(folder):
    """All that must not depend on how the dates came in."""
    maps = {name: read_whole(folder / f"{name}.tif").tobytes() for name in MAPS}
    return maps | {name: (folder / name).read_text() for name in ("timeline.csv", "monthly.csv")}


def delete(files):
    for date in files:
        for file in date:
            file.unlink()


def killed(step, work, folder):
    """Leave ``folder`` as SIGKILL would just before rename number ``step`` of ``work``.

    A step one past the last rename comes just after it. Returns False if there is no such step.
    """
    renames, rename = itertools.count(), os.replace
    frozen = folder.with_name(f"{folder.name} frozen")

    def renaming(*names):
        number = next(renames)
        if number == step:
            shutil.rmtree(frozen, ignore_errors=True)
            shutil.copytree(folder, frozen)
            raise KeyboardInterrupt
        rename(*names)
        if number + 1 == step and Path(names[1]) == folder / "summary.json":
            shutil.copytree(folder, frozen)

    with mock.patch("os.replace", renaming), suppress(KeyboardInterrupt):
        work()
    if not frozen.exists():
        return False
    shutil.rmtree(folder, ignore_errors=True)
    frozen.rename(folder)
    return True
