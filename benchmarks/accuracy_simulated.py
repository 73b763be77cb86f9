"""Accuracy on simulated scenes: changes, scenes with none, and false-alarm rates, as Markdown.

python -m benchmarks.accuracy_simulated [--complex-pair BEFORE AFTER]
"""

import argparse
import itertools

import numpy as np

from benchmarks.accuracy_scenes import (
    disc_and_bar,
    displaced,
    faint,
    one_square,
    read_labelled,
    simulated,
)
from benchmarks.papers import print_table
from changedet.core.geometry import Box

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

FAINT = {
    "10% by 2 dB": {"share": 0.1, "gain_db": 2},
    "30% by -2 dB": {"share": 0.3, "gain_db": -2},
    "1% by 3 dB": {"share": 0.01, "gain_db": 3},
    "1% by -2 dB, four looks": {"share": 0.01, "gain_db": -2, "looks": 4},
    "1%, r from 0.9 to 0.6": {"share": 0.01, "r": (0.9, 0.6)},
    "a line 3 pixels wide, -10 dB": {"width": 3, "gain_db": -10},
    "a line 2 pixels wide, 6 dB, four looks": {"width": 2, "gain_db": 6, "looks": 4},
    "a line 2 pixels wide, 6 dB": {"width": 2, "gain_db": 6},
    "30%, r from 0.3 to 0": {"share": 0.3, "r": (0.3, 0.0)},
}

UNCHANGED = {
    "counts": {"texture": 0},
    "power": {"units": "power", "texture": 0},
    "power, neighbours correlated at 0.65": {"units": "power", "speckle_correlation": 0.65},
    "power, two dates at r = 0.9, neighbours at 0.8": {
        "units": "power",
        "dates": 2,
        "correlation": 0.9,
        "speckle_correlation": 0.8,
    },
    "counts, 6 dB of texture, neighbours at 0.4": {"texture": 6, "speckle_correlation": 0.4},
    "counts of mean 1, 4 dB of texture": {"flux": 1, "texture": 4},
    "power, dates uncorrelated": {"units": "power", "correlation": 0, "changed_correlation": 0},
}

DISPLACED = {
    "two patches, 28 x 60": [Box(16, 42, 44, 102), Box(42, 211, 70, 271)],
    "one patch, 40 x 60": [Box(20, 100, 60, 160)],
    "two patches, 40 x 40": [Box(20, 60, 60, 100), Box(20, 240, 60, 280)],
    "one patch, 25 x 25": [Box(30, 200, 55, 225)],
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


def false_alarm_scene(evidence, units, neighbours, changed, seed=0):
    """Changes of 4 dB, or of r from 0.66 to 0.33, are faint enough to blur into the null."""
    return simulated(
        size=(400, 400),
        seed=seed,
        units=units,
        flux=10,
        speckle_correlation=neighbours,
        change={"both": "mixed"}.get(evidence, evidence) if changed else "none",
        changed_share=0.2,
        contrast=4,
        correlation=0.66,
        changed_correlation=0.33,
    )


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
