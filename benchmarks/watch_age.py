"""What an idle run and a new date cost in a young watch and in an old one."""

import resource
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import changedet
from tests.scenes import series as scenes

SHAPE = (48, 48)
AGES = (100, 1000)
REPEATS = 3


def cpu_seconds(downloads: Path, watch: Path) -> float:
    """Of one run of the command, from the start of Python."""
    command = [sys.executable, "-m", "changedet", "monitor", downloads, "-q", "-o", watch]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    series = scenes.steady(SHAPE, AGES[-1] + REPEATS)
    dates = ((scenes.START + timedelta(n), power) for n, (_, power) in enumerate(series))
    costs, written = [], 0
    with tempfile.TemporaryDirectory() as folder:
        downloads, watch = Path(folder, "downloads"), Path(folder, "watch")
        for age in AGES:
            for _ in range(age - written):
                scenes.write_date(downloads, *next(dates))
            changedet.monitor(downloads, watch, jobs=1)
            idle = min(cpu_seconds(downloads, watch) for _ in range(REPEATS))
            nights = []
            for _ in range(REPEATS):
                scenes.write_date(downloads, *next(dates))
                nights.append(cpu_seconds(downloads, watch))
            written = age + REPEATS
            costs.append((idle, min(nights)))
            print(f"{age} dates: nothing new {idle:.2f} s, one new date {min(nights):.2f} s")
    idle, night = (old / young for young, old in zip(*costs, strict=True))
    print(f"Old against young: nothing new {idle:.2f}, one new date {night:.2f}")


if __name__ == "__main__":
    main()
