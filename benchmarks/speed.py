"""Whole commands against the plain SciPy script, as ratios in one run.

Usage: python -m benchmarks.speed [--repeats 3] [--folder DIR] [--full | --headline]

``--headline`` times only the three main commands, by turns with the script.
``--full`` adds a scene of 25,000 x 17,000 pixels, which needs about 20 GB of disk.
"""

import argparse
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import rasterio.shutil

import changedet

SIDE = 4096
FULL = (17_000, 25_000)
ROOT = Path(__file__).resolve().parents[1]
CHANGEDET = [sys.executable, "-m", "changedet"]
SCENE = {"correlation": 0.66, "changed_correlation": 0.33}
SCENES = {
    "power": {"units": "power"},
    "counts of mean 5": {"units": "counts", "flux": 5},
    "counts of mean 50": {"units": "counts", "flux": 50},
    "power, a third invalid": {"units": "power", "invalid_share": 1 / 3},
}
COMPLEX = {"complex": {"units": "complex", "fringes": 0.1}}
LAYOUTS = {
    "strips": {},
    "strips, LZW": {"compress": "lzw"},
    "strips, DEFLATE": {"compress": "deflate"},
    "512-pixel tiles, DEFLATE": {
        "tiled": True,
        "blockxsize": 512,
        "blockysize": 512,
        "compress": "deflate",
    },
}
OTB_EXPRESSION = "(corr(im1b1N5x5,im2b1N5x5)+corr(im1b1N5x5,im3b1N5x5))/2"


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mib: float
    cpu: float = 0.0


def measure(command: list, **environment: str) -> Cost:
    """Wall time, peak resident memory and CPU time. Workers are threads, so one process is all."""
    # Through a small launcher, since a child's peak starts at the size of the one that forked it.
    launcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(time.perf_counter() - start, used.ru_maxrss, used.ru_utime + used.ru_stime)"
    )
    arguments = [sys.executable, "-c", launcher, *map(str, command)]
    seconds, peak, cpu = subprocess.check_output(arguments, env=os.environ | environment).split()
    return Cost(
        float(seconds), int(peak) / (2**20 if sys.platform == "darwin" else 2**10), float(cpu)
    )


class Bench:
    def __init__(self, folder: Path, repeats: int) -> None:
        self.folder, self.repeats = folder, repeats

    def scene(self, name: str, size: object = SIDE, **options: object) -> list[Path]:
        """The three dates of a simulated scene, tiled and uncompressed unless told otherwise."""
        folder = self.folder / f"{name} {size}"
        if not (folder / "summary.json").exists():
            options = SCENE | (SCENES | COMPLEX)[name] | {"co": ["COMPRESS=NONE"]} | options
            changedet.simulate(folder, size=size, **options)
        return [folder / f"{date}.tif" for date in "IJK"]

    def relaid(self, dates: list[Path], name: str) -> list[Path]:
        copies = [path.with_stem(f"{path.stem} {name}") for path in dates]
        for path, copy in zip(dates, copies, strict=True):
            if not copy.exists():
                rasterio.shutil.copy(path, copy, driver="GTiff", **LAYOUTS[name])
        return copies

    def best(self, command: list) -> Cost:
        costs = [measure(command) for _ in range(self.repeats)]
        return Cost(min(c.seconds for c in costs), max(c.peak_mib for c in costs))

    def script(self, dates: list[Path]) -> Cost:
        script = ROOT / "benchmarks" / "plain_moments.py"
        return self.best([sys.executable, script, *dates, self.folder / "plain.tif"])

    def command(self, name: str, dates: list[Path], *options: object) -> list:
        output = self.folder / ("r.tif" if name == "correlate" else name)
        return [*CHANGEDET, name, *dates, "-q", "-o", output, *options]

    def run(self, name: str, dates: list[Path], *options: object) -> Cost:
        return self.best(self.command(name, dates, *options))


def row(label: str, cost: Cost, base: Cost | None = None, of: str = "script") -> Cost:
    ratio = f"{cost.seconds / base.seconds:.2f} x {of}" if base else ""
    print(f"| {label} | {cost.seconds:.2f} | {ratio} | {cost.peak_mib:.0f} |", flush=True)
    return cost


def headline(bench: Bench) -> None:
    """Each run follows one of the script, so that a slow spell of the machine slows both."""
    runs = ("correlate", "power"), ("correlate", "counts of mean 5"), ("detect", "power")
    for command, name in runs:
        dates = bench.scene(name)
        os.sync()
        once = Bench(bench.folder, 1)
        turns = [(once.script(dates), once.run(command, dates)) for _ in range(bench.repeats)]
        script, cost = (min(each, key=lambda c: c.seconds) for each in zip(*turns, strict=True))
        row(f"SciPy script, {name}", script)
        row(f"`{command}`, {name}", cost, script)


