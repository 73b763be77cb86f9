"""What polarimetric matrices add to their powers, and what they cost.

python -m benchmarks.polarimetry accuracy        simulated matrices and maps of coherence
python -m benchmarks.polarimetry cost            a quad-pol pair against its three powers
python -m benchmarks.polarimetry crops DATA      the RADARSAT-2 dates in DATA/manitoba
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
import rasterio

import changedet
from benchmarks.speed import CHANGEDET, measure
from changedet.core.geometry import Box
from changedet.io.catalogue.assemble import open_stack
from changedet.io.options import ReadOptions
from tests.outputs import reported_kappa

INCOHERENT = {"dates": 2, "correlation": 0, "changed_correlation": 0, "flux": 0.1}
SCENES = {
    "C3, 9 looks": {"units": "c3"},
    "C3, 4 looks, neighbours 0.5": {"units": "c3", "looks": 4, "speckle_correlation": 0.5},
    "C3, 1 look": {"units": "c3", "looks": 1},
    "C2, 4 looks": {"units": "c2", "looks": 4},
    "C2, 4 looks, neighbours 0.5": {"units": "c2", "looks": 4, "speckle_correlation": 0.5},
}
MAPS = {
    "Coherence 0.8 to 0.3, 20 looks": {"correlation": 0.64},
    "Coherence 0.6 to 0.3, 20 looks": {"correlation": 0.36},
    "Coherence 0.8 to 0.3, 5 looks": {"correlation": 0.64, "looks": 5},
}


def simulated(folder, **options):
    names = changedet.simulate(folder, **options)["images"]
    return [folder / name for name in names]


def powers_of(files, folder):
    """Files that hold only the diagonals of the matrices, in the same layout."""
    stack = open_stack(files, ReadOptions())
    diagonals = stack.read(Box.whole(stack.grid.shape)).swapaxes(0, 1)
    copies = [folder / f"powers_{file.name}" for file in files]
    for file, copy, values in zip(files, copies, diagonals, strict=True):
        with rasterio.open(file) as source:
            profile = source.profile | {"count": len(values)}
        with rasterio.open(copy, "w", **profile) as target:
            target.write(values)
            target.descriptions = ("HH", "HV", "VV") if len(values) == 3 else ("VV", "VH")
            target.update_tags(units="power")
    return copies


def scored(files, folder):
    return reported_kappa(changedet.detect(files, truth=folder / "truth.tif"))


def false_alarms(files):
    """The shares of an unchanged scene that are flagged by default, and with ``--pfa 0.01``."""
    shares = [np.mean(changedet.detect(files, pfa=pfa).change == 1) for pfa in (None, 0.01)]
    return " | ".join(f"{share:.2%}" for share in shares)


def accuracy(folder, _):
    print("| Scene | Kappa | From the powers alone | Flagged with no change | With `--pfa 0.01` |")
    print("|---" * 5 + "|")
    for name, options in SCENES.items():
        options = INCOHERENT | options | {"size": 400}
        files = simulated(folder, **options, change="phase")
        scores = f"{scored(files, folder):.2f} | {scored(powers_of(files, folder), folder):.2f}"
        rates = false_alarms(simulated(folder, **options, change="none"))
        print(f"| {name} | {scores} | {rates} |", flush=True)
    for name, options in MAPS.items():
        options = options | {"units": "coherence", "size": 400, "changed_correlation": 0.09}
        score = scored(simulated(folder, **options), folder)
        rates = false_alarms(simulated(folder, **options, change="none"))
        print(f"| {name} | {score:.2f} | | {rates} |", flush=True)


def cost(folder, _):
    print("| Files | Matrices, s | Powers, s | Ratio | In CPU time | Peak MiB of each |")
    print("|---" * 6 + "|")
    for compression in ("NONE", "DEFLATE"):
        options = INCOHERENT | {"units": "c3", "looks": 4, "change": "mixed", "size": 2048}
        matrices = simulated(folder, **options, co=[f"COMPRESS={compression}"])
        commands = [
            [*CHANGEDET, "detect", *files, "-q", "-o", folder / "out"]
            for files in (matrices, powers_of(matrices, folder))
        ]
        rounds = [[measure(command) for command in commands] for _ in range(3)]
        whole, powers = (min(each, key=lambda c: c.seconds) for each in zip(*rounds, strict=True))
        print(
            f"| {compression} | {whole.seconds:.1f} | {powers.seconds:.1f} "
            f"| {whole.seconds / powers.seconds:.2f} | {whole.cpu / powers.cpu:.2f} "
            f"| {whole.peak_mib:.0f}, {powers.peak_mib:.0f} |",
            flush=True,
        )


def crops(folder, data):
    print("| Dates | Changed, by the powers | By the matrices | Typical similarity |")
    print("|---" * 4 + "|")
    for files in itertools.combinations(sorted((data / "manitoba").glob("*_T3.tif")), 2):
        whole, powers = (changedet.detect(each) for each in (files, powers_of(files, folder)))
        shares = " | ".join(f"{np.mean(each.change == 1):.1%}" for each in (powers, whole))
        typical = whole.summary["decision"]["polarimetry"]["typical"]
        dates = " and ".join(file.stem.split("_")[1] for file in files)
        print(f"| {dates} | {shares} | {typical:.2f} |", flush=True)


def main():
    parts = {part.__name__: part for part in (accuracy, cost, crops)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        parts[arguments.part](Path(folder), arguments.data)


if __name__ == "__main__":
    main()
