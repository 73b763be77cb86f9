"""Where the time of a run goes, on one job and with the libraries already loaded.

Usage: python -m benchmarks.stages
"""

import cProfile
import pstats
import tempfile
from pathlib import Path

import changedet
from benchmarks.speed import Bench
from changedet.cli.process import tune_process

# Each stage's functions, by file and name.
STAGES = {
    "Probe": [("assemble.py", "probe_stack")],
    "Reading": [("stack.py", "read")],
    "Likelihood": [("estimate.py", "estimate_each")],
    "Brightness": [("features.py", "extract_features")],
    "Calibrating and deciding": [("calibrate.py", "calibrate"), ("decide.py", "decide")],
    "Scratch files": [("scratch.py", "read"), ("scratch.py", "write")],
    "Compressing and writing": [("writer.py", "write"), ("writer.py", "__exit__")],
    "Pictures": [("preview.py", "reduce_tile"), ("quicklook.py", "write_quicklook")],
}


def shares(function, dates: list[Path], output: Path) -> dict[str, float]:
    function(dates, output, jobs=1)
    with cProfile.Profile() as profile:
        function(dates, output, jobs=1)
    stats = pstats.Stats(profile)
    seconds = {(Path(file).name, name): row[3] for (file, _, name), row in stats.stats.items()}
    found = {
        stage: sum(seconds.get(key, 0) for key in keys) / stats.total_tt
        for stage, keys in STAGES.items()
    }
    return found | {"The rest": 1 - sum(found.values())}


def main() -> None:
    tune_process()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        dates = Bench(folder, 1).scene("power")
        correlate = shares(changedet.correlate, dates, folder / "r.tif")
        detect = shares(changedet.detect, dates, folder / "out")
    print("| Stage | `correlate` | `detect` |\n|---|---|---|")
    for stage, share in detect.items():
        print(f"| {stage} | {correlate[stage]:.0%} | {share:.0%} |")


if __name__ == "__main__":
    main()