def start_up(bench: Bench) -> None:
    sample = [ROOT / "sample_data" / f"{date}.tif" for date in "IJK"]
    truth = ["--truth", ROOT / "sample_data" / "truth.tif"]
    row("`--help`", bench.best([*CHANGEDET, "--help"]))
    command = bench.command("detect", sample, *truth)
    with tempfile.TemporaryDirectory() as empty:
        row("`detect` on the sample, first run", measure(command, CHANGEDET_CACHE_DIR=empty))
    small = bench.scene("power", 512)
    measure(bench.command("detect", small, "--uncertainty"))  # Compiles all that follows.
    row("`detect` on the sample", bench.best(command))


def correlation(bench: Bench) -> dict[str, Cost]:
    scripts = {}
    for name in SCENES:
        dates = bench.scene(name)
        scripts[name] = base = row(f"SciPy script, {name}", bench.script(dates))
        row(f"`correlate`, {name}", bench.run("correlate", dates), base)
        if name in ("power", "counts of mean 5"):
            row(f"`correlate -w 7`, {name}", bench.run("correlate", dates, "-w", 7), base)
    return scripts


def coherence(bench: Bench) -> None:
    dates = bench.scene("complex")
    ple = row("`correlate`, complex", bench.run("correlate", dates))
    cost = bench.run("correlate", dates, "--estimator", "coherence")
    row("`correlate --estimator coherence`, complex", cost, ple, "`ple`")
    row("`detect`, complex", bench.run("detect", dates), ple, "`correlate`")


def layouts_and_jobs(bench: Bench) -> None:
    dates = bench.scene("power")
    tiled = bench.run("correlate", dates)
    for name in LAYOUTS:
        cost = bench.run("correlate", bench.relaid(dates, name))
        row(f"`correlate`, power in {name}", cost, tiled, "plain tiles")
    for command, side in itertools.product(("correlate", "detect"), (SIDE, 2 * SIDE)):
        one, two = (bench.run(command, bench.scene("power", side), "-j", jobs) for jobs in (1, 2))
        row(f"`{command} -j 1`, power, {side} x {side}", one, two, "`-j 2`")


def detection(bench: Bench, scripts: dict[str, Cost]) -> None:
    for name in ("power", "counts of mean 5"):
        dates = bench.scene(name)
        plain = row(f"`detect`, {name}", bench.run("detect", dates), scripts[name])
        cost = bench.run("detect", dates, "--uncertainty")
        row(f"`detect --uncertainty`, {name}", cost, plain, "`detect`")
    dates, base = bench.scene("power"), scripts["power"]
    cost = bench.run("detect", dates, "--only", "change", "--evidence", "brightness")
    row("`detect --only change --evidence brightness`, power", cost, base)
    truth = ["--truth", dates[0].with_name("truth.tif")]
    row("`detect --truth --cog`, power", bench.run("detect", dates, *truth, "--cog"), base)
    cost = bench.run("detect", dates, *truth, "--cog", "--memory", "400M")
    row("`detect --truth --cog --memory 400M`, power", cost, base)
    row("`compare`, power", measure(bench.command("compare", dates, *truth)), base)
    if shutil.which("otbcli_BandMathX"):
        output = ["-out", bench.folder / "otb.tif", "float", "-exp", OTB_EXPRESSION]
        cost = measure(["otbcli_BandMathX", "-il", *dates, *output])
        row("Orfeo ToolBox's general expression engine, moments, power", cost, base)


def full_scene(bench: Bench) -> None:
    def run(dates: list[Path]) -> Cost:
        truth = ["--truth", dates[0].with_name("truth.tif")]
        return measure(bench.command("detect", dates, *truth, "--cog"))

    small = run(bench.scene("power"))
    scaled = Cost(small.seconds * FULL[0] * FULL[1] / SIDE**2, 0)
    cost = run(bench.scene("power", FULL))
    row("`detect --truth --cog`, 25,000 x 17,000", cost, scaled, "the time per pixel at 4096")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="the best of this many runs counts")
    parser.add_argument("--folder", type=Path, help="keep the scenes here for the next run")
    parser.add_argument("--full", action="store_true", help="add a whole Sentinel-1 scene")
    parser.add_argument("--headline", action="store_true", help="only the three main ratios")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench(arguments.folder or Path(temporary), arguments.repeats)
        bench.folder.mkdir(parents=True, exist_ok=True)
        print("| Run | Seconds | Ratio | Peak MiB |\n|---|---|---|---|")
        if arguments.headline:
            headline(bench)
            return
        start_up(bench)
        scripts = correlation(bench)
        coherence(bench)
        layouts_and_jobs(bench)
        detection(bench, scripts)
        if arguments.full:
            full_scene(bench)


if __name__ == "__main__":
    main()
