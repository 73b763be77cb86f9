"""The accuracy of ``monitor`` on real chips and simulated years.

Usage: python -m benchmarks.monitor [chips] [seasons] [--stacks DIR]

``--stacks`` is a folder of the five real chips.
"""

import argparse
import tempfile
from pathlib import Path

from tests.scenes import series as scenes

STACKS = Path(__file__).resolve().parents[2] / "shared" / "data" / "stacks"


def show(label: str, trial, *arguments: object) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if figures := trial(Path(folder), *arguments):
            print(f"{label}:", ", ".join(f"{n} {v:.4f}" for n, v in figures.items()), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["chips", "seasons"])
    parser.add_argument("--stacks", type=Path, default=STACKS)
    given = parser.parse_args()
    if "chips" in given.parts:
        for onsets in ((11, 13, 15), (16, 10, 12), (14, 17, 10), (10, 12, 14), (12, 14, 11)):
            for size in (-4, 4):
                show(
                    f"chips, {size:+} dB from dates {onsets}",
                    scenes.on_chips,
                    given.stacks,
                    onsets,
                    size,
                )
    if "seasons" in given.parts:
        for seed in range(8):
            show(f"seasons {seed}{', fields' * (seed > 3)}", scenes.on_seasons, seed, seed > 3)
        show("seasons 0, --confirm 1", scenes.on_seasons, 0, False, 1)


if __name__ == "__main__":
    main()
