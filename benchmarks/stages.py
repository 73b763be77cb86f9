"""Where the time of a run goes, on one job and with the libraries already loaded.

Usage: python -m benchmarks.stages
"""

import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

import changedet
from benchmarks.speed import Bench
from changedet.cli.process import tune_process

# A moment belongs to the first stage that has a module in the call stack.
STAGES = {
    "Opening and probing": ("workflows.inputs",),
    "Pictures": ("report",),
    "Compressing and writing": ("io.publish", "core.rounding"),
    "Temporary files": ("execution.store",),
    "Reading": ("io",),
    "Likelihood": ("estimators.correlation",),
    "Brightness and the mask": ("detection", "estimators"),
}
REST = "The rest"


def stage_of(frame) -> str:
    modules = []
    while frame is not None:
        modules.append(frame.f_globals.get("__name__", ""))
        frame = frame.f_back
    for stage, prefixes in STAGES.items():
        if any(m.startswith(f"changedet.{prefix}") for m in modules for prefix in prefixes):
            return stage
    return REST


def shares(function, dates: list[Path], output: Path) -> dict[str, float]:
    function(dates, output, jobs=1)
    seconds, last = Counter(), time.perf_counter()

    def sample(_, frame) -> None:
        # The signal waits for a compiled call to end, so a sample weighs the time since the last.
        nonlocal last
        now = time.perf_counter()
        seconds[stage_of(frame)] += now - last
        last = now

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, 0.002, 0.002)
    function(dates, output, jobs=1)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return {stage: seconds[stage] / seconds.total() for stage in (*STAGES, REST)}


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
