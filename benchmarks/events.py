"""The engine on real clearings, floods and quiet ground, with no option but the dates, as Markdown.

python -m benchmarks.events DATA [NAME...]

DATA holds series/, stacks/, manitoba/, labelled/ and floods/. Each row says whether its scenes
served to settle the constants ("tuning") or were kept aside ("held out").
"""

import argparse
import csv
import logging
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.papers import print_table
from changedet import detect, monitor
from changedet.evaluation.confusion import Confusion
from tests.outputs import kappa, read_band
from tests.scenes.coast import blots, coast, discs, planted, wide, write_series
from tests.scenes.pairs import files_of, read_labelled
from tests.scenes.variants import side_by_side

TUNING, HELD_OUT, BOTH = "tuning", "held out", "both"
PAIRS = {
    TUNING: ("bern", "farmland", "ottawa"),
    HELD_OUT: ("chao_lake", "coastline", "san_francisco"),
}
COAST_DATES = {TUNING: range(12, 16), HELD_OUT: range(16, 20)}


def watched(images, **options):
    """The maps of a watch, by name."""
    with tempfile.TemporaryDirectory() as folder:
        monitor(images, folder, **options)
        names = ("status", "first_onset", "confirmed")
        return {name: read_band(Path(folder, f"{name}.tif")) for name in names}


def myanmar(data):
    """The western half of the points served for tuning."""
    series = data / "series" / "myanmar"
    with open(data / "series" / "myanmar_points.csv") as file:
        points = list(csv.DictReader(file))
    rows, columns = np.array([[int(p["row"]), int(p["col"])] for p in points]).T
    truth = read_band(data / "series" / "myanmar_truth.tif")[rows, columns]
    maps = watched(series)
    confirmed = maps["first_onset"][rows, columns] > 0
    event = detect(series, event="2016-12-01", dates="20140101/20170411", only="change")
    changed = event.change[rows, columns] == 1
    of_2017 = np.array([point["date"].startswith("2017") for point in points]) | (truth == 0)

    halves = {TUNING: columns < 60, HELD_OUT: columns >= 60, BOTH: columns >= 0}
    for half, chosen in halves.items():
        yield "Myanmar, watch: kappa", half, f"{kappa(confirmed[chosen], truth[chosen]):.2f}"
        stable = confirmed[chosen & (truth == 0)].mean()
        yield "Myanmar, watch: stable points confirmed", half, f"{stable:.1%}"
        score = kappa(changed[chosen & of_2017], truth[chosen & of_2017])
        yield "Myanmar, `--event`: kappa for 2017", half, f"{score:.2f}"
    yield "Myanmar, watch: median days to confirm", BOTH, f"{_delay(series, points, truth):.0f}"


def _delay(series, points, truth):
    """To each point's first confirmation, which takes a run for each date to see."""
    first = {}
    with tempfile.TemporaryDirectory() as folder:
        files = sorted(series.iterdir())
        for count in range(9, len(files) + 1):
            confirmed = monitor(files[:count], folder).confirmed
            for number in np.flatnonzero(truth == 1):
                point = points[number]
                if day := confirmed[int(point["row"]), int(point["col"])]:
                    first.setdefault(number, datetime.strptime(str(day), "%Y%m%d"))
    return np.median([(first[n] - datetime.fromisoformat(points[n]["date"])).days for n in first])


def germany(data):
    truth = read_band(data / "series" / "germany_corridor.tif")
    maps = watched(data / "series" / "germany")
    lasting = np.mean(maps["status"][truth == 1] == 2)
    yield "Germany: corridor confirmed and lasting", TUNING, f"{lasting:.1%}"
    calm = np.mean(maps["first_onset"][truth == 0] > 0)
    yield "Germany: calm ground ever confirmed", TUNING, f"{calm:.1%}"


def paddies(data):
    files = sorted((data / "series" / "paddies").iterdir())
    truth = read_band(data / "series" / "paddies_water.tif")
    masks = {
        "images 7 and 10": detect([files[6], files[9]], only="change").change == 1,
        "`--event`": detect(files[:10], event="2000-08-01", only="change").change == 1,
        "watch, `--baseline 6`": watched(files, baseline=6)["first_onset"] > 0,
    }
    for name, mask in masks.items():
        yield f"Paddies, {name}: kappa", HELD_OUT, f"{kappa(mask, truth):.2f}"


