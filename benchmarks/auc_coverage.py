"""How often the 95% interval of `compare` holds the true AUC, over many simulated scenes.

Usage: python -m benchmarks.auc_coverage

The true AUC is taken to be the mean of all the scenes' AUCs.
"""

import numpy as np

import changedet

SCENES = 200
LAVA = {
    "units": "power",
    "change": "correlation",
    "correlation": 0.66,
    "changed_correlation": 0.33,
    "layout": "lava",
    "changed_share": 0.3,
    "texture": 0,
}
CASES = {
    "200 x 100 pixels, as in the paper": {"size": (200, 100)},
    "the same, with correlated neighbours": {"size": (200, 100), "speckle_correlation": 0.4},
}


def main() -> None:
    print("| Scene | 3 x 3 | 5 x 5 | 7 x 7 |")
    print("|---|---|---|---|")
    for name, scene in CASES.items():
        figures = []
        for seed in range(SCENES):
            images, truth = changedet.simulate(seed=seed, **LAVA, **scene)
            summary = changedet.compare(
                images, truth=truth, estimator="ple", units="power", looks=1, jobs=1
            )
            figures.append([[r["auc_low"], r["auc"], r["auc_high"]] for r in summary["classes"]])
        low, auc, high = np.moveaxis(figures, 2, 0)
        covered = (low <= auc.mean(axis=0)) & (auc.mean(axis=0) <= high)
        print(f"| {name} | {' | '.join(f'{share:.0%}' for share in covered.mean(axis=0))} |")


if __name__ == "__main__":
    main()
