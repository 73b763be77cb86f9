"""AUC, kappa and F1 on a folder of labelled scenes, as Markdown.

python -m benchmarks.accuracy FOLDER [--variants]

Each scene is a subfolder with before.*, after*.* and truth.*.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.papers import print_table
from changedet import detect
from changedet.evaluation.confusion import Confusion
from changedet.evaluation.roc import RocTally
from tests.scenes.pairs import files_of, read_labelled
from tests.scenes.variants import VARIANTS, kappa_of_quarters, side_by_side


def default_scores(files, **options):
    evaluation = detect(files[0], truth=files[1], **options).summary["evaluation"]
    return evaluation["auc"], evaluation["kappa"], evaluation["f1"]


def paper_scores(files, truth, estimator):
    """``r < T`` has no default T, so it gets the one that is best for the scene's own truth."""
    r = detect(files[0], estimator=estimator, threshold=0.5).correlation
    masks = (r < t for t in np.nanquantile(r, np.linspace(0.005, 0.6, 120)) + 1e-6)
    best = max(
        (Confusion.of(mask.astype(np.uint8), truth) for mask in masks), key=lambda c: c.kappa
    )
    return RocTally.of(r, truth, low_means_change=True).auc, best.kappa, best.f1


def log_ratio_scores(scene):
    """The size of the log-ratio of 5 x 5 mean amplitudes, split by Otsu's threshold."""
    amplitudes = np.sqrt(np.nan_to_num(scene.images))
    before, after = (
        ndimage.uniform_filter(image, 5) + amplitudes.max() / 255
        for image in (amplitudes[0], amplitudes[1:].mean(axis=0))
    )
    size = abs(np.log(after / before)).astype(np.float32)
    confusion = Confusion.of((size > otsu(size)).astype(np.uint8), scene.truth)
    return RocTally.of(size, scene.truth, low_means_change=False).auc, confusion.kappa, confusion.f1


def otsu(values):
    """The split of a 256-bin histogram with the largest variance between its two sides."""
    counts, edges = np.histogram(values, 256)
    below = np.cumsum(counts)[:-1] / counts.sum()
    moment = np.cumsum(counts * edges[1:]) / counts.sum()
    between = (moment[-1] * below - moment[:-1]) ** 2 / (below * (1 - below))
    return edges[1 + np.argmax(between)]


def scores(files, scene):
    """AUC, kappa and F1 of each method on one scene."""
    return {
        "default": default_scores(files),
        "`--evidence brightness`": default_scores(files, evidence="brightness"),
        "`--evidence correlation`": default_scores(files, evidence="correlation"),
        "`--smooth 0`": default_scores(files, smooth=0),
        **{
            f"`r < T`, {estimator}, best T": paper_scores(files, scene.truth, estimator)
            for estimator in ("ple", "ml", "moments")
        },
        "5 x 5 log-ratio, Otsu": log_ratio_scores(scene),
    }


def variant_table(scenes):
    rows = [["Kappa", *scenes, "Mean"]]
    for name, vary in VARIANTS.items():
        variants = [vary(scene) for scene in scenes.values()]
        rows.append(row(name, [variant.kappa(variant.detect()) for variant in variants]))
    rows.append(row("each quarter run alone", [*map(kappa_of_quarters, scenes.values())]))
    frame = side_by_side(list(scenes.values()))
    kappa = f"{frame.kappa(frame.detect()):.3f}"
    return [*rows, ["side by side in one frame", *[""] * len(scenes), kappa]]


def row(name, values):
    return [name, *(f"{value:.3f}" for value in (*values, np.mean(values)))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--variants", action="store_true", help="harder versions of the scenes")
    arguments = parser.parse_args()
    folders = sorted({path.parent for path in arguments.folder.glob("*/truth.*")})
    if not folders:
        parser.error(f"no subfolder of {arguments.folder} holds a file named truth.*")
    files = {folder.name: files_of(folder) for folder in folders}
    scenes = {name: read_labelled(*each) for name, each in files.items()}

    results = [scores(files[name], scene) for name, scene in scenes.items()]
    for index, measure in enumerate(("AUC", "Kappa", "F1")):
        rows = [row(method, [each[method][index] for each in results]) for method in results[0]]
        print_table([[measure, *scenes, "Mean"], *rows])
        print()
    if arguments.variants:
        print_table(variant_table(scenes))
        print()


if __name__ == "__main__":
    main()