def manitoba(data):
    files = sorted((data / "manitoba").glob("*.tif"))
    shares = []
    for pair in (files[:2], files[1:]):
        found = detect(pair, only=["kind", "ratio"], evidence="brightness")
        ratio = found.ratio.mean(axis=0)
        shares.append(np.mean((found.kind == 1) & (ratio < 0) | (found.kind == 2) & (ratio > 0)))
    yield "Manitoba: flagged with the wrong sign, worse pair", HELD_OUT, f"{max(shares):.2%}"


def _last_date(power, times, past):
    """The mask of the last date, against so many before it."""
    first = max(power.shape[1] - 1 - past, 0)
    with tempfile.TemporaryDirectory() as folder:
        files = write_series(Path(folder), power[:, first:], times[first:])
        return detect(files, event=times[power.shape[1] - 1], only="change").change == 1


def quiet_coast(data):
    """Five real chips side by side, three of land and two of sea."""
    power, times = coast(data)
    for half, dates in COAST_DATES.items():
        for name, past in (("a long past", 30), ("four earlier dates", 4), ("one", 1)):
            share = np.mean([_last_date(power[:, : at + 1], times, past) for at in dates])
            yield f"Coast, nothing planted: flagged with {name}", half, f"{share:.2%}"


def planted_coast(data):
    power, times = coast(data)

    def found(at, where, decibels):
        last = planted(power[:, at : at + 1], where, decibels)
        return _last_date(np.concatenate([power[:, :at], last], axis=1), times, 30)

    for half, dates in COAST_DATES.items():
        for shape in (discs, blots):
            kappas = [kappa(found(at, shape(at), db), shape(at)) for at in dates for db in (-4, 4)]
            yield f"Coast, {shape.__name__} of 4 dB: kappa", half, f"{np.mean(kappas):.2f}"
        share = np.mean([found(at, wide(at), -8)[wide(at)] for at in dates])
        yield "Coast, all the land 8 dB darker: found", half, f"{share:.1%}"


def pairs(data):
    scenes = {}
    for half, names in PAIRS.items():
        kappas = []
        for name in names:
            images, truth = files_of(data / "labelled" / name)
            kappas.append(detect(images, truth=truth, only="change").summary["evaluation"]["kappa"])
            scenes[name] = read_labelled(images, truth)
        each = ", ".join(f"{value:.2f}" for value in kappas)
        yield f"Pairs ({', '.join(names)}): kappa", half, f"{np.mean(kappas):.3f} ({each})"
    frame = side_by_side([scenes[name] for name in sorted(scenes)])
    yield "The six pairs in one frame: kappa", BOTH, f"{frame.kappa(frame.detect()):.3f}"


def floods(data):
    """Every other chip served for tuning."""
    folders = sorted(path.parent for path in data.glob("floods/*/truth.*"))
    totals = {TUNING: Confusion(), HELD_OUT: Confusion()}
    for number, folder in enumerate(folders):
        images, truth = files_of(folder)
        summary = detect(images, truth=truth, kind="darker", only="change", jobs=1).summary
        totals[HELD_OUT if number % 2 else TUNING] += Confusion(
            **summary["evaluation"]["confusion"]
        )
    totals[BOTH] = totals[TUNING] + totals[HELD_OUT]
    for half, total in totals.items():
        yield "Flood chips, `--kind darker`: pooled kappa", half, f"{total.kappa:.3f}"


TRIALS = (myanmar, germany, paddies, manitoba, quiet_coast, planted_coast, pairs, floods)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", help=", ".join(trial.__name__ for trial in TRIALS))
    arguments = parser.parse_args()
    logging.getLogger("changedet").setLevel(logging.ERROR)
    rows = [["Figure", "Scenes", "Result"]]
    for trial in TRIALS:
        if trial.__name__ in arguments.names or not arguments.names:
            rows += trial(arguments.data)
    print_table(rows)


if __name__ == "__main__":
    main()
