"""The mask on scenes that defeat one threshold, on real floods and on complex pairs, as Markdown.

python -m benchmarks.accuracy_hard [DATA]

DATA holds floods/*/{before,after,truth}.png, and complex pairs in fringes/ and sentinel1/slc/.
"""

import argparse
import functools
import logging
from pathlib import Path

import numpy as np

from benchmarks.accuracy_simulated import SEEDS, kappa_table
from benchmarks.papers import print_table
from tests.scenes import pairs as scenes

SIMULATED = {
    **{
        f"{share:.0%} darker by 8 dB": functools.partial(scenes.mostly_flooded, share)
        for share in (0.6, 0.8)
    },
    **{
        f"r lost, with {forest:.0%} never correlated": functools.partial(
            scenes.town_and_forest, forest
        )
        for forest in (0.2, 0.5, 0.7)
    },
    "targets of 3 x 3, 15 dB": functools.partial(scenes.vehicles, 3, 15, 1),
    "targets of 2 x 2, 12 dB, four looks": functools.partial(scenes.vehicles, 2, 12, 4),
    "coherence from 0.45 to 0": functools.partial(scenes.incoherent_disc, 0.45),
    "coherence from 0.5 to 0, fringes": functools.partial(scenes.incoherent_disc, 0.5, 0.12),
    "tracks 4 pixels wide in coherence 0.8": scenes.tracks,
}


def distant_event_table():
    yield ["Patch", "Event", "Least share found"]
    for patch_db in (4, -4, 6, -6):
        for event_db in (12, -15):
            each = (scenes.beside_an_event(patch_db, event_db, seed) for seed in SEEDS)
            least = min(np.mean(scene.detect().change[scene.truth == 1]) for scene in each)
            yield [f"{patch_db:+} dB", f"{event_db:+} dB", f"{least:.1%}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    data = parser.parse_args().data
    logging.getLogger("changedet").setLevel(logging.ERROR)
    cases = {name: {"build": build} for name, build in SIMULATED.items()}
    for table in (kappa_table(cases, lambda build, seed: build(seed=seed)), distant_event_table()):
        print_table(table)
        print()
    if data:
        for name in scenes.PATCHES:
            flagged, kappas = scenes.complex_scores(data, name)
            print(
                f"{name}: {flagged:.2%} flagged untouched; displaced, kappa {np.round(kappas, 2)}"
            )
        floods = sorted(path.parent for path in data.glob("floods/*/truth.*"))
        kappa = scenes.pooled_flood_kappa(floods)
        print(f"{len(floods)} floods, --kind darker: pooled kappa {kappa:.3f}")


if __name__ == "__main__":
    main()
