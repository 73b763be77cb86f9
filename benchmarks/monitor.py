"""The accuracy of ``monitor`` on real chips and simulated years, and the cost of one more date.

Usage: python -m benchmarks.monitor [chips] [seasons] [cost] [--stacks DIR] [--side 2048]

``--stacks`` is a folder of the five real chips. ``cost`` needs about 5 GB of disk.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from benchmarks.speed import CHANGEDET, measure
from tests.scenes import series as scenes

STACKS = Path(__file__).resolve().parents[2] / "shared" / "data" / "stacks"


def cost(folder: Path, side: int, bands: int) -> None:
    shape = (side, side)
    events = [
        (scenes.disc(shape, side / 2, side * n / 5, side / 20), range(8 * n, 99), -5)
        for n in (2, 3, 4)
    ]
    dates = scenes.planted(scenes.steady(shape, 41, bands=bands), events)
    files = scenes.write_series(folder / "in", dates, tiled=True)
    watch, saved = folder / "watch", folder / "saved"

    def command(name: str, dates: list[list[Path]], output: Path) -> list:
        return [*CHANGEDET, name, *(file for date in dates for file in date), "-q", "-o", output]

    first = measure(command("monitor", files[:40], saved))
    pairs, nights = [], []
    for _ in range(3):
        pairs.append(measure(command("detect", files[-2:], folder / "pair")).seconds)
        shutil.rmtree(watch, ignore_errors=True)
        shutil.copytree(saved, watch, copy_function=lambda old, new: Path(new).hardlink_to(old))
        nights.append(measure(command("monitor", files, watch)).seconds)
    idle = measure(command("monitor", files, watch))
    size = sum(file.stat().st_size for file in (watch / "state").glob("*.npy")) / side**2
    print(
        f"{bands} band(s): 40 dates {first.seconds:.1f} s, peak {first.peak_mib:.0f} MiB; "
        f"date 41 {min(nights):.2f} s = {min(nights) / min(pairs):.2f} x detect on a pair; "
        f"nothing new {idle.seconds:.2f} s; state {size:.0f} bytes a pixel, and its checkpoint"
    )


def show(label: str, trial, *arguments: object) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if figures := trial(Path(folder), *arguments):
            print(f"{label}:", ", ".join(f"{n} {v:.4f}" for n, v in figures.items()), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["chips", "seasons", "cost"])
    parser.add_argument("--stacks", type=Path, default=STACKS)
    parser.add_argument("--side", type=int, default=2048)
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
    if "cost" in given.parts:
        for bands in (1, 2):
            show("", cost, given.side, bands)


if __name__ == "__main__":
    main()
