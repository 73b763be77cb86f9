"""Accuracy on simulated scenes: changes, scenes with none, and false-alarm rates, as Markdown.

python -m benchmarks.accuracy_simulated [--complex-pair BEFORE AFTER]
"""

import argparse
import itertools

import numpy as np

from benchmarks.papers import print_table
from tests.scenes.pairs import (
    DISPLACED,
    FAINT,
    UNCHANGED,
    disc_and_bar,
    displaced,
    faint,
    false_alarm_scene,
    one_square,
    read_labelled,
    simulated,
)

SEEDS = range(5)

DECORRELATED = {
    "power, three dates": {},
    "power, two dates": {"dates": 2},
    "power, correlated speckle": {"blur": 0.7},
    "counts of mean 10": {"flux": 10},
    "counts of mean 4": {"flux": 4},
    "counts of mean 2": {"flux": 2},
    "counts of mean 1": {"flux": 1},
}

SQUARES = {
    f"{share:.0%} in one square, {change}": {"change": change, "share": share}
    for change in ("brightness", "correlation", "both")
    for share in (0.01, 0.3)
}

SHAPES = {
    "30% in shapes, 6 dB up and down": {"change": "brightness", "changed_share": 0.3},
    "30% in shapes, 3 dB up and down": {
        "change": "brightness",
        "changed_share": 0.3,
        "contrast": 3,
    },
    "15% in shapes, all three kinds": {"change": "mixed"},
    "1% in specks and lines, brightness": {"change": "brightness", "changed_share": 0.01},
    "1% in specks and lines, correlation": {"change": "correlation", "changed_share": 0.01},
}


def kappa_table(cases, build):
    rows = [["Scene", "Mean kappa", "Lowest"]]
    for name, settings in cases.items():
        scenes = [build(seed=seed, **settings) for seed in SEEDS]
        kappas = [scene.kappa(scene.detect()) for scene in scenes]
        rows.append([name, f"{np.mean(kappas):.3f}", f"{min(kappas):.3f}"])
    return rows


def unchanged_table():
    rows = [["Scene with no change", "Most flagged"]]
    for name, settings in UNCHANGED.items():
        scenes = [simulated(change="none", seed=seed, **settings) for seed in SEEDS]
        rows.append([name, f"{max(each.false_alarms(each.detect()) for each in scenes):.3%}"])
    return rows


def false_alarm_table():
    """The lowest and highest ratio of the measured rate to the one asked for."""
    rows = [["Evidence", "Data", "Neighbours' correlation", "`--pfa 1e-2`", "`--pfa 1e-3`"]]
    evidences = ("both", "correlation", "brightness")
    for case in itertools.product(evidences, ("counts", "power"), (0, 0.5)):
        scenes = [false_alarm_scene(*case, changed=True, seed=seed) for seed in SEEDS[:3]]
        ratios = [
            [each.false_alarms(each.detect(evidence=case[0], pfa=pfa)) / pfa for each in scenes]
            for pfa in (1e-2, 1e-3)
        ]
        rows.append([*case, *(f"{min(each):.2f} to {max(each):.2f}" for each in ratios)])
    return rows


def displaced_table(files):
    pair = read_labelled(files)
    rows = [["Displaced", "Kappa, default", "`--evidence correlation`", "`--evidence brightness`"]]
    for name, boxes in DISPLACED.items():
        scene = displaced(pair, boxes)
        results = (scene.detect(evidence=each) for each in ("both", "correlation", "brightness"))
        rows.append([name, *(f"{scene.kappa(found):.3f}" for found in results)])
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--complex-pair", nargs=2, help="coherent, and at least 70 x 280 pixels")
    arguments = parser.parse_args()
    tables = [kappa_table(DECORRELATED, disc_and_bar), kappa_table(SQUARES, one_square)]
    tables += [kappa_table(SHAPES, simulated), kappa_table(FAINT, faint)]
    tables += [unchanged_table(), false_alarm_table()]
    if arguments.complex_pair:
        tables.append(displaced_table(arguments.complex_pair))
    for table in tables:
        print_table(table)
        print()


if __name__ == "__main__":
    main()
