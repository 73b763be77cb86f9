"""``detect --event`` on real Sentinel-1 series with planted changes, as Markdown.

python -m benchmarks.history DATA [--pasts] [--cost [--side 2048]]

DATA holds stacks/{land,town,darkening,sea_a,sea_b}/YYYYMMDD_{VV,VH}.tif.
"""

import argparse
import logging
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks.history_scenes import CHIPS, blots, coast, discs, planted, wide, write_series
from benchmarks.papers import print_table
from benchmarks.speed import CHANGEDET, measure
from changedet import detect, simulate
from changedet.evaluation.confusion import Confusion

DATES = range(12, 20)
PLANTS = {
    f"{shape.__name__}, {decibels:+} dB": (shape, decibels)
    for shape in (discs, blots)
    for decibels in (-4, 4)
}


def flagged(power, times, past=None, **options):
    """The mask of the last date, against the ``past`` dates before it or against all."""
    first = 0 if past is None else power.shape[1] - 1 - past
    with tempfile.TemporaryDirectory() as folder:
        files = write_series(Path(folder), power[:, first:], times[first:])
        event = {"event": times[power.shape[1] - 1].date()}
        return detect(files, only=["change"], **event | options).change == 1


def with_plant(power, at, where, decibels):
    """The dates up to ``at``, with a change on that one."""
    return np.concatenate([power[:, :at], planted(power[:, at : at + 1], where, decibels)], axis=1)


def kappa(power, times, at, shape, decibels, **options):
    truth = shape(at)
    found = flagged(with_plant(power, at, truth, decibels), times, **options)
    return Confusion.of(found.astype(np.uint8), truth.astype(np.int8)).kappa


def wide_share(power, times, at, decibels):
    return flagged(with_plant(power, at, wide(at), decibels), times)[wide(at)].mean()


def row(label, values, style):
    return [label, *(format(value, style) for value in (*values, np.mean(values)))]


def date_table(power, times):
    yield ["Date", *(f"{times[at]:%F}" for at in DATES), "Mean"]
    for name, plant in PLANTS.items():
        yield row(f"Kappa, {name}", [kappa(power, times, at, *plant) for at in DATES], ".3f")
    shares = [flagged(power[:, : at + 1], times).mean() for at in DATES]
    yield row("Flagged, nothing planted", shares, ".2%")
    for decibels in (-8, 8):
        shares = [wide_share(power, times, at, decibels) for at in DATES]
        yield row(f"Found of {decibels:+} dB, 300 pixels wide", shares, ".1%")


def last_date_table(power, times):
    yield [f"{times[-1]:%F}", *CHIPS]
    chips = np.hsplit(flagged(power, times), len(CHIPS))
    yield ["Flagged", *(f"{chip.mean():.1%}" for chip in chips)]


def past_table(power, times):
    def mean_kappa(**options):
        kappas = [kappa(power, times, at, *p, **options) for at in DATES for p in PLANTS.values()]
        return f"{np.mean(kappas):.2f}"

    yield ["Earlier dates", "Mean kappa", "Flagged, nothing planted", "Kappa of brightness alone"]
    runs = {"1, without `--event`": {"past": 1, "event": None}}
    for name, options in (runs | {past: {"past": past} for past in (1, 2, 4, 8)}).items():
        shares = [flagged(power[:, : at + 1], times, **options).mean() for at in DATES]
        alone = mean_kappa(evidence="brightness", **options)
        yield [name, mean_kappa(**options), f"{np.mean(shares):.2%}", alone]


def cost_table(side):
    """The event comes at the last date, and half-way."""
    yield ["Dates before", "After", "Seconds", "For each date", "Peak MiB with `--memory 600M`"]
    start, interval = date(2020, 1, 1), 12
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        scene = {"units": "power", "looks": 4, "start": start, "interval": interval}
        simulate(folder / "in", size=side, dates=100, co=["COMPRESS=NONE"], **scene)
        files = sorted((folder / "in").glob("sim_*.tif"))
        for before, after in ((9, 1), (9, 1), (5, 5), (99, 1), (50, 50)):
            event = ["--event", start + timedelta(interval * before), "--memory", "600M"]
            command = [*CHANGEDET, "detect", *files[: before + after], *event]
            first = not (folder / "out").exists()
            cost = measure([*command, "-q", "-o", folder / "out"])
            if not first:  # That one compiles.
                each = cost.seconds / (before + after)
                yield [before, after, f"{cost.seconds:.1f}", f"{each:.2f}", f"{cost.peak_mib:.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--pasts", action="store_true", help="accuracy with few earlier dates")
    parser.add_argument("--cost", action="store_true", help="time and memory at 10 and 100 dates")
    parser.add_argument("--side", type=int, default=2048, help="of the scene for --cost")
    arguments = parser.parse_args()
    logging.getLogger("changedet").setLevel(logging.ERROR)
    if arguments.cost:
        print_table(cost_table(arguments.side))
        return
    series = coast(arguments.data)
    for table in [past_table] if arguments.pasts else [date_table, last_date_table]:
        print_table(table(*series))
        print()


if __name__ == "__main__":
    main()
